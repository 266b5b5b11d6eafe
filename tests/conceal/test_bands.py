import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from conceal.bands import accept_help, in_bands

PATIENCE_S = 60


@contextmanager
def helped(helpers=1):
    with ThreadPoolExecutor(helpers) as pool:
        accept_help(pool, helpers)
        try:
            yield pool
        finally:
            accept_help(pool, 0)


def bands_of(count, least):
    bands = []
    in_bands(lambda band: bands.append(range(count)[band]), count, least)
    return bands


def test_without_help_the_work_is_one_band():
    assert bands_of(1000, 1) == [range(1000)]


@pytest.mark.parametrize("count", [0, 9, 19, 20, 21, 1001])
def test_bands_cover_each_item_once_and_none_is_too_small(count):
    with helped(3):
        bands = bands_of(count, 10)
    assert sorted(item for band in bands for item in band) == list(range(count))
    assert (len(bands) > 1) == (count >= 20)
    assert min(map(len, bands)) >= min(count, 10)


def test_a_helper_works_beside_the_caller():
    meeting, threads = threading.Barrier(2, timeout=PATIENCE_S), set()

    def work(_):
        threads.add(threading.get_ident())
        meeting.wait()

    with helped():
        in_bands(work, 2, 1)
    assert len(threads) == 2


def test_a_busy_or_closed_pool_leaves_all_to_the_caller():
    released = threading.Event()
    with helped() as pool:
        blocker = pool.submit(released.wait, PATIENCE_S)
        assert len(bands_of(4, 1)) == 4 and not blocker.done()
        released.set()
        pool.shutdown()
        assert len(bands_of(4, 1)) == 4


@pytest.mark.parametrize("caller_fails", [False, True])
def test_an_error_reaches_the_caller_once_nobody_is_working(caller_fails):
    meeting, caller, finished = threading.Barrier(2, timeout=PATIENCE_S), threading.get_ident(), []

    def work(_):
        meeting.wait()
        if (threading.get_ident() == caller) == caller_fails:
            raise ZeroDivisionError
        threading.Event().wait(0.05)
        finished.append(True)

    with helped():
        with pytest.raises(ZeroDivisionError):
            in_bands(work, 2, 1)
        assert finished
