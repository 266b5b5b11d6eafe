"""What is kept with an inexact picture. Maps are float32, with an entry for each macroblock.

*Doubt* is the squared error that a macroblock is expected to have, for each sample, in 8-bit grey levels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conceal.picture import MACROBLOCK, Picture, Syntax

LEAST_DOUBT = 2.0  # with less, a macroblock is left alone
UNCHANGED = 1 << 15
NO_SYNTAX = Syntax.blank(0, 0)  # for samples that are kept long: a picture's own would keep its coded data alive


class Correction(NamedTuple):
    """What a fusion has added to a picture."""

    samples: Picture  # of 16 bits, in which UNCHANGED stands for 0
    size: np.ndarray  # in grey levels, over all planes


@dataclass(eq=False)
class Drift:
    doubt: np.ndarray
    rest: np.ndarray  # for how many pictures the place has stood still
    age: np.ndarray  # pictures since what it shows was last lost
    motion: np.ndarray  # [row, column, (x, y)]: how the scene moves, which the coded vectors need not say
    gap: int  # the time that `motion` spans
    correction: Correction | None = None


def macroblocks_of(picture: Picture) -> tuple[int, ...]:
    """The shape of its maps, without reading it."""
    return tuple(-(-side // MACROBLOCK) for side in picture.planes[0].shape)


def doubt_of(picture: Picture) -> np.ndarray:
    return np.zeros(macroblocks_of(picture), np.float32) if picture.drift is None else picture.drift.doubt
