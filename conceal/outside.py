"""Methods from outside the package: named by an entry point, or by an import path, MODULE:CLASS."""

import os
import pkgutil
import sys
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from conceal.method import Method

GROUP = "mendcast.methods"


@cache
def installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def names_one(name: str) -> bool:
    return ":" in name or name in installed()


def create(name: str) -> "Method":
    """Raises ValueError, with the cause, whatever goes wrong in the other code."""
    from conceal.method import Method

    try:
        method = (_imported(name) if ":" in name else installed()[name].load())()
    except Exception as error:
        raise ValueError(f"cannot load {name!r}: {type(error).__name__}: {error}; mend it, or use auto") from error
    if not isinstance(method, Method):
        raise ValueError(f"{name!r} makes a {type(method).__name__}; name a subclass of mendcast.Method")
    return method


def _imported(path: str) -> type:
    """The current folder comes last, so that nothing in it takes the place of an installed module."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return pkgutil.resolve_name(path)
