"""How kernels are compiled and cached.

`kernel` marks a function that Python calls; `parts.inner` and `parts.inline` mark those that only kernels call.
None of them counts references, so passing arrays is free and allocating one is impossible: the caller
passes scratch space in.

numba's own cache misses a changed callee in another file. This one is keyed on the text of the kernel's
module and of every project module that it imports, directly or not; of this module, only the compiler's
options count. A damaged file, as a power cut leaves, is compiled again. The cache extends numba's private classes;
if those have moved, kernels are plain `njit` functions and every start compiles them.
"""

import hashlib
import logging
import os
import pickle
import re
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

try:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    attrgetter("_impl_class._locator_classes", "_load_overload", "flush")(FunctionCache)
except (ImportError, AttributeError) as error:
    logging.getLogger(__name__).warning("kernels cannot be cached with numba %s: %s", numba.__version__, error)
    CompileResultCacheImpl = FunctionCache = _CacheLocator = object

Function = TypeVar("Function", bound=Callable[..., Any])

_THIS_FILE = Path(__file__).resolve()
_ROOT = _THIS_FILE.parent.parent
_IMPORT = re.compile(r"^from ((?:conceal|proxy|scripts)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels; without one, every start compiles them."""
    if FunctionCache is object:
        return None
    named = os.environ.get("MENDCAST_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in [Path(named)] if named else [Path(user_cache, "mendcast")]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            if not os.access(folder, os.R_OK | os.X_OK) or not folder.is_dir():
                continue
        return folder.resolve()
    return None


@cache
def _source_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(source.decode()):
        base = _ROOT.joinpath(*module.split("."))
        imported += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return source, [file for file in imported if file.is_file() and file != _THIS_FILE]


@cache
def source_key(path: Path) -> str:
    """A digest of a module, the project modules that it imports, and the compiler's settings."""
    seen, waiting = {path}, [path]
    while waiting:
        found = set(_source_and_imports(waiting.pop())[1]) - seen
        seen |= found
        waiting += found
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK} {_OPTIONS}".encode())
    for source in sorted(_source_and_imports(file)[0] for file in seen):
        digest.update(source)
    return digest.hexdigest()[:16]


class _Locator(_CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._key = source_key(Path(file).resolve())
        self._module = function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._module}-{self._key}"

    def get_source_stamp(self) -> str:
        return self._key

    def get_disambiguator(self) -> str:
        return str(self._line)


class _CacheImpl(CompileResultCacheImpl):
    _locator_classes = [_Locator]

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        """With a checksum: machine code with a hole in it would load, and crash."""
        stored = dumps(super().reduce(compiled))
        return zlib.crc32(stored), stored

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, stored = payload
        return super().rebuild(context, pickle.loads(stored)) if zlib.crc32(stored) == checksum else None


class _Cache(FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that it could need to compile, which takes a sixth of the start."""
        rtsys.initialize(context)
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # A read-only or full cache costs the next start its time, nothing else.
            try:
                super().save_overload(signature, data)
            except Exception:  # The index may be damaged.
                self.flush()
                super().save_overload(signature, data)


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and run without the GIL."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if cache_folder() is not None and not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
