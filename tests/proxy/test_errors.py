import logging

import pytest

from proxy.config.file import StreamConfig
from proxy.config.settings import SettingError
from proxy.errors import MendcastError, UsageError, log_bug

URL = "rtsp://admin:hunter2@camera/live"


@pytest.mark.parametrize("error", [MendcastError(f"no {URL}"), UsageError(URL), SettingError("method", f"not {URL!r}")])
def test_no_part_of_an_error_holds_a_password(error):
    assert "hunter2" not in f"{error} {error!r} {error.args} {vars(error)}" and "camera" in repr(error)


def test_an_error_stays_one_line_whatever_it_quotes():
    assert str(UsageError("no output ü\r\n\x1b[2J.mp4")) == r"no output ü\r\n\x1b[2J.mp4"


def test_a_printed_config_shows_no_password():
    assert "hunter2" not in repr(StreamConfig("gate", URL, (URL,), other_links=(URL,)))


def test_a_bug_has_its_traceback_logged_once_for_each_line_that_raises(caplog):
    divide = lambda: 1 / 0  # noqa: E731
    for fail in (divide, divide, lambda: [][0]):
        try:
            fail()
        except Exception as error:
            log_bug(logging.getLogger("test"), "it failed", error)
    assert [bool(record.exc_info) for record in caplog.records] == [True, False, True]
    assert "it failed: ZeroDivisionError" in caplog.records[1].message
