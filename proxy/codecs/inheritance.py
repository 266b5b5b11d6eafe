"""How a codec's blocks depend on others, beyond what `Syntax` says. The damage mask follows these paths."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from conceal.picture import Syntax
from proxy.snapshot import Shared


class Supposition(NamedTuple):
    """A picture as it would be read if lost blocks had moved in another way."""

    syntax: Syntax | None = None  # None where that makes no difference to it
    motion: Any = None  # what later pictures would derive vectors from; None likewise


class Inheritance(Shared):
    """This base is for a codec without any: no intra prediction of samples, loop filter or temporal vectors."""

    predicts_from_below = False  # an intra block may use samples below its left neighbour
    suppositions: tuple[bool, ...] = ()  # the values of `moving` that between them show every doubtful vector

    def slice_map(self, picture: Any) -> np.ndarray | None:
        """int32 [macroblock row, column], equal where intra prediction can cross."""
        return None

    def deblocking_qp(self, picture: Any) -> int | None:
        """What sets the strength of its loop filter."""
        return None

    def lists_are_fragile(self, picture: Any) -> bool:
        """Whether a lost picture is likely to have changed which of the references before it these lists name."""
        return False

    def note_exact(self, picture: Any) -> None:
        """Keep what it takes to read the pictures after this one."""

    def suppose(self, picture: Any, earlier: Mapping[int, Any], moving: bool) -> Supposition:
        """With lost blocks `moving` fast, or else not at all. `earlier` is the references' `motion`, by serial."""
        return Supposition()
