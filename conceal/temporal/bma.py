"""Boundary matching: the block whose own edge best continues the line above, below and left of the hole.

Source: Lam, Reibman and Liu 1993, as a baseline in Jeong and Hong 2005 and in Suh 2006.
"""

from conceal.motion import Motion
from conceal.temporal._search import ABOVE, BELOW, LEFT, best_match, border, ready_sides, settle

READS_SAMPLES = True


def recover(motion: Motion) -> None:
    for row, column in motion.lost_macroblocks():
        patches = [
            border(row, column, (down, right), lines=1)._replace(down=-down, right=-right)
            for down, right in ready_sides(motion, row, column, (ABOVE, BELOW, LEFT))
        ]
        settle(motion, row, column, best_match(motion, patches, squared=True))
