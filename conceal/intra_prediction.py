"""The 33 intra predictors of Lim et al. 2013, "Intra Prediction Algorithm Using Adaptive Modes", for any block size.

Modes 0 to 8 are H.264's (8.3.1.2), 9 to 16 average two adjacent ones, and 17 to 32 add a gradient to one.
A block of side N is predicted from its edge: 3N + 1 samples that run up the column to its left, through the
corner, and along the row above it and above its right neighbour.
"""

from functools import cache

import numpy as np

from conceal.parts import inline
from conceal.picture import INTRA_DC

STANDARD_MODES, FIRST_GRADIENT, MODES = 9, 17, 33
VERTICAL, HORIZONTAL, DOWN_LEFT, DOWN_RIGHT = 0, 1, 3, 4

_COMBINED = [(0, 5), (0, 7), (1, 8), (1, 6), (3, 7), (3, 8), (4, 6), (4, 5)]
_GRADIENTS = [
    (mode, sign * slope)
    for slope in (1, 2)
    for mode in (VERTICAL, HORIZONTAL, DOWN_LEFT, DOWN_RIGHT)
    for sign in (1, -1)
]
# By mode: the two standard modes that it averages, and its gradient in 8-bit levels a sample.
FIRST_PART, SECOND_PART, SLOPE = np.array(
    [(mode, mode, 0) for mode in range(STANDARD_MODES)]
    + [(first, second, 0) for first, second in _COMBINED]
    + [(mode, mode, slope) for mode, slope in _GRADIENTS]
).T.copy()

_GROUPS = [
    (8, 11, 1, 12, 6, 19, 20, 27, 28),  # horizontal
    (15, 4, 16, 23, 24, 31, 32),  # diagonal right
    (5, 9, 0, 10, 7, 17, 18, 25, 26),  # vertical
    (13, 3, 14, 21, 22, 29, 30),  # diagonal left
]
MIXED = len(_GROUPS)  # also the group of DC, which has no direction
GROUP_OF = np.array([next((i for i, group in enumerate(_GROUPS) if mode in group), MIXED) for mode in range(MODES)])
# Equation 3: the 17 candidates when both neighbours are in one group, and last when they are not.
CANDIDATES = np.array(
    [
        (14, 3, 7, 0, 5, 4, 15, 6, 12, 20, 28, 1, 19, 27, 11, 8, 2),
        (3, 7, 0, 9, 5, 16, 24, 32, 4, 23, 31, 15, 6, 12, 1, 8, 2),
        (3, 13, 7, 10, 18, 26, 0, 17, 25, 9, 5, 16, 4, 6, 1, 8, 2),
        (14, 22, 30, 3, 21, 29, 13, 7, 10, 0, 5, 4, 6, 1, 11, 8, 2),
        (14, 3, 13, 7, 10, 0, 9, 5, 16, 4, 15, 6, 12, 1, 11, 8, 2),
    ]
)


@inline
def candidate_list(left_mode: int, upper_mode: int) -> int:
    """The row of CANDIDATES for a block with these neighbours."""
    return GROUP_OF[left_mode] if GROUP_OF[left_mode] == GROUP_OF[upper_mode] else MIXED


@inline
def most_probable_mode(left_mode: int, upper_mode: int) -> int:
    """Section 2.4: the lower mode, or for a gradient its direction."""
    mode = min(left_mode, upper_mode)
    return mode if mode < FIRST_GRADIENT else FIRST_PART[mode]


@cache
def taps(size: int) -> np.ndarray:
    """[standard mode, y, x]: the places (a, b, c) on the edge that give (a + 2b + c + 2) >> 2. Unused for DC."""
    table = [[[_taps(mode, y, x) for x in range(size)] for y in range(size)] for mode in range(STANDARD_MODES)]
    return np.clip(np.array(table) + size, 0, 3 * size).astype(np.uint8)


def _taps(mode: int, y: int, x: int) -> tuple[int, int, int]:
    """Counted from the corner: the sample above column x is at x + 1, and that left of row y at -y - 1."""
    half_places = {
        0: 2 * x + 2,
        1: -2 * y - 2,
        3: 2 * (x + y + 2),
        4: 2 * (x - y),
        5: 2 * x - y + 1 if 2 * x - y >= -1 else 2 * (2 * x - y + 1),
        6: x - 2 * y - 1 if 2 * y - x >= -1 else 2 * (x - 2 * y - 1),
        7: 2 * x + y + 3,
        8: -2 * y - x - 3,
    }
    place, between = divmod(half_places.get(mode, 0), 2)
    if mode in (VERTICAL, HORIZONTAL):
        return place, place, place
    return (place, place + 1, place) if between else (place - 1, place, place + 1)


@inline
def distance(mode: int, y: int, x: int) -> int:
    """How many steps a sample lies from the edge, along a standard mode's direction."""
    if mode == HORIZONTAL or mode == 8:
        return x + 1
    return y + 1 if mode == VERTICAL or mode == DOWN_LEFT or mode == 7 else min(y, x) + 1


@inline
def _standard(edge: np.ndarray, table: np.ndarray, mode: int, y: int, x: int) -> int:
    return (edge[table[mode, y, x, 0]] + 2 * edge[table[mode, y, x, 1]] + edge[table[mode, y, x, 2]] + 2) >> 2


@inline
def predict(edge: np.ndarray, table: np.ndarray, dc: int, bit_depth: int, mode: int, y: int, x: int) -> int:
    """One sample. `edge` is int64, `table` is from `taps`, and `dc` is what mode 2 predicts."""
    if mode == INTRA_DC:
        return dc
    value = _standard(edge, table, FIRST_PART[mode], y, x)
    if mode < STANDARD_MODES:
        return value
    if mode < FIRST_GRADIENT:
        return (value + _standard(edge, table, SECOND_PART[mode], y, x) + 1) >> 1  # (1)
    value += SLOPE[mode] * distance(FIRST_PART[mode], y, x) * (1 << bit_depth) >> 8  # (2)
    return min(max(value, 0), (1 << bit_depth) - 1)
