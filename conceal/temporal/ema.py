"""Extension matching: search for the line above and the line below the hole.

Source: Suh 2006, "Error Concealment Techniques for Visual Quality Improving", IV.2.2.
"""

from conceal.motion import Motion
from conceal.temporal._search import ABOVE, BELOW, Patch, best_match, border, ready_sides, settle

READS_SAMPLES = True
EXTENDED_WIDTH = 1


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        settle(motion, row, column, best_match(motion, extension(motion, row, column), squared=False))


def extension(motion: Motion, row: int, column: int) -> list[Patch]:
    return [border(row, column, side, EXTENDED_WIDTH) for side in ready_sides(motion, row, column, (ABOVE, BELOW))]
