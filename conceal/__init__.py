"""Error concealment on NumPy arrays. Knows no codec, socket or decoder.

The names below load on first use, so that importing one module of the package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from conceal.canvas import Canvas
    from conceal.halves import SpatialMethod, TemporalMethod
    from conceal.method import Effort, Method
    from conceal.motion import Motion
    from conceal.picture import Picture, Syntax
    from conceal.registry import create

__all__ = ["Canvas", "Effort", "Method", "Motion", "Picture", "SpatialMethod", "Syntax", "TemporalMethod", "create"]

_MODULES = {
    "Canvas": "canvas",
    "Effort": "method",
    "Method": "method",
    "Motion": "motion",
    "Picture": "picture",
    "SpatialMethod": "halves",
    "Syntax": "picture",
    "TemporalMethod": "halves",
    "create": "registry",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'conceal' has no attribute {name!r}")
    return getattr(import_module(f"conceal.{_MODULES[name]}"), name)
