"""Leaves recovered motion in a picture's syntax, for the decoder's stand-ins and for later repairs."""

import numpy as np

from conceal.jit import kernel
from conceal.picture import BLOCK, BLOCKS_PER_MACROBLOCK, Syntax

_MAX_DISTANCE = np.iinfo(np.int16).max


def record(syntax: Syntax, size: int, vectors: np.ndarray, gaps: list[int]) -> None:
    """`vectors` are float32 [cell row, column, (x, y)] and span `gaps[0]`. Each gap gets a slot."""
    if all(abs(gap) <= _MAX_DISTANCE for gap in gaps):
        _record(
            syntax.lost,
            size,
            vectors,
            (gaps[0], gaps[1] if len(gaps) > 1 else 0),
            syntax.vectors_qpel,
            syntax.distances,
        )


@kernel
def _record(
    lost: np.ndarray,
    size: int,
    vectors: np.ndarray,
    gaps: tuple[int, int],
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
) -> None:
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            for index in range(BLOCKS_PER_MACROBLOCK**2 if lost[row, column] else 0):
                y = row * BLOCKS_PER_MACROBLOCK + index // BLOCKS_PER_MACROBLOCK
                x = column * BLOCKS_PER_MACROBLOCK + index % BLOCKS_PER_MACROBLOCK
                vector = vectors[np.uint32(y * BLOCK) // np.uint32(size), np.uint32(x * BLOCK) // np.uint32(size)]
                for slot in range(2):
                    distances[slot, y, x] = gaps[slot]
                    for axis in range(2):
                        scaled = vector[axis] * (4 * gaps[slot] / gaps[0])
                        vectors_qpel[slot, y, x, axis] = np.rint(min(max(scaled, -_MAX_DISTANCE), _MAX_DISTANCE))
