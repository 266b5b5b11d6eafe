"""Weighted average of the nearest samples above, below, left and right.

Source: the H.264 reference software, as equation 1 of Kim et al. 2008 gives it.

The samples above and below are the nearest received ones, however tall the hole. Where a column is lost up to the
picture's edge, and a macroblock has fewer than two received neighbours, those painted before it serve too.
"""

import numpy as np

from conceal.canvas import LOST, PAINTED, RECEIVED, Canvas
from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

UNPAINTED = -1
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # (down, right)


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
    return int(states[row, column]) if inside else LOST


@inline
def _steps_to_received(states: np.ndarray, row: int, column: int, down: int) -> int:
    """Up or down a column; 0 if there is none."""
    steps = 1
    while 0 <= row + steps * down < len(states):
        if states[row + steps * down, column] == RECEIVED:
            return steps
        steps += 1
    return 0


@inner
def _sources(states: np.ndarray, row: int, column: int) -> tuple[int, int, int, int]:
    """How many macroblocks away the line in use is: above, below, left and right. 0 where there is none."""
    above, below = _steps_to_received(states, row, column, -1), _steps_to_received(states, row, column, 1)
    bridged = above > 0 and below > 0
    received = 0
    for down, right in _SIDES:
        received += state_at(states, row + down, column + right) == RECEIVED
    least = RECEIVED if bridged or received >= 2 else PAINTED
    return (
        above if bridged else int(state_at(states, row - 1, column) >= least),
        below if bridged else int(state_at(states, row + 1, column) >= least),
        int(state_at(states, row, column - 1) >= least),
        int(state_at(states, row, column + 1) >= least),
    )


@kernel
def _paint_plane(plane: np.ndarray, states: np.ndarray, order: np.ndarray, given: np.ndarray, sums: np.ndarray) -> None:
    _, height, width = given.shape
    totals, weights = sums[0], sums[1]
    for index in range(len(order)):
        row, column, block = order[index, 0], order[index, 1], given[index]
        top, left = row * height, column * width
        for y in range(height):
            for x in range(width):
                totals[y, x] = weights[y, x] = 0
        above, below, before, after = _sources(states, row, column)
        _add_columns(plane, top, left, above, below, block, totals, weights)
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
    above: int,
    below: int,
    given: np.ndarray,
    totals: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The terms of (1) for the known samples at both ends of each vertical run of unpainted ones."""
    height, width = given.shape
    for x in range(width):
        start = -1 - max(above - 1, 0) * height
        for stop in range(height + 1):
            if stop < height and given[stop, x] == UNPAINTED:
                continue
            end = stop if stop < height else max(below, 1) * height
            if start >= 0 or above:
                sample = given[start, x] if start >= 0 else plane[top + start, left + x]
                for y in range(max(start + 1, 0), stop):
                    totals[y, x] += (end - y) * sample
                    weights[y, x] += end - y
            if stop < height or below:
                sample = given[end, x] if stop < height else plane[top + end, left + x]
                for y in range(max(start + 1, 0), stop):
                    totals[y, x] += (y - start) * sample
                    weights[y, x] += y - start
            start = stop
