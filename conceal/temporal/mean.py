"""Mean of the ATM filter's five vectors.

Source: a baseline in Jeong and Hong 2005.
"""

from conceal.motion import Motion
from conceal.temporal.atm import M, filter_in_order


def recover(motion: Motion) -> None:
    filter_in_order(motion, alpha=M)
