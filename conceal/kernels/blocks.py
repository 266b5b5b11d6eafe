"""Fetching and comparing blocks, sixteen samples wide, at any position between samples.

A block is a float32 table from `new_block`. Positions are those of its top left sample, in the plane's own samples.
"""

import math

import numpy as np

from conceal.kernels.lanes import LANES, Lanes, lane_numbers, load, maximum, minimum, slide, splat, store, total
from conceal.kernels.memory import aligned
from conceal.kernels.planes import Plane, holds_bytes, read, read_bytes
from conceal.parts import inline, inner

MAX_ROWS = 64
TAPS = 6
TAPS_BEFORE = 2
PHASE_BITS = 5
PHASES = 1 << PHASE_BITS


def _lanczos_taps() -> np.ndarray:
    offsets = np.arange(TAPS) - TAPS_BEFORE - np.arange(PHASES)[:, None] / PHASES
    taps = np.round(np.sinc(offsets) * np.sinc(offsets / 3), 6)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_LANCZOS = _lanczos_taps()


def new_block() -> np.ndarray:
    return aligned((MAX_ROWS + TAPS, LANES))


@inline
def _across(low: Lanes, high: Lanes, taps: tuple) -> Lanes:
    even = low * taps[0] + slide(low, high, 2) * taps[2] + slide(low, high, 4) * taps[4]
    return even + (slide(low, high, 1) * taps[1] + slide(low, high, 3) * taps[3] + slide(low, high, 5) * taps[5])


@inner
def convolve(plane: Plane, y: int, x: int, rows: int, across: tuple, down: tuple, block: np.ndarray) -> None:
    """Filter a block with six float32 taps each way; the third tap lies on the sample itself."""
    top, left = y - TAPS_BEFORE, x - TAPS_BEFORE
    if holds_bytes(plane, top, left, rows + TAPS - 1, 2 * LANES):
        for row in range(rows + TAPS - 1):
            low, high = read_bytes(plane, top + row, left), read_bytes(plane, top + row, left + LANES)
            store(block, row, 0, _across(low, high, across))
    else:
        for row in range(rows + TAPS - 1):
            store(block, row, 0, _across(read(plane, top + row, left), read(plane, top + row, left + LANES), across))
    a, b, c, d, e = load(block, 0, 0), load(block, 1, 0), load(block, 2, 0), load(block, 3, 0), load(block, 4, 0)
    for row in range(rows):
        f = load(block, row + TAPS - 1, 0)
        store(block, row, 0, a * down[0] + b * down[1] + c * down[2] + d * down[3] + e * down[4] + f * down[5])
        a, b, c, d, e = b, c, d, e, f


@inline
def _taps(position: int) -> tuple:
    taps = _LANCZOS[position & (PHASES - 1)]
    return taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]


@inner
def fetch_linear(plane: Plane, y: float, x: float, rows: int, block: np.ndarray) -> None:
    """Bilinear interpolation: for chroma, and for matching."""
    top, left = math.floor(y), math.floor(x)
    down, right = splat(y - top), splat(x - left)
    plain = holds_bytes(plane, top, left, rows + 1, LANES + 1)
    above = splat(0)
    for row in range(rows + 1):
        if plain:
            first, second = read_bytes(plane, top + row, left), read_bytes(plane, top + row, left + 1)
        else:
            first, second = read(plane, top + row, left), read(plane, top + row, left + 1)
        below = first + (second - first) * right
        store(block, max(row - 1, 0), 0, above + (below - above) * down)
        above = below


@inner
def fetch(plane: Plane, y: float, x: float, rows: int, block: np.ndarray) -> None:
    """Six-tap Lanczos interpolation at the nearest 1/32 sample."""
    fine_y, fine_x = math.floor(y * PHASES + 0.5), math.floor(x * PHASES + 0.5)
    top, left = fine_y >> PHASE_BITS, fine_x >> PHASE_BITS
    if (fine_y | fine_x) & (PHASES - 1):
        convolve(plane, top, left, rows, _taps(fine_x), _taps(fine_y), block)
    else:
        for row in range(rows):
            store(block, row, 0, read(plane, top + row, left))


@inline
def first_lanes(count: int) -> Lanes:
    """1 in the first `count` lanes and 0 in the rest."""
    return minimum(maximum(count - lane_numbers(), 0), 1)


@inline
def difference(first: np.ndarray, second: np.ndarray, rows: int, weights: Lanes) -> float:
    """The sum of absolute differences of two blocks, with a weight for each column."""
    sums = splat(0)
    for row in range(rows):
        sums += abs(load(first, row, 0) - load(second, row, 0))
    return total(sums * weights)
