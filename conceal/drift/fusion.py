"""Mixes a picture's cells with three alternatives, band by band, in the shares that a fitted network advises."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from conceal.auto.search import grey_level
from conceal.drift import unet
from conceal.drift.compare import compare, difference_of, expanded, halves, load_cells, new_samples
from conceal.drift.signs import ALTERNATIVES, CELLS, SIGNS, Band, Hint
from conceal.drift.state import NO_SYNTAX, UNCHANGED, Correction
from conceal.jit import kernel
from conceal.kernels.blocks import fetch, fetch_linear, first_lanes, new_block
from conceal.kernels.lanes import Lanes, exponential, greatest, load, maximum, slide, splat, store, total
from conceal.kernels.planes import Plane, describe, read, write
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK, Picture, X, Y

BANDS = len(Band)
_SHARES = (1 + ALTERNATIVES) * BANDS  # one vector: the picture's own for each band, then each alternative's
_HALF = _SHARES // 2


class Fusion:
    """`pictures` are the one to correct and its alternatives. `wanted` macroblocks are read, and `free` ones change."""

    def __init__(self, pictures: Sequence[Picture], wanted: np.ndarray, free: np.ndarray, hints: np.ndarray) -> None:
        self.pictures, self.free = pictures, free & wanted
        self.leaning: np.ndarray | None = None  # [row, column, picture]: is added to the network's scores
        self._planes = describe(pictures).T.copy()
        rows, columns = (np.flatnonzero(wanted.any(axis=axis)) for axis in (1, 0))
        self.corner = int(rows[0]), int(columns[0])  # the macroblock with which the maps begin
        height, width = (-(-(used[-1] + 1 - used[0]) * CELLS // unet.GRAIN) * unet.GRAIN for used in (rows, columns))
        self.signs = unet.new_map(height, width, SIGNS)
        self.signs[:] = 0
        compare(self._planes, wanted, hints, self.corner, self.signs, new_samples())

    def apply(
        self, model: dict[str, np.ndarray], network: str, least_share: float, reach: float = np.inf
    ) -> Correction:
        """A cell's luma changes by at most `reach` times its expected error."""
        shares, picture = unet.run(self.signs, model, network)[unet.OUTPUT], self.pictures[0]
        if self.leaning is not None:
            leaning = self.leaning[self.corner[0] :, self.corner[1] :].repeat(CELLS, 0).repeat(CELLS, 1)
            leaning = leaning[: len(shares) - 2, : shares.shape[1] - 2]
            shares[1 : 1 + len(leaning), 1 : 1 + leaning.shape[1]] += leaning.repeat(BANDS, 2)
        to_shares(unet.table(shares), least_share)
        _hold_back(self.signs, reach, shares)
        added = tuple(np.full(plane.shape, UNCHANGED, np.uint16) for plane in picture.planes)
        samples, size = Picture(added, picture.time, NO_SYNTAX, bit_depth=16), np.zeros(self.free.shape, np.float32)
        _mix(self._planes, describe([samples])[0], self.free, self.corner, shares, size, new_samples(), new_block())
        return Correction(samples, size)


def take_back(picture: Picture, correction: Correction, vectors: np.ndarray, wanted: np.ndarray) -> None:
    """From the `wanted` macroblocks, which have inherited a reference's correction along the `vectors`."""
    _take_back(describe([picture, correction.samples]).T.copy(), vectors, wanted, new_block())


def gathered(sources: Sequence[Picture], choices: np.ndarray, wanted: np.ndarray) -> Picture:
    """A picture whose `wanted` macroblocks are each from a source of their own, as CHOICE records say."""
    result = replace(sources[0], planes=tuple(np.empty(plane.shape, plane.dtype) for plane in sources[0].planes))
    _gather(describe([result, *sources]).T.copy(), choices, wanted, new_block())
    return result


@inner
def _fetch_moved(plane: Plane, row: int, column: int, down: float, right: float, block: np.ndarray) -> None:
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    y, x = (
        row * height + np.float64(down) / (1 << plane.shift_y),
        column * width + np.float64(right) / (1 << plane.shift_x),
    )
    if plane.shift_x and (down or right):
        fetch_linear(plane, y, x, height, block)
    else:
        fetch(plane, y, x, height, block)


@kernel
def _gather(planes: np.ndarray, choices: np.ndarray, wanted: np.ndarray, block: np.ndarray) -> None:
    for index in range(len(planes)):
        target = planes[index, 0]
        height, width = MACROBLOCK >> target.shift_y, MACROBLOCK >> target.shift_x
        for row in range(wanted.shape[0]):
            for column in range(wanted.shape[1]):
                if wanted[row, column]:
                    choice = choices[row, column]
                    _fetch_moved(planes[index, 1 + choice.source], row, column, choice.y, choice.x, block)
                    for y in range(height):
                        write(target, row * height + y, column * width, load(block, y, 0), width)


