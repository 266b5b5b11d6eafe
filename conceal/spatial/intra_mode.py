"""Interpolation along the dominant direction of the neighbours' intra prediction modes.

Source: Kim, Jeong, Choi, Jeon, Kim and Jeong 2008, "Error Concealment Using Intra-Mode Information Included in
H.264/AVC-Coded Bitstream".

The received 4x4 blocks around a lost macroblock vote for their modes, each with its edge magnitude. The lines
that run from the winners in the winning direction are the edge region, which is interpolated along them. The
rest is the flat region, a weighted average that also uses the edge region.
"""

import numpy as np

from conceal.canvas import RECEIVED, Canvas
from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import BLOCK, BLOCKS_PER_MACROBLOCK, INTRA_DC, MACROBLOCK
from conceal.spatial.weighted import UNPAINTED, paint_around, state_at

MARGIN = 2  # samples added to each side of an edge's band
# Table 1 as (down, right) in half samples, by mode: 90, 0, none, 45, 135, 112.5, 157.5, 67.5 and 22.5 degrees.
DIRECTIONS = np.array([(2, 0), (0, 2), (0, 0), (2, -2), (2, 2), (2, 1), (1, 2), (2, -1), (-1, 2)])
_SHALLOW_MODES = (6, 8)
# The four samples (y, x) of a block that lie across each mode's direction (figure 5).
_ACROSS = np.array(
    [
        [(1, 0), (1, 1), (1, 2), (1, 3)],
        [(0, 1), (1, 1), (2, 1), (3, 1)],
        [(0, 0), (0, 0), (0, 0), (0, 0)],
        [(0, 0), (1, 1), (2, 2), (3, 3)],
        [(3, 0), (2, 1), (1, 2), (0, 3)],
        [(2, 0), (2, 1), (1, 2), (1, 3)],
        [(0, 2), (1, 2), (2, 1), (3, 1)],
        [(1, 0), (1, 1), (2, 2), (2, 3)],
        [(0, 1), (1, 1), (2, 2), (3, 2)],
    ]
)
# The sixteen voters (figure 4), as (down, right) in blocks from the macroblock's first: four on each side, or
# eight above and eight below when both the left and the right macroblock are missing.
_VOTERS = np.array(
    [
        [place for i in range(4) for place in ((-1, i), (4, i), (i, -1), (i, 4))],
        [place for i in range(-2, 6) for place in ((-1, i), (4, i))],
    ]
)
_REACH = 2 * MACROBLOCK  # steps along a line, in luma samples, within which its ends are sought
_ONE = 16  # fixed point for places between samples


