"""A clean stop for the commands that run without an event loop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GRACE_S = 3  # after a signal, to write what is held; a stalled reader or pipe is not waited for longer


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether SIGINT or SIGTERM has come. A second one raises KeyboardInterrupt."""
    stopped = threading.Event()

    def stop(*_: object) -> None:
        if stopped.is_set():
            raise KeyboardInterrupt
        stopped.set()
        signal.signal(signal.SIGALRM, stop)
        signal.alarm(_GRACE_S)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stopped.is_set
    finally:
        if stopped.is_set():
            signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)


def interrupt_on_termination() -> None:
    """Treat SIGTERM as Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
