"""The background plate. A place is copied into it only when something begins to move there."""

import numpy as np

from conceal.drift.state import Plate
from conceal.jit import kernel
from conceal.kernels.planes import describe, read, write
from conceal.picture import MACROBLOCK, Picture

_AGEING = 0.5  # the doubt that a plate's macroblock gains with each picture


def new_plate(like: Picture) -> Plate:
    """It says nothing yet, and takes no memory where it never does."""
    planes = tuple(np.zeros(plane.shape, plane.dtype) for plane in like.planes)
    maps = (np.zeros(like.syntax.lost.shape, kind) for kind in (np.float32, np.float32, np.int64))
    return Plate(Picture(planes, like.time, like.syntax, bit_depth=like.bit_depth), *maps)


def remember(plate: Plate, picture: Picture, doubt: np.ndarray, rest: np.ndarray, gap: int) -> None:
    """Take the picture's macroblocks that have a `rest`, unless the plate's are less in doubt."""
    aged = plate.doubt + _AGEING * (picture.time - plate.time) / gap
    taken = (rest > 0) & ((plate.rest == 0) | (doubt <= aged))
    if taken.any():
        plate.doubt[taken], plate.rest[taken], plate.time[taken] = doubt[taken], rest[taken], picture.time
        _copy(describe([plate.picture, picture]), taken)


@kernel
def _copy(planes: np.ndarray, taken: np.ndarray) -> None:
    for index in range(planes.shape[1]):
        target, source = planes[0, index], planes[1, index]
        height, width = MACROBLOCK >> target.shift_y, MACROBLOCK >> target.shift_x
        for row in range(taken.shape[0]):
            for column in range(taken.shape[1]):
                for y in range(row * height, (row + taken[row, column]) * height):
                    write(target, y, column * width, read(source, y, column * width), width)
