"""What direct prediction finds where the co-located macroblock was lost: the motion that its stand-in carries."""

import numpy as np

from conceal.jit import kernel
from proxy.codecs.h264.reader.state import FRAME
from proxy.codecs.maps import Maps


@kernel
def keep_recovered(maps: Maps, structure: int, intra: bool, kept: np.ndarray) -> None:
    """Fill in the lost macroblocks' motion in `kept`, which is as `derive_motion` takes it."""
    rows, columns = maps.lost.shape
    paired = np.int64(structure == FRAME)
    for row in range(rows):
        for column in range(columns):
            if not maps.lost[row, column]:
                continue
            mb = kept[row & paired, (row >> paired) * columns + column]
            for block in range(16):
                y, x = 4 * row + (block >> 2), 4 * column + (block & 3)
                slot, quadrant = np.int64(maps.distances[0, y, x] == 0), (block >> 3 << 1) + (block >> 1 & 1)
                distance = maps.distances[slot, y, x]
                mb.vectors[block] = maps.vectors[slot, y, x] if distance else 0
                mb.ref_idx[quadrant], mb.ref_structure[quadrant] = -1 if intra else 0, structure
                mb.ref_poc[quadrant] = -distance
