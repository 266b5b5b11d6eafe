"""The signals that there are, and sending one to ourselves. Light enough to import before Ctrl-C is caught."""

import _thread
import signal
import threading

HANG_UP: signal.Signals | None = getattr(signal, "SIGHUP", None)


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, Ctrl-Break, SIGTERM, and the terminal closing unless `nohup` has said otherwise."""
    hang_up = HANG_UP if HANG_UP and signal.getsignal(HANG_UP) != signal.SIG_IGN else None
    return list(filter(None, [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", None), hang_up]))


def interrupt_after(seconds: float) -> threading.Timer:
    """Send the main thread SIGINT. Except on Windows, that also ends a system call that it is waiting in."""
    if hasattr(signal, "pthread_kill"):
        timer = threading.Timer(seconds, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT))
    else:
        timer = threading.Timer(seconds, _thread.interrupt_main)
    timer.daemon = True
    timer.start()
    return timer
