"""Parts of kernels that cost little to compile, however deep the calls go.

numba optimises every function and turns it into machine code together with all that it calls, so each level of calls
pays again for everything below it. It also compiles a function anew for each literal and each integer width that it
is called with. A part is compiled once for 64-bit integers, and only as far as LLVM's IR: the kernel that it ends up
in is optimised as a whole. That takes numba's private classes; if those have moved, a part is a plain `njit` function.
"""

import logging
from collections.abc import Callable
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

try:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.registry import CPUDispatcher

    attrgetter("_finalized", "_optimize_final_module", "_finalize_final_module")(JITCodeLibrary)
    attrgetter("get_call_template")(CPUDispatcher)
except (ImportError, AttributeError) as error:
    logging.getLogger(__name__).warning("kernels compile slowly with numba %s: %s", numba.__version__, error)
    JITCodeLibrary = Compiler = CPUDispatcher = object

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


class _Library(JITCodeLibrary):
    """Code to link into others, which the execution engine never sees."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Library(self.state.targetctx.codegen(), "part")


class _Part(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([_widened(argument) for argument in args], kws)


def _widened(argument: Any) -> Any:
    argument = types.unliteral(argument)
    return types.int64 if isinstance(argument, types.Integer) and argument.bitwidth < 64 else argument


@intrinsic
def _widen(_: Any, arguments: Any) -> Any:
    """Parts count on signed 64-bit arithmetic: the difference of two uint8 samples must not wrap."""
    wide = types.Tuple([_widened(argument) for argument in arguments])
    return wide(wide), lambda context, builder, signature, values: values[0]


def _part(function: Function, forceinline: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {**_OPTIONS, "forceinline": forceinline}
    if CPUDispatcher is object:
        plain = numba.njit(function, **options)
        return cast(Function, numba.njit(lambda *arguments: plain(*_widen(arguments)), **options))
    return cast(Function, _Part(function, targetoptions={"nopython": True, **options}, pipeline_class=_Pipeline))


def inner(function: Function) -> Function:
    """A part of a kernel. Python cannot call it."""
    return _part(function, forceinline=False)  # Left unset, this is inherited from the first caller.


def inline(function: Function) -> Function:
    """Like `inner`, and always inlined: for the few lines in a hot loop, and for what has only one caller."""
    return _part(function, forceinline=True)
