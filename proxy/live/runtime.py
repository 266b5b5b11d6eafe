"""What all live streams of a process share: the pool, the kernels and the event loop's settings."""

import asyncio
import gc
import sys
import threading
from collections.abc import Coroutine, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from conceal.bands import accept_help
from proxy.system.allocator import keep_freed_memory
from proxy.system.cores import usable_cores
from proxy.system.event_loop import run_loop

# At Python's default of 5 ms, a busy worker delays the reading of the socket by 5 to 14 ms.
_SWITCH_INTERVAL_S = 0.0005
_MOST_THREADS_FOR_A_PICTURE = 4
# Loading makes many objects and little garbage. At Python's usual threshold, looking for it takes a fifth of the start.
_USUAL_COLLECTIONS, _OBJECTS_BEFORE_COLLECTING = gc.get_threshold(), 200_000


def threads_for_a_picture(workers: int | None = None, streams: int = 1) -> int:
    """One stream's share of the cores."""
    cores = min(workers or usable_cores(), usable_cores())
    return max(1, min(cores // max(streams, 1), _MOST_THREADS_FOR_A_PICTURE))


def open_pool(workers: int | None = None) -> ThreadPoolExecutor:
    """Threads that have no stream's job take bands of the others'."""
    helpers = threads_for_a_picture(workers) - 1
    pool: ThreadPoolExecutor = ThreadPoolExecutor(
        workers or usable_cores(), "repair", initializer=lambda: accept_help(pool, helpers)
    )
    return pool


def prepare_kernels(methods: Iterable[str]) -> asyncio.Future[None]:
    """Load or compile on a thread that does not hold up the program's exit."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def prepare() -> None:
        try:
            from proxy.pipeline import kernels

            kernels.prepare(methods)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=prepare, name="kernels", daemon=True).start()
    return asyncio.wrap_future(done)


def end_start_up() -> None:
    gc.freeze()  # the compiler's objects would make each full collection a pause of many frames
    gc.set_threshold(*_USUAL_COLLECTIONS)


def run(main: Coroutine[Any, Any, None]) -> None:
    """Run a program whose process is ours to tune."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    keep_freed_memory()
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    run_loop(main)
