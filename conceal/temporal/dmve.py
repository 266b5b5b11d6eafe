"""Decoder motion vector estimation: search for the two lines above, below and left of the hole.

Source: Zhang, Arnold and Frater 2000, as a baseline in Suh 2006.
"""

from conceal.motion import Motion
from conceal.temporal._search import ABOVE, BELOW, LEFT, best_match, border, ready_sides, settle

READS_SAMPLES = True
LINES = 2


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        patches = [border(row, column, side, LINES) for side in ready_sides(motion, row, column, (ABOVE, BELOW, LEFT))]
        settle(motion, row, column, best_match(motion, patches, squared=True))
