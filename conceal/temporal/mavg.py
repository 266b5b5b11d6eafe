"""Average of the vectors above and below, with a search for those that an intra macroblock lacks.

Source: Suh 2006, IV.2.1.

The search is for one 8x8 block that touches the hole: the left one above it, and the right one below.
"""

from conceal.motion import Motion
from conceal.picture import MACROBLOCK
from conceal.temporal._search import Patch, best_match
from conceal.temporal.avg import average, neighbour_vector

READS_SAMPLES = True
TARGET = 8  # the side of a small target block


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        top, left = row * MACROBLOCK, column * MACROBLOCK
        targets = {-1: (top - TARGET, left), 1: (top + MACROBLOCK, left + TARGET)}
        vectors = []
        for down, corner in targets.items():
            vector = neighbour_vector(motion, row, column, down)
            if vector is not None:
                vectors.append(vector)
            elif motion.is_received(row + down, column):
                vectors.append(best_match(motion, [Patch(*corner, TARGET, TARGET)], squared=False))
        motion.assign(row, column, average(vectors))
