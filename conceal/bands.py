"""Spreads one picture's work over the idle threads of a pool. The result never depends on who does which band."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress

_BANDS_PER_THREAD = 2  # so that a helper which wakes late holds nobody up for long


class _Help(threading.local):
    pool: Executor | None = None
    helpers = 0


_help = _Help()


def accept_help(pool: Executor, helpers: int) -> None:
    """From now on, the calling thread offers its bands to this many threads of `pool`."""
    _help.pool, _help.helpers = pool, helpers


def in_bands(work: Callable[[slice], None], count: int, least: int) -> None:
    """Call `work` on parts of `range(count)`, each of `least` items or more; or on the whole.

    The caller works too, and waits only for bands that have begun. So a busy pool costs it nothing.
    """
    pool, bands = _help.pool, min(count // least, _BANDS_PER_THREAD * (1 + _help.helpers))
    if pool is None or not _help.helpers or bands < 2:
        work(slice(0, count))
        return
    outcomes: list[Future[None]] = [Future() for _ in range(bands)]
    waiting = deque(enumerate(outcomes))

    def work_off() -> None:
        while True:
            try:
                band, outcome = waiting.popleft()
            except IndexError:
                return
            try:
                work(slice(count * band // bands, count * (band + 1) // bands))
                outcome.set_result(None)
            except BaseException as error:
                outcome.set_exception(error)

    offers: list[Future[None]] = []
    with suppress(RuntimeError):  # the pool is shutting down, or can start no more threads
        for _ in range(min(_help.helpers, bands - 1)):
            offers.append(pool.submit(work_off))
    work_off()
    for offer in offers:
        offer.cancel()
    errors = [outcome.exception() for outcome in outcomes]  # nobody may still be writing when the caller goes on
    for failure in filter(None, errors):
        raise failure
