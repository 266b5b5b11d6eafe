"""Touching up a blended prediction: softer or sharper, brighter or darker, or given up for spatial interpolation.

Each correction is a *term*, added in an amount that the second network chooses for each macroblock.
"""

from typing import Any

import numpy as np

from conceal.auto.border import NO_EDGE, RECEIVED, RESIDUAL
from conceal.auto.grid import ABOVE, BELOW
from conceal.auto.obmc import MARGIN
from conceal.auto.site import CURRENT, Term
from conceal.jit import kernel
from conceal.kernels.blocks import convolve
from conceal.kernels.lanes import LANES, Lanes, lane_numbers, load, maximum, splat, store
from conceal.kernels.memory import aligned
from conceal.kernels.planes import Plane, read
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

TERMS = _SCRATCH = len(Term)  # one more table follows those of the terms
_SOFT = tuple(np.array([1, 1, 1, 1, 1, 0], np.float32) / 5)
_FAR = 1e4  # luma samples to an edge that is not there
# Rows of the scratch table: how far each edge reaches into each row of the macroblock.
_WIDE, _SHARP_FILL, _SOFT_FILL = range(3)


def new_terms() -> np.ndarray:
    return aligned((TERMS + 1, MACROBLOCK + 8, LANES))


@inline
def _along(
    ends: np.ndarray, edges: np.ndarray, lost: np.ndarray, row: int, column: int, side: int, kind: int, place: Lanes
) -> Lanes:
    """An edge's mean, running into those of the edges left and right. `place` is -0.5 to 0.5 across the macroblock."""
    own = edges[ends[row, column, side], column, side].means[kind]
    values = splat(own)
    for step in range(-1, 2, 2):
        other = column + step
        if 0 <= other < lost.shape[1] and lost[row, other] and ends[row, other, side] != NO_EDGE:
            values += (edges[ends[row, other, side], other, side].means[kind] - own) * maximum(place * step, 0)
    return values


@inner
def compute_terms(
    plane: Plane,
    lost: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    tone: Any,
    row: int,
    column: int,
    terms: np.ndarray,
) -> None:
    """Every term of one macroblock, as `terms[term, row]`. The blended prediction is in the plane."""
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    top, left = row * height, column * width
    convolve(plane, top, left, height, _SOFT, _SOFT, terms[Term.SOFT.value])
    for y in range(height):
        samples = read(plane, top + y, left)
        store(terms[Term.SOFT.value], y, 0, load(terms[Term.SOFT.value], y, 0) - samples)
        store(terms[Term.TONE.value], y, 0, tone.border.offset + tone.border.gain * (samples - tone.border.pivot))
        store(terms[Term.TREND.value], y, 0, tone.trend.offset + tone.trend.gain * (samples - tone.trend.pivot))
        store(terms[Term.SPATIAL.value], y, 0, tone.mean - samples)
        store(terms[Term.SHADE.value], y, 0, splat(0))
    rows = (lane_numbers() + 0.5) * (1 << plane.shift_y)
    first, last = ends[row, column, ABOVE], ends[row, column, BELOW]
    above = splat(_FAR) if first == NO_EDGE else rows + (row - first) * MACROBLOCK
    below = splat(_FAR) if last == NO_EDGE else (last + 1 - row) * MACROBLOCK - rows
    place, reach = (lane_numbers() + 0.5) / width - 0.5, terms[_SCRATCH]
    for side in range(2):
        if ends[row, column, side] == NO_EDGE:
            continue
        _fill_reach(below if side else above, above if side else below, reach)
        shade = _along(ends, edges, lost, row, column, side, RESIDUAL, place)
        level = _along(ends, edges, lost, row, column, side, RECEIVED, place)
        detail = load(edges[ends[row, column, side], column, side].line, 0, 0) - level
        for y in range(height):
            _add(terms[Term.SHADE.value], y, shade * reach[_WIDE, y])
            fill = detail * reach[_SHARP_FILL, y] + (level - tone.mean) * reach[_SOFT_FILL, y]
            _add(terms[Term.SPATIAL.value], y, fill)


@inline
def _fill_reach(distance: Lanes, opposite: Lanes, reach: np.ndarray) -> None:
    share = maximum(opposite, 0.5) / (distance + opposite)
    wide = 1 / (1 + distance / 32)
    store(reach, _WIDE, 0, share * wide * wide)
    store(reach, _SHARP_FILL, 0, share * wide * wide * wide)
    store(reach, _SOFT_FILL, 0, share / (1 + distance / 128))


@inline
def _add(table: np.ndarray, row: int, values: Lanes) -> None:
    store(table, row, 0, load(table, row, 0) + values)


@inline
def _corner(amounts: np.ndarray, lost: np.ndarray, row: int, column: int) -> Lanes:
    """The mean amounts of the lost macroblocks that meet at a macroblock's top left corner."""
    sums, count = splat(0), 0
    for y in range(max(row - 1, 0), min(row + 1, lost.shape[0])):
        for x in range(max(column - 1, 0), min(column + 1, lost.shape[1])):
            if lost[y, x]:
                sums, count = sums + load(amounts[y], x, 0), count + 1
    return sums / count


@kernel
def touch_up(
    planes: np.ndarray,
    lost: np.ndarray,
    wanted: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    tones: np.ndarray,
    amounts: np.ndarray,
    blended: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Add the terms to `blended`. `amounts[row, column, term]` are interpolated, so that no macroblock stands out."""
    plane, corners = planes[CURRENT], terms[_SCRATCH]
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    top_left, top_right, bottom_left, bottom_right = corners[0], corners[1], corners[2], corners[3]
    across = (lane_numbers() + 0.5) / width
    inside = maximum(0, width - lane_numbers()) / maximum(1, width - lane_numbers())
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            if not wanted[row, column]:
                continue
            compute_terms(plane, lost, ends, edges, tones[0], row, column, terms)
            for corner in range(4):
                store(corners, corner, 0, _corner(amounts, lost, row + corner // 2, column + corner % 2))
            area = blended[MARGIN + row * height :, MARGIN + column * width :]
            for term in range(TERMS):
                upper = (top_left[term] + (top_right[term] - top_left[term]) * across) * inside
                lower = (bottom_left[term] + (bottom_right[term] - bottom_left[term]) * across) * inside
                step = (lower - upper) / height
                amount = upper + 0.5 * step
                for y in range(height):
                    _add(area, y, load(terms[term], y, 0) * amount)
                    amount += step