@kernel
def _take_back(planes: np.ndarray, vectors: np.ndarray, wanted: np.ndarray, block: np.ndarray) -> None:
    for index in range(len(planes)):
        target = planes[index, 0]
        height, width = MACROBLOCK >> target.shift_y, MACROBLOCK >> target.shift_x
        for row in range(wanted.shape[0]):
            for column in range(wanted.shape[1]):
                if wanted[row, column]:
                    _fetch_moved(planes[index, 1], row, column, vectors[row, column, Y], vectors[row, column, X], block)
                    for y in range(height):
                        values = read(target, row * height + y, column * width) - (load(block, y, 0) - UNCHANGED)
                        write(target, row * height + y, column * width, values, width)


@inline
def _normalised(values: Lanes) -> Lanes:
    """So that each band's shares sum to 1."""
    pairs = values + slide(values, values, _HALF)
    return values / (pairs + slide(pairs, pairs, BANDS))


@kernel
def to_shares(scores: np.ndarray, least_share: float) -> None:
    """A softmax in each band, so that no error can feed on itself. Small shares would add up, picture by picture."""
    for row in range(len(scores)):
        for at in range(0, scores.shape[1], _SHARES):
            values = load(scores, row, at)
            peaks = maximum(values, slide(values, values, _HALF))
            values = _normalised(exponential(values - maximum(peaks, slide(peaks, peaks, BANDS))))
            store(scores, row, at, _normalised(maximum(values - least_share, 0)))


@kernel
def _hold_back(signs: np.ndarray, reach: float, shares: np.ndarray) -> None:
    for row in range(len(shares)):
        for column in range(shares.shape[1]):
            own, change = shares[row, column], 0.0
            for alternative in range(ALTERNATIVES):
                mean, detail = own[(1 + alternative) * BANDS], own[(1 + alternative) * BANDS + 1]
                if mean or detail:
                    size, variation = difference_of(signs[row, column], alternative)
                    change += mean * size + detail * variation
            allowed = reach * expanded(signs[row, column, Hint.DOUBT.value]) if change else 0.0
            if change > allowed:
                store(shares[row], column, 0, load(shares[row], column, 0) * (allowed / change))


@kernel
def _mix(
    planes: np.ndarray,
    added: np.ndarray,
    wanted: np.ndarray,
    corner: Any,
    shares: np.ndarray,
    change: np.ndarray,
    samples: np.ndarray,
    block: np.ndarray,
) -> None:
    for row in range(wanted.shape[0]):
        for column in range(wanted.shape[1]):
            for cell_row in range(row * CELLS, (row + wanted[row, column]) * CELLS):
                at = 1 + (column - corner[1]) * CELLS
                pair = shares[1 + cell_row - corner[0] * CELLS, at : at + CELLS]
                if greatest((load(pair, 0, 0) + load(pair, 1, 0)) * (1 - first_lanes(BANDS))) > 0:
                    for index in range(len(planes)):
                        own = pair[:, Band.CHROMA_MEAN.value if index else Band.MEAN.value :]
                        load_cells(planes[index], cell_row, column, samples)
                        change[row, column] += _mix_pair(
                            planes[index, 0], added[index], cell_row, column, own, samples, block
                        )


@inline
def _mix_pair(
    plane: Plane, added: Plane, cell_row: int, column: int, shares: np.ndarray, samples: np.ndarray, block: np.ndarray
) -> float:
    """Two cells side by side. Each picture's `shares` begin with that of the mean, and then that of the detail."""
    height, width = MACROBLOCK // CELLS >> plane.shift_y, MACROBLOCK >> plane.shift_x
    first, offset = first_lanes(width // CELLS), splat(0)
    for y in range(height):
        store(block, y, 0, splat(0))
    for alternative in range(1, 1 + ALTERNATIVES):
        left, right, sums = shares[0, alternative * BANDS :], shares[1, alternative * BANDS :], splat(0)
        if left[0] + left[1] + right[0] + right[1] == 0:
            continue
        detail = right[1] + first * (left[1] - right[1])
        for y in range(height):
            difference = load(samples[alternative], y, 0) - load(samples[0], y, 0)
            store(block, y, 0, load(block, y, 0) + difference * detail)
            sums += difference
        means = halves(sums * (CELLS / (height * width)), width)
        offset += first * (means[0] * (left[0] - left[1])) + (1 - first) * (means[1] * (right[0] - right[1]))
    moved = splat(0)
    for y in range(height):
        step = load(block, y, 0) + offset
        write(plane, cell_row * height + y, column * width, load(samples[0], y, 0) + step, width)
        write(added, cell_row * height + y, column * width, step + UNCHANGED, width)
        moved += maximum(abs(step) - 0.49, 0)  # less is lost in rounding
    return total(moved * first_lanes(width)) / (MACROBLOCK * MACROBLOCK * grey_level(plane))
