import logging

from proxy.errors import log_bug


def test_a_bug_has_its_traceback_logged_once_for_each_line_that_raises(caplog):
    divide = lambda: 1 / 0  # noqa: E731
    for fail in (divide, divide, lambda: [][0]):
        try:
            fail()
        except Exception as error:
            log_bug(logging.getLogger("test"), "it failed", error)
    assert [bool(record.exc_info) for record in caplog.records] == [True, False, True]
    assert "it failed: ZeroDivisionError" in caplog.records[1].message
