"""How the alternatives differ from a picture's cells: the fusion networks' inputs."""

import math
from typing import Any

import numpy as np

from conceal.auto.search import grey_level
from conceal.drift.signs import ALTERNATIVES, CELLS, HINTS, SIGNS, Contrast, Look
from conceal.jit import kernel
from conceal.kernels.blocks import first_lanes
from conceal.kernels.lanes import LANES, Lanes, load, maximum, rough_log2, shift, splat, store, total
from conceal.kernels.memory import aligned
from conceal.kernels.planes import Plane, holds_bytes, read, read_bytes
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

_SIDE = MACROBLOCK // CELLS
_CONTRASTS, _FIRST_CONTRAST = len(Contrast), HINTS + len(Look)
_ROW_STEP = 2  # every second row tells enough


@inline
def halves(values: Lanes, width: int) -> tuple[float, float]:
    """The sums of the left and the right cell, in a macroblock that is `width` samples wide."""
    left = first_lanes(width // CELLS)
    return total(values * left), total(values * (first_lanes(width) - left))


@inline
def _put(pair: np.ndarray, sign: int, values: Lanes, scale: float) -> None:
    left, right = halves(values, MACROBLOCK)
    pair[0, sign], pair[1, sign] = left * scale, right * scale


@inline
def _deviation(square: float, mean: float) -> float:
    return math.sqrt(max(square - mean * mean, 0))


@inner
def load_cells(planes: np.ndarray, cell_row: int, column: int, samples: np.ndarray) -> None:
    """A macroblock's upper or lower two cells in one plane of each picture, as `samples[picture, row]`."""
    height = _SIDE >> planes[0].shift_y
    top, left = cell_row * height, column * MACROBLOCK >> planes[0].shift_x
    for index in range(len(planes)):
        plane, rows = planes[index], samples[index]
        if holds_bytes(plane, top, left, height, LANES):
            for y in range(height):
                store(rows, y, 0, read_bytes(plane, top + y, left))
        else:
            for y in range(height):
                store(rows, y, 0, read(plane, top + y, left))


def new_samples() -> np.ndarray:
    return aligned((1 + ALTERNATIVES, _SIDE, LANES))


@kernel
def compare(
    planes: np.ndarray, wanted: np.ndarray, hints: np.ndarray, corner: Any, signs: np.ndarray, samples: np.ndarray
) -> None:
    """Fill in a zeroed map, whose first cell is in the macroblock at `corner`. `planes` are [plane, picture]."""
    level = grey_level(planes[0, 0])
    for row in range(wanted.shape[0]):
        for column in range(wanted.shape[1]):
            for cell_row in range(row * CELLS, (row + wanted[row, column]) * CELLS):
                at = 1 + (column - corner[1]) * CELLS
                pair = signs[1 + cell_row - corner[0] * CELLS, at : at + CELLS]
                for hint in range(HINTS):
                    pair[0, hint] = pair[1, hint] = hints[row, column, hint]
                for index in range(len(planes)):
                    load_cells(planes[index], cell_row, column, samples)
                    if index == 0:
                        _look(planes[0, 0], cell_row * _SIDE, column * MACROBLOCK, samples[0], pair)
                    for alternative in range(ALTERNATIVES):
                        found = pair[:, _FIRST_CONTRAST + alternative * _CONTRASTS :]
                        if index == 0:
                            _contrast(samples, alternative, level, found)
                        else:
                            _tint(planes[index, 0], samples[0], samples[1 + alternative], level, found)
                _compress(pair)


@inline
def _look(plane: Plane, top: int, left: int, rows: np.ndarray, pair: np.ndarray) -> None:
    level = grey_level(plane)
    sums, squares, steps, sides = splat(0), splat(0), splat(0), splat(0)
    for y in range(0, _SIDE, _ROW_STEP):
        own = load(rows, y, 0)
        sums, squares = sums + own, squares + own * own
        steps += abs(own - load(rows, y + 1, 0)) + abs(own - shift(own, 1))
        sides += abs(own - read(plane, top + y, left - 1))
    scale = _ROW_STEP / (_SIDE * _SIDE * level)
    _put(pair, HINTS + Look.LEVEL.value, sums, scale)
    _put(pair, HINTS + Look.CONTRAST.value, squares, scale / level)
    _put(pair, HINTS + Look.TEXTURE.value, steps, scale)
    sides *= first_lanes(1) + first_lanes(_SIDE + 1) - first_lanes(_SIDE)
    above = abs(load(rows, 0, 0) - read(plane, top - 1, left))
    _put(pair, HINTS + Look.EDGE.value, above + sides * _ROW_STEP, 1 / (_SIDE * level))
    for side in range(CELLS):
        look = pair[side, HINTS:]
        look[Look.CONTRAST.value] = _deviation(look[Look.CONTRAST.value], look[Look.LEVEL.value])
        look[Look.LEVEL.value] = (look[Look.LEVEL.value] - 128) / 128


@inline
def _contrast(samples: np.ndarray, alternative: int, level: float, found: np.ndarray) -> None:
    own, other, following = samples[0], samples[1 + alternative], samples[1 + (alternative + 1) % ALTERNATIVES]
    sums, squares, steps, own_steps, apart = splat(0), splat(0), splat(0), splat(0), splat(0)
    for y in range(0, _SIDE, _ROW_STEP):
        upper, lower = load(other, y, 0), load(other, y + 1, 0)
        change, below = upper - load(own, y, 0), lower - load(own, y + 1, 0)
        sums, squares = sums + change + below, squares + change * change + below * below
        steps += abs(change - below) + abs(change - shift(change, 1))
        own_steps += abs(upper - lower) + abs(upper - shift(upper, 1))
        apart += abs(lower - load(following, y + 1, 0))
    scale = 1 / (_SIDE * _SIDE * level)
    _put(found, Contrast.MEAN.value, sums, scale)
    _put(found, Contrast.VARIATION.value, squares, scale / level)
    _put(found, Contrast.TEXTURE.value, steps, _ROW_STEP * scale)
    _put(found, Contrast.OWN_TEXTURE.value, own_steps, _ROW_STEP * scale)
    _put(found, Contrast.APART.value, apart, _ROW_STEP * scale)
    for side in range(CELLS):
        mean = found[side, Contrast.MEAN.value]
        found[side, Contrast.SIZE.value] = abs(mean)
        found[side, Contrast.VARIATION.value] = _deviation(found[side, Contrast.VARIATION.value], mean)


@inline
def _tint(plane: Plane, own: np.ndarray, other: np.ndarray, level: float, found: np.ndarray) -> None:
    height, width = _SIDE >> plane.shift_y, MACROBLOCK >> plane.shift_x
    sums, squares = splat(0), splat(0)
    for y in range(height):
        change = load(other, y, 0) - load(own, y, 0)
        sums, squares = sums + change, squares + change * change
    scale = CELLS / (height * width * level)
    means, mean_squares = halves(sums * scale, width), halves(squares * (scale / level), width)
    for side in range(CELLS):
        found[side, Contrast.TINT.value] += abs(means[side])
        found[side, Contrast.TINT_VARIATION.value] += _deviation(mean_squares[side], means[side])


@inline
def _compress(pair: np.ndarray) -> None:
    """Fine near zero and logarithmic beyond, on both sides."""
    for side in range(CELLS):
        for at in range(0, SIGNS, LANES):
            values = load(pair, side, at)
            above, below = rough_log2(1 + 2 * maximum(values, 0)), rough_log2(1 + 2 * maximum(0 - values, 0))
            store(pair, side, at, (above - below) * 0.25)


@inline
def expanded(sign: float) -> float:
    """About the value from which a sign was compressed."""
    return (16**sign - 1) / 2


@inline
def difference_of(signs: np.ndarray, alternative: int) -> tuple[float, float]:
    """An alternative's SIZE and VARIATION in a cell, in grey levels."""
    found = signs[_FIRST_CONTRAST + alternative * _CONTRASTS :]
    return expanded(found[Contrast.SIZE.value]), expanded(found[Contrast.VARIATION.value])
