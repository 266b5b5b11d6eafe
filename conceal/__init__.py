"""Error concealment on NumPy arrays. Knows no codec, socket or decoder.

The names below load on first use, so that importing one module of the package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from conceal.method import Effort, Method
    from conceal.picture import Picture, Syntax
    from conceal.registry import create

__all__ = ["Effort", "Method", "Picture", "Syntax", "create"]

_MODULES = {"Effort": "method", "Method": "method", "Picture": "picture", "Syntax": "picture", "create": "registry"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'conceal' has no attribute {name!r}")
    return getattr(import_module(f"conceal.{_MODULES[name]}"), name)
