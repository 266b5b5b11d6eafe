"""The scene's own motion, where the coded vectors do not give it: in intra macroblocks, and where they stray."""

import numpy as np

from conceal.auto.flow import at
from conceal.drift.signs import Hint
from conceal.jit import kernel
from conceal.kernels.lanes import load, splat, store, total
from conceal.kernels.planes import Plane, read
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK, X, Y

_ROW_STEP = 2
_ROWS = MACROBLOCK // _ROW_STEP
_BETTER = 0.9  # of the best mismatch so far: what another vector must beat


@inline
def _median(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@kernel
def smooth(motion: np.ndarray, vectors: np.ndarray, hints: np.ndarray) -> None:
    """Give `vectors` the median of each of the field's and its four neighbours."""
    for row in range(motion.shape[0]):
        for column in range(motion.shape[1]):
            a, b = at(motion, row - 1, column), at(motion, row + 1, column)
            c, d, own = at(motion, row, column - 1), at(motion, row, column + 1), motion[row, column]
            x, y = _median(a.x, b.x, c.x, d.x, own.x), _median(a.y, b.y, c.y, d.y, own.y)
            vectors[row, column, X], vectors[row, column, Y] = x, y
            hints[row, column, Hint.DEVIATION.value] = abs(x - own.x) + abs(y - own.y)


@inline
def load_rows(plane: Plane, top: int, left: int, target: np.ndarray) -> None:
    """Those of a macroblock that `unlikeness` compares."""
    for y in range(_ROWS):
        store(target, y, 0, read(plane, top + y * _ROW_STEP, left))


@inner
def unlikeness(plane: Plane, top: int, left: int, target: np.ndarray, block: np.ndarray) -> float:
    """Of the patterns, and only a little of the brightness: that is where intra prediction goes wrong."""
    sums, rest = splat(0), splat(0)
    for y in range(_ROWS):
        store(block, y, 0, read(plane, top + y * _ROW_STEP, left) - load(target, y, 0))
        sums += load(block, y, 0)
    mean = total(sums) / (_ROWS * MACROBLOCK)
    for y in range(_ROWS):
        rest += abs(load(block, y, 0) - mean)
    return total(rest) / (_ROWS * MACROBLOCK) + 0.1 * abs(mean)


@kernel
def match(
    lumas: np.ndarray,
    wanted: np.ndarray,
    earlier: np.ndarray,
    vectors: np.ndarray,
    target: np.ndarray,
    block: np.ndarray,
) -> None:
    """Try the `earlier` picture's vector, those of the four neighbours, and none, in each `wanted` macroblock."""
    rows, columns = wanted.shape
    for row in range(rows):
        for column in range(columns):
            if not wanted[row, column]:
                continue
            top, left, own = row * MACROBLOCK, column * MACROBLOCK, vectors[row, column]
            load_rows(lumas[0], top, left, target)
            best = unlikeness(lumas[1], top + round(own[Y]), left + round(own[X]), target, block)
            for index, (down, right) in enumerate(((0, 0), (0, 0), (-1, 0), (0, -1), (1, 0), (0, 1))):
                other = earlier[row, column] if index == 0 else vectors[(row + down) % rows, (column + right) % columns]
                x, y = other[X] * (index != 1), other[Y] * (index != 1)
                if abs(x - own[X]) + abs(y - own[Y]) > 1:
                    cost = unlikeness(lumas[1], top + round(y), left + round(x), target, block)
                    if cost < _BETTER * best:
                        best, own[X], own[Y] = cost, x, y
