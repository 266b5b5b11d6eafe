"""The event loop, and signals on it."""

import asyncio
import signal
from collections.abc import Callable

from proxy.system import WINDOWS


def new_event_loop() -> asyncio.AbstractEventLoop:
    if WINDOWS:  # before Python 3.11.9, its usual loop stops reading a UDP socket at the first ICMP error
        return asyncio.SelectorEventLoop()
    import uvloop

    return uvloop.new_event_loop()


def on_signal(number: int, act: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    if WINDOWS:
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(act))
    else:
        loop.add_signal_handler(number, act)
