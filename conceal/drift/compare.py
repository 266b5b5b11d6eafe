"""How the alternatives differ from a picture's macroblocks: the fusion networks' inputs."""

from typing import Any

import numpy as np

from conceal.auto.grid import COLUMN, ROW
from conceal.auto.search import grey_level
from conceal.drift.signs import ALTERNATIVES, HINTS, SIGNS, Contrast, Look
from conceal.jit import kernel
from conceal.kernels.blocks import fetch_linear, first_lanes, new_block
from conceal.kernels.lanes import LANES, load, maximum, rough_log2, shift, splat, store, total
from conceal.kernels.memory import aligned
from conceal.kernels.planes import Plane, read
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK, X, Y

DIFFERENCE = np.dtype([("mean", np.float32), ("variation", np.float32), ("examined", np.float32)])
_LOOKS, _CONTRASTS = len(Look), len(Contrast)
_FIRST_CONTRAST = HINTS + (1 + ALTERNATIVES) * _LOOKS
_SAMPLES = MACROBLOCK**2


def compare(
    lumas: np.ndarray, positions: np.ndarray, vectors: np.ndarray, hints: np.ndarray, has_second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Signs as float32 [batch, sign, lane], and DIFFERENCE records as [alternative, row + 1, column + 1].

    `lumas` are the picture's and the alternatives'. The first of those is displaced by `vectors[row, column]`.
    """
    signs = aligned((-(-len(positions) // LANES), SIGNS, LANES))
    signs[:] = 0
    differences = np.zeros((ALTERNATIVES, hints.shape[0] + 2, hints.shape[1] + 2), DIFFERENCE)
    _measure(lumas, positions, vectors, hints, has_second, signs, differences, new_block(), new_block(), new_block())
    for alternative in range(ALTERNATIVES):
        _look_around(positions, differences[alternative], _FIRST_CONTRAST + alternative * _CONTRASTS, signs)
    _compress(signs)
    return signs, differences


@inline
def fetch_alternative(
    planes: np.ndarray, alternative: int, vectors: np.ndarray, row: int, column: int, block: np.ndarray
) -> None:
    plane, moves = planes[1 + alternative], alternative == 0
    y = (row * MACROBLOCK + np.float64(vectors[row, column, Y]) * moves) / (1 << plane.shift_y)
    x = (column * MACROBLOCK + np.float64(vectors[row, column, X]) * moves) / (1 << plane.shift_x)
    fetch_linear(plane, y, x, MACROBLOCK >> plane.shift_y, block)


@kernel
def _measure(
    lumas: np.ndarray,
    positions: np.ndarray,
    vectors: np.ndarray,
    hints: np.ndarray,
    has_second: np.ndarray,
    signs: np.ndarray,
    differences: np.ndarray,
    own: np.ndarray,
    ring: np.ndarray,
    block: np.ndarray,
) -> None:
    scale = 1 / grey_level(lumas[0])
    for index in range(len(positions)):
        row, column = positions[index, ROW], positions[index, COLUMN]
        found = signs[index // LANES, :, index % LANES]
        for hint in range(HINTS):
            found[hint] = hints[row, column, hint]
        _fetch_with_ring(lumas[0], row * MACROBLOCK, column * MACROBLOCK, own, ring)
        _look(own, ring, scale, found[HINTS:])
        for alternative in range(1 + has_second[row, column]):
            fetch_alternative(lumas, alternative, vectors, row, column, block)
            _look(block, ring, scale, found[HINTS + (1 + alternative) * _LOOKS :])
            for y in range(MACROBLOCK):
                store(block, y, 0, load(block, y, 0) - load(own, y, 0))
            mean, variation, texture = _moments(block, scale)
            difference = differences[alternative, row + 1, column + 1]
            difference.mean, difference.variation, difference.examined = mean, variation, 1
            found[_FIRST_CONTRAST + alternative * _CONTRASTS + Contrast.TEXTURE.value] = texture


@inline
def _fetch_with_ring(plane: Plane, top: int, left: int, own: np.ndarray, ring: np.ndarray) -> None:
    """The ring's rows have the sample to the left in their first lane, and to the right in their last.

    The rows above and below follow. Every second row is enough for the sides.
    """
    first = first_lanes(1)
    for y in range(MACROBLOCK):
        store(own, y, 0, read(plane, top + y, left))
    for y in range(0, MACROBLOCK, 2):
        store(ring, y, 0, read(plane, top + y, left - 1) * first + read(plane, top + y, left + 1) * (1 - first))
    store(ring, MACROBLOCK, 0, read(plane, top - 1, left))
    store(ring, MACROBLOCK + 1, 0, read(plane, top + MACROBLOCK, left))


@inner
def _moments(block: np.ndarray, scale: float) -> tuple[float, float, float]:
    """The mean, the standard deviation, and the mean step between samples."""
    sums, squares, steps = splat(0), splat(0), splat(0)
    for y in range(0, MACROBLOCK, 2):
        upper, lower = load(block, y, 0), load(block, y + 1, 0)
        sums, squares = sums + upper + lower, squares + upper * upper + lower * lower
        steps += abs(upper - lower) + abs(upper - shift(upper, 1))
    mean = total(sums) / _SAMPLES
    return mean * scale, max(total(squares) / _SAMPLES - mean * mean, 0) ** 0.5 * scale, total(steps) / _SAMPLES * scale


@inner
def _look(block: np.ndarray, ring: np.ndarray, scale: float, found: np.ndarray) -> None:
    _, found[Look.CONTRAST.value], found[Look.TEXTURE.value] = _moments(block, scale)
    sides = splat(0)
    for y in range(0, MACROBLOCK, 2):
        sides += abs(load(block, y, 0) - load(ring, y, 0))
    before = abs(load(block, 0, 0) - load(ring, MACROBLOCK, 0)) + 2 * sides * first_lanes(1)
    after = abs(load(block, MACROBLOCK - 1, 0) - load(ring, MACROBLOCK + 1, 0))
    after += 2 * sides * (1 - first_lanes(LANES - 1))
    found[Look.EDGE_BEFORE.value] = total(before) * scale / (2 * MACROBLOCK)
    found[Look.EDGE_AFTER.value] = total(after) * scale / (2 * MACROBLOCK)


@inline
def _mean_of(first: Any, second: Any) -> float:
    return (first.mean + second.mean) / max(first.examined + second.examined, 1)


@kernel
def _look_around(positions: np.ndarray, differences: np.ndarray, start: int, signs: np.ndarray) -> None:
    overall = size = 0.0
    for index in range(len(positions)):
        mean = differences[positions[index, ROW] + 1, positions[index, COLUMN] + 1].mean
        overall, size = overall + min(max(mean, -8), 8) / len(positions), size + min(abs(mean), 8) / len(positions)
    for index in range(len(positions)):
        y, x = positions[index, ROW] + 1, positions[index, COLUMN] + 1
        found, own = signs[index // LANES, start:, index % LANES], differences[y, x]
        if not own.examined:
            continue
        sign = 1.0 if own.mean > 0 else -1.0
        means = variations = count = 0.0
        for down in range(-1, 2):
            for right in range(-1, 2):
                other = differences[y + down, x + right]
                means, variations, count = means + other.mean, variations + other.variation, count + other.examined
        found[Contrast.MEAN.value], found[Contrast.VARIATION.value] = abs(own.mean), own.variation
        found[Contrast.MEAN_BEFORE.value] = sign * _mean_of(differences[y - 1, x], differences[y, x - 1])
        found[Contrast.MEAN_AFTER.value] = sign * _mean_of(differences[y + 1, x], differences[y, x + 1])
        found[Contrast.MEAN_AROUND.value] = sign * means / count
        found[Contrast.VARIATION_AROUND.value] = variations / count
        found[Contrast.MEAN_OVERALL.value], found[Contrast.SIZE_OVERALL.value] = sign * overall, size


@kernel
def _compress(signs: np.ndarray) -> None:
    """Fine near zero, logarithmic beyond."""
    for batch in range(len(signs)):
        for sign in range(SIGNS):
            values = load(signs[batch], sign, 0)
            rising, falling = rough_log2(1 + 2 * maximum(values, 0)), rough_log2(1 + 2 * maximum(0 - values, 0))
            store(signs[batch], sign, 0, (rising - falling) * 0.25)
