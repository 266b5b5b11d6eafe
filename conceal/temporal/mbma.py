"""Modified boundary matching: the neighbours' vector, or zero, whose block best continues all four sides.

Source: Wang, Hannuksela, Varsa, Hourunranta and Gabbouj 2002, as a baseline in Jeong and Hong 2005.

Columns are recovered from the picture's sides inwards, and each from the top and the bottom in turn. Received
neighbours are used if there are any, and recovered ones if not.
"""

import numpy as np

from conceal.jit import kernel
from conceal.kernels.blocks import fetch, new_block
from conceal.kernels.planes import describe
from conceal.motion import QUARTERS, Motion
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, X, Y
from conceal.temporal._search import ABOVE, BELOW, LEFT, RIGHT, border, ready_sides

READS_SAMPLES = True

_SIZE = BLOCKS_PER_MACROBLOCK
# By side: one touching 4x4 block of each of the two 8x8 blocks there, as (down, right) from the macroblock's first.
_CANDIDATES = {
    ABOVE: ((-1, 0), (-1, 2)),
    BELOW: ((_SIZE, 0), (_SIZE, 2)),
    LEFT: ((0, -1), (2, -1)),
    RIGHT: ((0, _SIZE), (2, _SIZE)),
}
_OWN_EDGE = {ABOVE: np.s_[:, :1], BELOW: np.s_[:, -1:], LEFT: np.s_[:, :, :1], RIGHT: np.s_[:, :, -1:]}


def recover(motion: Motion) -> None:
    rows, columns = motion.lost.shape
    planes = describe([motion.reference_picture])[0]
    scratch = np.stack([new_block()] * (1 + 2 * len(_CANDIDATES)))

    def from_the_outside(place: tuple[int, int]) -> tuple[int, ...]:
        row, column = place
        return min(column, columns - 1 - column), column, min(row, rows - 1 - row)

    for row, column in sorted(motion.lost_macroblocks(), key=from_the_outside):
        ready = ready_sides(motion, row, column, list(_CANDIDATES))
        sides = [(down, right) for down, right in ready if not motion.lost[row + down, column + right]] or ready
        places = [(row * _SIZE + down, column * _SIZE + right) for side in sides for down, right in _CANDIDATES[side]]
        vectors = np.array([(0, 0), *(motion.vectors_qpel[place] for place in places)], np.int64)
        top, left = row * MACROBLOCK, column * MACROBLOCK
        _fetch_all(planes, top, left, vectors, scratch)
        blocks = scratch[: len(vectors), :MACROBLOCK]
        best = np.argmin(sum(_side_errors(motion, row, column, side, blocks) for side in sides))
        motion.assign(row, column, vectors[best])
        painted = np.clip(blocks[best] + 0.5, 0, (1 << motion.bit_depth) - 1)
        motion.samples[top : top + MACROBLOCK, left : left + MACROBLOCK] = painted


def _side_errors(motion: Motion, row: int, column: int, side: tuple[int, int], blocks: np.ndarray) -> np.ndarray:
    line = border(row, column, side, lines=1)
    outside = motion.samples[line.top : line.top + line.height, line.left : line.left + line.width]
    return np.abs(blocks[_OWN_EDGE[side]] - outside).sum(axis=(1, 2))


@kernel
def _fetch_all(planes: np.ndarray, top: int, left: int, vectors_qpel: np.ndarray, blocks: np.ndarray) -> None:
    for index in range(len(vectors_qpel)):
        y, x = top + vectors_qpel[index, Y] / QUARTERS, left + vectors_qpel[index, X] / QUARTERS
        fetch(planes[0], y, x, MACROBLOCK, blocks[index])
