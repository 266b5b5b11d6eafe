"""What is kept with an inexact picture. Maps have an entry for each macroblock.

*Doubt* is the squared error that a macroblock is expected to have, for each sample, in 8-bit grey levels.
"""

from dataclasses import dataclass

import numpy as np

from conceal.picture import Picture


@dataclass(eq=False)
class Plate:
    """The background: what each place last showed while it stood still. Successive pictures share and update one."""

    picture: Picture
    doubt: np.ndarray
    rest: np.ndarray  # for how many pictures the place had stood still; 0 where the plate says nothing
    time: np.ndarray  # when it was taken


@dataclass(eq=False)
class Drift:
    doubt: np.ndarray  # float32 [row, column]
    rest: np.ndarray  # float32 [row, column]: for how many pictures it has stood still
    motion: np.ndarray  # float32 [row, column, (x, y)]: how the scene moves, which the coded vectors need not say
    gap: int  # the time that `motion` spans
    plate: Plate | None = None


def doubt_of(picture: Picture, shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros(shape, np.float32) if picture.drift is None else picture.drift.doubt
