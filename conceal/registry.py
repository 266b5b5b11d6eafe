"""Finds methods by name. Listing and checking the package's own imports neither NumPy nor numba.

A public module in `conceal/temporal/` or `conceal/spatial/` is a method, named after its file. The first
line of its docstring is its summary, and the paragraph that starts with "Source:" is its source.
"""

import ast
import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from conceal import outside
from conceal.loader import DEFAULT_SPATIAL, DEFAULT_TEMPORAL, SPATIAL, TEMPORAL, load

if TYPE_CHECKING:
    from conceal.method import Method

__all__ = ["DEFAULT_SPATIAL", "DEFAULT_TEMPORAL", "SPATIAL", "TEMPORAL", "WHOLE", "Entry"]
__all__ += ["check", "create", "entries", "every", "is_outside", "load", "names"]

# Methods that repair every kind of picture by rules of their own, and so take no partner.
WHOLE = {
    "auto": "Motion history, boundary matching and OBMC; the default.",
    "copy": "The same place in the nearest picture, for intra pictures too.",
}

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Entry:
    name: str
    kind: str  # TEMPORAL or SPATIAL
    summary: str
    source: str


def names(kind: str) -> list[str]:
    modules = pkgutil.iter_modules([str(_FOLDER / kind)])
    return sorted(module.name.replace("_", "-") for module in modules if not (module.ispkg or module.name[0] == "_"))


def every() -> list[str]:
    """Each method that has a name of its own. The default spatial one is left out: alone, it is the default pair."""
    own = [*WHOLE, *names(TEMPORAL), *names(SPATIAL), *outside.installed()]
    return [name for name in dict.fromkeys(own) if name != DEFAULT_SPATIAL]


def entries() -> list[Entry]:
    """Every temporal and spatial method."""
    return [_describe(kind, name) for kind in (TEMPORAL, SPATIAL) for name in names(kind)]


def _describe(kind: str, name: str) -> Entry:
    text = (_FOLDER / kind / f"{name.replace('-', '_')}.py").read_text(encoding="utf-8")
    paragraphs = [" ".join(part.split()) for part in (ast.get_docstring(ast.parse(text)) or "").split("\n\n")]
    sources = [part.removeprefix("Source:").strip() for part in paragraphs if part.startswith("Source:")]
    return Entry(name, kind, paragraphs[0], sources[0] if sources else "")


def check(name: str) -> None:
    """Raise ValueError, with the choices, unless `create` knows this name."""
    if is_outside(name):
        outside.create(name)
    elif name not in WHOLE:
        _split(name)


def is_outside(name: str) -> bool:
    """An entry point cannot take a name that the package has."""
    return name not in (*WHOLE, *names(TEMPORAL), *names(SPATIAL)) and outside.names_one(name)


def _split(name: str) -> tuple[str, str]:
    temporal, spatial = names(TEMPORAL), names(SPATIAL)
    first, plus, second = name.partition("+")
    if not plus:
        first, second = (DEFAULT_TEMPORAL, name) if name in spatial else (name, DEFAULT_SPATIAL)
    if first not in temporal or second not in spatial:
        raise ValueError(
            f"unknown method {name!r}; use {', '.join([*WHOLE, *outside.installed()])}, MODULE:CLASS, "
            "or TEMPORAL, SPATIAL or TEMPORAL+SPATIAL "
            f"(temporal: {', '.join(temporal)}; spatial: {', '.join(spatial)})"
        )
    return first, second


def create(name: str) -> "Method":
    """The method called "auto", "copy" or "TEMPORAL+SPATIAL". A half that is left out is atm or intra-mode.

    One from outside the package is named by its entry point, or as "MODULE:CLASS".
    """
    if is_outside(name):
        return outside.create(name)
    check(name)
    if name == "auto":
        from conceal.auto.method import Auto

        return Auto()
    from conceal.combined import Combined, Copy

    return Copy() if name == "copy" else Combined(*_split(name))
