"""Extension matching in a small range around the average of the vectors above and below.

Source: Suh 2006, IV.2.2.
"""

from conceal.motion import Motion
from conceal.temporal._search import FULL_RANGE, best_match, settle
from conceal.temporal.avg import average, vertical_vectors
from conceal.temporal.ema import extension

READS_SAMPLES = True
REDUCED_RANGE = 5  # displacements from -5 to 4


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        vectors = vertical_vectors(motion, row, column)
        reach = REDUCED_RANGE if vectors else FULL_RANGE
        vector = best_match(motion, extension(motion, row, column), False, average(vectors), reach)
        settle(motion, row, column, vector)