def paint(canvas: Canvas) -> None:
    states = canvas.states()
    modes, edges = find_edges(canvas)
    for plane in canvas.planes:
        height, width = plane.shape[0] // states.shape[0], plane.shape[1] // states.shape[1]
        steps = DIRECTIONS[modes] * (height, width)
        steps = steps * _ONE // np.maximum(np.abs(steps).max(axis=1, keepdims=True, initial=0), 1)
        region = edges[:, :: MACROBLOCK // height, :: MACROBLOCK // width]
        given = np.where(region, np.int32(0), np.int32(UNPAINTED))
        _interpolate_edges(plane, states, canvas.order, steps, given)
        paint_around(canvas, plane, given)


def find_edges(canvas: Canvas) -> tuple[np.ndarray, np.ndarray]:
    """For each of `canvas.order`: its dominant mode (DC for none), and its edge region as a 16x16 mask."""
    modes = np.empty(len(canvas.order), np.int64)
    edges = np.zeros((len(modes), MACROBLOCK, MACROBLOCK), np.bool_)
    votes = np.empty(len(DIRECTIONS), np.int64)
    _find_edges(canvas.planes[0], canvas.intra_modes, canvas.states(), canvas.order, votes, modes, edges)
    return modes, edges


@kernel
def _find_edges(
    luma: np.ndarray,
    intra_modes: np.ndarray,
    states: np.ndarray,
    order: np.ndarray,
    votes: np.ndarray,
    modes: np.ndarray,
    edges: np.ndarray,
) -> None:
    for index in range(len(order)):
        row, column = order[index, 0], order[index, 1]
        top, left = row * BLOCKS_PER_MACROBLOCK, column * BLOCKS_PER_MACROBLOCK
        no_sides = state_at(states, row, column - 1) != RECEIVED and state_at(states, row, column + 1) != RECEIVED
        voters = _VOTERS[1 if no_sides else 0]
        for mode in range(len(votes)):
            votes[mode] = 0
        for voter in range(len(voters)):
            y, x = top + voters[voter, 0], left + voters[voter, 1]
            mode = _mode_at(intra_modes, states, y, x)
            if not (no_sides and mode in _SHALLOW_MODES):
                votes[mode] += _edge_magnitude(luma, y * BLOCK, x * BLOCK, mode)
        dominant = INTRA_DC
        for mode in range(len(votes)):
            if votes[mode] > votes[dominant]:
                dominant = mode
        modes[index] = dominant
        for voter in range(len(voters) if dominant != INTRA_DC else 0):
            down, right = voters[voter, 0], voters[voter, 1]
            if _mode_at(intra_modes, states, top + down, left + right) == dominant:
                _mark_band(edges[index], down * BLOCK, right * BLOCK, dominant)


@inline
def _mode_at(intra_modes: np.ndarray, states: np.ndarray, y: int, x: int) -> int:
    """A received block's directional mode. Anything else, plane prediction included, counts as DC."""
    if state_at(states, y // BLOCKS_PER_MACROBLOCK, x // BLOCKS_PER_MACROBLOCK) != RECEIVED:
        return INTRA_DC
    mode = int(intra_modes[y, x])
    return mode if 0 <= mode < len(DIRECTIONS) else INTRA_DC


@inline
def _edge_magnitude(luma: np.ndarray, top: int, left: int, mode: int) -> int:
    """Equation 2."""
    if mode == INTRA_DC:
        return 0
    low, high = 1 << 16, 0
    for index in range(BLOCK):
        sample = luma[top + _ACROSS[mode, index, 0], left + _ACROSS[mode, index, 1]]
        low, high = min(low, sample), max(high, sample)
    return high - low


@inner
def _mark_band(edge: np.ndarray, top: int, left: int, mode: int) -> None:
    """Add the lines that pass through the block at (top, left), or within the margin of it (figure 6)."""
    down, right = DIRECTIONS[mode, 0], DIRECTIONS[mode, 1]
    middle = (BLOCK - 1) / 2
    half_width = middle * (abs(down) + abs(right)) + 2 * MARGIN  # in half samples, like the directions
    for y in range(MACROBLOCK):
        for x in range(MACROBLOCK):
            edge[y, x] |= abs((x - left - middle) * down - (y - top - middle) * right) <= half_width


@kernel
def _interpolate_edges(
    plane: np.ndarray, states: np.ndarray, order: np.ndarray, steps: np.ndarray, given: np.ndarray
) -> None:
    """Equation 3 for each sample not marked UNPAINTED. One whose line lacks a received end joins those."""
    _, height, width = given.shape
    for index in range(len(order)):
        down, right = steps[index, 0], steps[index, 1]
        for y in range(height):
            for x in range(width):
                if given[index, y, x] == UNPAINTED:
                    continue
                place_y, place_x = order[index, 0] * height + y, order[index, 1] * width + x
                p0, d0 = _line_end(plane, states, place_y, place_x, -down, -right)
                p1, d1 = _line_end(plane, states, place_y, place_x, down, right)
                given[index, y, x] = int((d1 * p0 + d0 * p1) / (d0 + d1) + 0.5) if d0 and d1 else UNPAINTED


@inner
def _line_end(plane: np.ndarray, states: np.ndarray, y: int, x: int, down: int, right: int) -> tuple[float, int]:
    """The first received value on a line from (y, x), and its distance in steps; zeros if there is none."""
    per_row, per_column = states.shape[0] / plane.shape[0], states.shape[1] / plane.shape[1]
    for distance in range(1, int(_REACH / (MACROBLOCK * min(per_row, per_column))) + 1):
        fine_y, fine_x = y * _ONE + distance * down, x * _ONE + distance * right
        y0, x0, y1, x1 = fine_y // _ONE, fine_x // _ONE, -(-fine_y // _ONE), -(-fine_x // _ONE)
        if y0 < 0 or x0 < 0 or y1 >= plane.shape[0] or x1 >= plane.shape[1]:
            break
        first = states[int(y0 * per_row), int(x0 * per_column)]
        if first == RECEIVED and states[int(y1 * per_row), int(x1 * per_column)] == RECEIVED:
            share = (fine_y % _ONE + fine_x % _ONE) / _ONE  # a step is whole along one axis
            return (1 - share) * plane[y0, x0] + share * plane[y1, x1], distance
    return 0.0, 0
