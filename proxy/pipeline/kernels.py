"""Gets the compiled kernels ready, so that no frame waits for the compiler.

Loading them from the cache takes a moment. The very first start compiles them, on every core: numba
compiles under a lock, so the work is shared among processes, which meet in the cache.
"""

import logging
import os
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numba.core import event

from conceal.jit import cache_folder
from conceal.registry import create, is_outside
from conceal.warm_up import warm_up
from proxy.codecs.registry import CODECS, parser_class
from proxy.config.settings import MASK_KERNELS, NATIVE_METHOD
from proxy.errors import MendcastError
from proxy.pipeline.readiness import READINESS
from proxy.system.cores import give_way, usable_cores
from proxy.system.descriptors import take_stdin

log = logging.getLogger(__name__)

_ROOT = Path(__file__).resolve().parents[2]
_NOTICE = "compiling kernels; this happens once after installing, and takes up to a minute"
_POLL_S = 0.1
_preparing = threading.Lock()
_loaded: set[str] = set()  # running streams must not do without these while a further part is compiled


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
    parts = [*sorted(set(methods) - {NATIVE_METHOD}), *CODECS]
    with _preparing:
        parts = [part for part in parts if part not in _loaded]
        for index, part in enumerate(parts):
            if not _load_cached(part):
                _compile(parts[index:])
                return


def _compile(parts: list[str]) -> None:
    log.info(_NOTICE)
    READINESS.missing.update(parts)
    READINESS.compiling.set()
    folder = cache_folder()
    try:
        has_cache = folder is not None and os.access(folder, os.W_OK)
        for part in _compiled_elsewhere(parts) if has_cache else _wanted_first(parts):
            _load(part)
            READINESS.missing.discard(part)
    finally:
        READINESS.compiling.clear()


def _wanted_first(parts: list[str]) -> Iterator[str]:
    while parts:
        part = min(parts, key=lambda each: each not in READINESS.wanted)
        parts.remove(part)
        yield part


def _load(part: str) -> None:
    if part in CODECS:
        parser_class(part).warm_up()
    elif part == MASK_KERNELS:
        from proxy.repair.mask import tracer

        tracer.warm_up()
    else:
        _try_method(part)
    _loaded.add(part)


def _try_method(name: str) -> None:
    try:
        warm_up(create(name))
    except Exception as error:
        if not is_outside(name):
            raise
        file, line, *_ = traceback.extract_tb(error.__traceback__)[-1]
        raise MendcastError(f"the method {name} fails on a test picture: {error!r}, at {file}:{line}") from error


def _load_cached(part: str) -> bool:
    try:
        with event.install_listener("numba:compile", _OnCompile(stop=True)):
            _load(part)
    except _NotCached:
        return False
    return True


def _compiled_elsewhere(parts: list[str]) -> Iterator[str]:
    """Each part when its process has ended. A failure there is met again, and reported, when this one loads it."""
    quiet, command = subprocess.DEVNULL, [sys.executable, "-m", __name__]
    environment = {**os.environ, "MENDCAST_CACHE_DIR": str(cache_folder())}
    children: dict[str, subprocess.Popen[bytes]] = {}
    with ExitStack() as stack:
        while parts or children:
            for part in [*parts]:
                if part in READINESS.wanted or len(children) < usable_cores():
                    parts.remove(part)
                    child = subprocess.Popen(
                        [*command, part], cwd=_ROOT, env=environment, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
                    )
                    children[part] = stack.enter_context(child)
            time.sleep(_POLL_S)
            for part in [part for part, child in children.items() if child.poll() is not None]:
                del children[part]
                yield part


def _end_with_parent(pipe: int) -> None:
    """Standard input is a pipe that closes when the parent ends, even if it is killed."""
    os.read(pipe, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=[take_stdin()], daemon=True).start()
    give_way()  # video may be flowing meanwhile
    _load(sys.argv[1])
