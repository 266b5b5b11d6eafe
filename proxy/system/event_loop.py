"""The event loop, and signals on it."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from proxy.system import WINDOWS


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(main)


def _new_loop() -> asyncio.AbstractEventLoop:
    if WINDOWS:  # its usual loop can stop reading a UDP socket after an ICMP error (CPython, gh-127057)
        return asyncio.SelectorEventLoop()
    import uvloop

    return uvloop.new_event_loop()


def on_signal(number: int, act: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    if WINDOWS:
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(act))
    else:
        loop.add_signal_handler(number, act)
