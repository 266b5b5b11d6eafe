"""Parts of kernels that cost little to compile, however deep the calls go.

numba optimises every function and turns it into machine code together with all that it calls, so each level of calls
pays again for everything below it. It also compiles a function anew for each literal and each integer width that it
is called with. A part is compiled once for 64-bit integers, and only as far as LLVM's IR: the kernel that it ends up
in is optimised as a whole.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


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


def _part(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _Part(function, targetoptions={**_OPTIONS, **options}, pipeline_class=_Pipeline))


def inner(function: Function) -> Function:
    """A part of a kernel. Python cannot call it."""
    return _part(function, forceinline=False)  # Left unset, this is inherited from the first caller.


def inline(function: Function) -> Function:
    """Like `inner`, and always inlined: for the few lines in a hot loop, and for what has only one caller."""
    return _part(function, forceinline=True)
