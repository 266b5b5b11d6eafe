"""What a spatial method works on: a picture's samples in one layout, whatever the picture's own."""

from dataclasses import dataclass
from math import log2

import numpy as np

from conceal.jit import kernel
from conceal.picture import MACROBLOCK, Picture

# A macroblock's state while a picture is being painted.
LOST, PAINTED, RECEIVED = 0, 1, 2


def padded(plane: np.ndarray, height: int, width: int) -> np.ndarray:
    """A contiguous uint16 copy of this size, which repeats the plane's last row and column."""
    result = np.empty((height, width), np.uint16)
    rows, columns = min(height, plane.shape[0]), min(width, plane.shape[1])
    result[:rows, :columns] = plane[:rows, :columns]
    result[:rows, columns:] = result[:rows, columns - 1 : columns]
    result[rows:] = result[rows - 1]
    return result


@dataclass
class Canvas:
    planes: list[np.ndarray]  # uint16, in whole macroblocks; lost ones start mid-grey. Paint these.
    lost: np.ndarray  # bool [macroblock row, column]
    intra_modes: np.ndarray  # int8 [block row, column]
    bit_depth: int
    # int64 [count, (row, column)]: the lost macroblocks from each hole's rim inwards, so that each has a received
    # or an earlier one beside it. Empty if nothing was received.
    order: np.ndarray

    @classmethod
    def of(cls, picture: Picture) -> "Canvas":
        lost = np.ascontiguousarray(picture.syntax.lost)
        rows, columns = lost.shape
        planes = []
        for plane in picture.planes:
            sides = zip(picture.planes[0].shape, plane.shape, strict=True)
            height, width = (MACROBLOCK >> round(log2(luma / own)) for luma, own in sides)
            planes.append(padded(plane, rows * height, columns * width))
            planes[-1].reshape(rows, height, columns, width).swapaxes(1, 2)[lost] = 1 << picture.bit_depth - 1
        order = np.empty((lost.size, 2), np.int64)
        count = _order_inwards(lost, lost.copy(), order)
        return cls(planes, lost, np.ascontiguousarray(picture.syntax.intra_modes), picture.bit_depth, order[:count])

    def states(self) -> np.ndarray:
        """A new uint8 map of LOST and RECEIVED, in which a method can mark what it has PAINTED."""
        return np.where(self.lost, np.uint8(LOST), np.uint8(RECEIVED))

    def copy_to(self, picture: Picture) -> None:
        """Write the rows of macroblocks that have a loss back into the picture."""
        for own, plane in zip(self.planes, picture.planes, strict=True):
            height = len(own) // len(self.lost)
            for row in np.flatnonzero(self.lost.any(axis=1)):
                band = plane[row * height : (row + 1) * height, : own.shape[1]]
                band[:] = own[row * height : row * height + len(band), : band.shape[1]]


@kernel
def _order_inwards(lost: np.ndarray, waiting: np.ndarray, order: np.ndarray) -> int:
    """A breadth-first search that starts from every received macroblock."""
    rows, columns = lost.shape
    count, place = 0, 0
    while place < lost.size + count:
        if place < lost.size:
            row, column = place // columns, place % columns
        else:
            row, column = order[place - lost.size, 0], order[place - lost.size, 1]
        if place >= lost.size or not lost[row, column]:
            for y, x in ((row + 1, column), (row - 1, column), (row, column + 1), (row, column - 1)):
                if 0 <= y < rows and 0 <= x < columns and waiting[y, x]:
                    waiting[y, x] = False
                    order[count, 0], order[count, 1] = y, x
                    count += 1
        place += 1
    return count
