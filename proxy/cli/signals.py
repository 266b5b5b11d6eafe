"""A clean stop, at whatever moment a signal comes."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from proxy.system.signals import interrupt_after, stop_signals

_RETRY_S = 0.01
_GRACE_S = 3  # after a signal, to write what is held; a stalled reader or pipe is not waited for longer
_interrupted = threading.Event()


@contextmanager
def interruptible() -> Iterator[None]:
    """Have each of the stop signals raise KeyboardInterrupt."""
    report = sys.unraisablehook

    def interrupt(*_: object) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    def retry(unraisable: "sys.UnraisableHookArgs") -> None:
        """In a finaliser or a callback from C, Python would print it and go on."""
        if unraisable.exc_type is KeyboardInterrupt:
            interrupt_after(_RETRY_S)
        elif not _interrupted.is_set():
            report(unraisable)

    _interrupted.clear()
    before = {number: signal.signal(number, interrupt) for number in stop_signals()}
    sys.unraisablehook = retry
    try:
        yield
    except Exception:
        if not _interrupted.is_set():  # an import that is interrupted may raise anything
            raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if not _interrupted.is_set():  # else objects that were left half built are yet to be finalised
            sys.unraisablehook = report


def was_interrupted() -> bool:
    return _interrupted.is_set()


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a stop signal has come. A second one raises KeyboardInterrupt."""
    stopped = threading.Event()
    grace: list[threading.Timer] = []

    def stop(*_: object) -> None:
        if stopped.is_set():
            raise KeyboardInterrupt
        stopped.set()
        grace.append(interrupt_after(_GRACE_S))

    before = {number: signal.signal(number, stop) for number in stop_signals()}
    try:
        yield stopped.is_set
    finally:
        for timer in grace:
            timer.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
