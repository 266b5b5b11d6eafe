"""Average of the vectors of the macroblocks above and below.

Source: Sun, Challapali and Zdepski 1992, as a baseline in Suh 2006.
"""

import numpy as np

from conceal.motion import Motion
from conceal.picture import BLOCKS_PER_MACROBLOCK


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        motion.assign(row, column, average(vertical_vectors(motion, row, column)))


def neighbour_vector(motion: Motion, row: int, column: int, down: int) -> np.ndarray | None:
    """The vector of the macroblock above (-1) or below (1): the mean of its blocks that touch this one."""
    if not motion.is_ready(row + down, column):
        return None
    size = BLOCKS_PER_MACROBLOCK
    blocks = np.s_[row * size + (size if down > 0 else -1), column * size : (column + 1) * size]
    vectors = motion.vectors_qpel[blocks][motion.known[blocks]]
    return vectors.sum(axis=0) / len(vectors) if len(vectors) else None


def vertical_vectors(motion: Motion, row: int, column: int) -> list[np.ndarray]:
    return [vector for down in (-1, 1) if (vector := neighbour_vector(motion, row, column, down)) is not None]


def average(vectors: list[np.ndarray]) -> np.ndarray:
    return sum(vectors, np.zeros(2)) / max(len(vectors), 1)
