"""Gets the compiled kernels ready, so that no frame waits for the compiler.

Loading them from the cache takes a moment. The very first start compiles them, on every core: numba
compiles under a lock, so the work is shared among processes, which meet in the cache.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numba.core import event

from conceal.jit import cache_folder
from conceal.registry import create
from conceal.warm_up import warm_up
from proxy.codecs.registry import CODECS, parser_class
from proxy.config.settings import NATIVE_METHOD
from proxy.pipeline.cores import usable_cores

log = logging.getLogger(__name__)

_ROOT = Path(__file__).resolve().parents[2]
_NOTICE = "compiling kernels; this happens once after installing, and takes up to a minute"
_preparing = threading.Lock()


class _NotCached(BaseException):
    """Stops a load that has turned into a compilation."""


class _OnCompile(event.Listener):
    def __init__(self, stop: bool) -> None:
        self._stop = stop
        self._told = False
        self._thread = threading.get_ident()  # listeners hear every thread's compilations

    def on_start(self, _: Any) -> None:
        if self._stop and threading.get_ident() == self._thread:
            raise _NotCached
        if not (self._stop or self._told):
            self._told = True
            log.info(_NOTICE)

    def on_end(self, _: Any) -> None:
        pass


def announce_compiling() -> None:
    """Say so if a kernel has to be compiled on first use."""
    event.register("numba:compile", _OnCompile(stop=False))


def prepare(methods: Iterable[str]) -> None:
    """Load or compile every codec's kernels, and these methods'. The same kernels serve every bit depth."""
    parts = sorted(set(methods) - {NATIVE_METHOD})
    with _preparing:
        if missing := [part for part in [*parts, *CODECS] if not _load_cached(part)]:
            _compile(missing)


def _compile(missing: list[str]) -> None:
    log.info(_NOTICE)
    folder = cache_folder()
    if folder is not None and os.access(folder, os.W_OK) and len(missing) > 1 and usable_cores() > 1:
        _compile_elsewhere(missing)
    for part in missing:
        _load(part)


def _load(part: str) -> None:
    if part in CODECS:
        parser_class(part).warm_up()
    else:
        warm_up(create(part))


def _load_cached(part: str) -> bool:
    try:
        with event.install_listener("numba:compile", _OnCompile(stop=True)):
            _load(part)
    except _NotCached:
        return False
    return True


def _compile_elsewhere(parts: list[str]) -> None:
    """A failure here is met again, and reported, when this process loads the part."""
    quiet, command = subprocess.DEVNULL, [sys.executable, "-m", __name__]
    environment = {**os.environ, "MENDCAST_CACHE_DIR": str(cache_folder())}
    children = [
        subprocess.Popen(
            [*command, part], cwd=_ROOT, env=environment, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
        )
        for part in parts
    ]
    with ExitStack() as stack:
        for child in children:
            stack.enter_context(child)
        for child in children:
            child.wait()


def _end_with_parent() -> None:
    """Standard input is a pipe that closes when the parent ends, even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _load(sys.argv[1])
