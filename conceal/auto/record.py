"""Leaves recovered motion in a picture's syntax, for the decoder's stand-ins and for later repairs."""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline
from conceal.picture import BLOCK, BLOCKS_PER_MACROBLOCK, MACROBLOCK, Syntax, X, Y

_MAX_DISTANCE = np.iinfo(np.int16).max


def record(syntax: Syntax, size: int, vectors: np.ndarray, gaps: list[int]) -> None:
    """`vectors` are float32 [cell row, column, (x, y)] and span `gaps[0]`. Each gap gets a slot."""
    if all(abs(gap) <= _MAX_DISTANCE for gap in gaps):
        both = gaps[0], gaps[1] if len(gaps) > 1 else 0
        _record(syntax.lost, size, vectors, both, syntax.vectors_qpel, syntax.distances)


@kernel
def _record(
    lost: np.ndarray,
    size: int,
    vectors: np.ndarray,
    gaps: tuple[int, int],
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
) -> None:
    side = min(size, MACROBLOCK) // BLOCK  # of a square of blocks that share a cell and a macroblock
    for top in range(0, lost.shape[0] * BLOCKS_PER_MACROBLOCK, side):
        cells, lost_row = vectors[top * BLOCK // size], lost[top // BLOCKS_PER_MACROBLOCK]
        for left in range(0, lost.shape[1] * BLOCKS_PER_MACROBLOCK, side):
            for slot in range(2 if lost_row[left // BLOCKS_PER_MACROBLOCK] else 0):
                vector, scale = cells[np.uint32(left * BLOCK) // np.uint32(size)], 4 * gaps[slot] / gaps[0]
                across, down = _coded(vector[X] * scale), _coded(vector[Y] * scale)
                for y in range(np.uint64(top), np.uint64(top + side)):
                    for x in range(np.uint64(left), np.uint64(left + side)):
                        distances[slot, y, x] = gaps[slot]
                        vectors_qpel[slot, y, x, X], vectors_qpel[slot, y, x, Y] = across, down


@inline
def _coded(component_qpel: float) -> np.int16:
    return np.int16(np.rint(min(max(component_qpel, -_MAX_DISTANCE), _MAX_DISTANCE)))
