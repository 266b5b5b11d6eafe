"""Weighted average of the nearest samples above, below, left and right.

Source: the H.264 reference software, as equation 1 of Kim et al. 2008 gives it.

A macroblock is painted from its received neighbours; if it has fewer than two, from those painted before it too.
"""

import numpy as np

from conceal.canvas import PAINTED, RECEIVED, Canvas
from conceal.jit import inline, inner, kernel
from conceal.picture import MACROBLOCK

UNPAINTED = -1
SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # (down, right); opposite sides are adjacent


def paint(canvas: Canvas) -> None:
    for plane in canvas.planes:
        height, width = plane.shape[0] // canvas.lost.shape[0], plane.shape[1] // canvas.lost.shape[1]
        paint_around(canvas, plane, np.full((len(canvas.order), height, width), UNPAINTED, np.int32))


def paint_around(canvas: Canvas, plane: np.ndarray, given: np.ndarray) -> None:
    """Paint one plane. `given` has a block for each of `canvas.order`: samples to keep and use, or UNPAINTED."""
    _paint_plane(plane, canvas.states(), canvas.order, given, np.empty((2, MACROBLOCK, MACROBLOCK), np.int64))


@inline
def state_at(states: np.ndarray, row: int, column: int) -> int:
    inside = 0 <= row < states.shape[0] and 0 <= column < states.shape[1]
    return int(states[row, column]) if inside else 0


@kernel
def _paint_plane(plane: np.ndarray, states: np.ndarray, order: np.ndarray, given: np.ndarray, sums: np.ndarray) -> None:
    _, height, width = given.shape
    totals, weights = sums[0], sums[1]
    for index in range(len(order)):
        row, column, block = order[index, 0], order[index, 1], given[index]
        received = 0
        for down, right in SIDES:
            received += state_at(states, row + down, column + right) == RECEIVED
        for y in range(height):
            for x in range(width):
                totals[y, x] = weights[y, x] = 0
        top, left = row * height, column * width
        before, after = False, False
        for side in range(len(SIDES)):
            state = state_at(states, row + SIDES[side][0], column + SIDES[side][1])
            before, after = after, state >= (RECEIVED if received >= 2 else PAINTED)
            if side == 1:
                _add_columns(plane, top, left, before, after, block, totals, weights)
            elif side == 3:
                _add_columns(plane.T, left, top, before, after, block.T, totals.T, weights.T)
        for y in range(height):
            for x in range(width):
                if block[y, x] == UNPAINTED:
                    plane[top + y, left + x] = (totals[y, x] + weights[y, x] // 2) // weights[y, x]
                else:
                    plane[top + y, left + x] = block[y, x]
        states[row, column] = PAINTED


@inner
def _add_columns(
    plane: np.ndarray,
    top: int,
    left: int,
    has_above: bool,
    has_below: bool,
    given: np.ndarray,
    totals: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The terms of (1) for the known samples at both ends of each vertical run of unpainted ones."""
    height, width = given.shape
    for x in range(width):
        start = -1
        for end in range(height + 1):
            if end < height and given[end, x] == UNPAINTED:
                continue
            if start >= 0 or has_above:
                sample = given[start, x] if start >= 0 else plane[top - 1, left + x]
                for y in range(start + 1, end):
                    totals[y, x] += (end - y) * sample
                    weights[y, x] += end - y
            if end < height or has_below:
                sample = given[end, x] if end < height else plane[top + height, left + x]
                for y in range(start + 1, end):
                    totals[y, x] += (y - start) * sample
                    weights[y, x] += y - start
            start = end
