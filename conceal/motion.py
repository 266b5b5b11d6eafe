"""What a temporal method works on: one field of motion vectors that all point at one reference.

The papers know one reference. Real streams have several, so each received vector is scaled to the distance
of the one in use; of a block's two, the one that points the same way in time is taken.
"""

from collections.abc import Iterator

import numpy as np

from conceal.canvas import padded
from conceal.jit import kernel
from conceal.lazy import lazy
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, Picture, Syntax, X, Y

QUARTERS = 4  # vector units in a luma sample
_LIMIT = 32767  # of a vector or a distance in `Syntax`


class Motion:
    """A method fills in `vectors_qpel` for the lost macroblocks. They start at zero."""

    def __init__(self, picture: Picture, reference: Picture) -> None:
        self.picture, self.reference_picture = picture, reference
        self._distance = max(-_LIMIT, min(_LIMIT, int(picture.time - reference.time))) or 1
        syntax = picture.syntax
        blocks = syntax.intra_modes.shape
        self.bit_depth = picture.bit_depth
        self.lost = np.ascontiguousarray(syntax.lost)  # bool [macroblock row, column]
        self.vectors_qpel = np.zeros((*blocks, 2), np.int32)  # [block row, column, (x, y)]
        self.known = np.zeros(blocks, np.bool_)  # [block row, column]: false for intra blocks, and lost ones so far
        self.ready = ~self.lost  # [macroblock row, column]: received, or given a vector by `assign`
        coded, distances = np.ascontiguousarray(syntax.vectors_qpel), np.ascontiguousarray(syntax.distances)
        _gather(coded, distances, self.lost, self._distance, self.vectors_qpel, self.known)

    @lazy
    def samples(self) -> np.ndarray:
        """A uint16 copy of the picture's luma in whole macroblocks, for methods that set READS_SAMPLES."""
        return self._luma(self.picture)

    @lazy
    def reference(self) -> np.ndarray:
        """The same of the reference."""
        return self._luma(self.reference_picture)

    def _luma(self, picture: Picture) -> np.ndarray:
        return padded(picture.planes[0], self.lost.shape[0] * MACROBLOCK, self.lost.shape[1] * MACROBLOCK)

    def lost_macroblocks(self) -> Iterator[tuple[int, int]]:
        """(row, column) of each, in coding order."""
        return ((row, column) for row, column in np.argwhere(self.lost).tolist())

    def is_ready(self, row: int, column: int) -> bool:
        return 0 <= row < self.ready.shape[0] and 0 <= column < self.ready.shape[1] and bool(self.ready[row, column])

    def is_received(self, row: int, column: int) -> bool:
        return self.is_ready(row, column) and not self.lost[row, column]

    def assign(self, row: int, column: int, vector_qpel: np.ndarray | tuple[float, float]) -> None:
        """Give a macroblock one vector (x, y), or a 4x4 array of them, rounded to the nearest quarter sample."""
        size = BLOCKS_PER_MACROBLOCK
        blocks = np.s_[row * size : (row + 1) * size, column * size : (column + 1) * size]
        self.vectors_qpel[blocks] = np.rint(vector_qpel)
        self.known[blocks] = self.ready[row, column] = True

    def store(self, slot: int) -> None:
        """Write the lost macroblocks' vectors into one slot of the picture's syntax."""
        syntax, lost = self.picture.syntax, np.nonzero(self.lost)
        _by_macroblock(syntax.vectors_qpel[slot])[lost] = _by_macroblock(self.vectors_qpel)[lost].clip(-_LIMIT, _LIMIT)
        _by_macroblock(syntax.distances[slot])[lost] = self._distance


def clear_lost(syntax: Syntax) -> None:
    """Leave the lost macroblocks with no slot in use."""
    lost = np.nonzero(syntax.lost)
    for slot in (*syntax.distances, *syntax.vectors_qpel):
        _by_macroblock(slot)[lost] = 0


def _by_macroblock(blocks: np.ndarray) -> np.ndarray:
    """A view of a map of blocks as [macroblock row, column, block row, column, ...]."""
    size = BLOCKS_PER_MACROBLOCK
    return blocks.reshape(len(blocks) // size, size, -1, size, *blocks.shape[2:]).swapaxes(1, 2)


@kernel
def _gather(
    coded: np.ndarray, distances: np.ndarray, lost: np.ndarray, distance: int, vectors: np.ndarray, known: np.ndarray
) -> None:
    for y in range(known.shape[0]):
        for x in range(known.shape[1]):
            first, second = distances[0, y, x] * distance, distances[1, y, x] * distance
            if lost[y // BLOCKS_PER_MACROBLOCK, x // BLOCKS_PER_MACROBLOCK] or first == second == 0:
                continue
            slot = 1 if first == 0 or first < 0 < second else 0
            scale = distance / distances[slot, y, x]
            vectors[y, x, X] = np.rint(coded[slot, y, x, X] * scale)
            vectors[y, x, Y] = np.rint(coded[slot, y, x, Y] * scale)
            known[y, x] = True
