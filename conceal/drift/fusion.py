"""Moves a picture's macroblocks towards two alternatives, band by band, as far as a fitted network advises."""

from collections.abc import Sequence

import numpy as np

from conceal.auto import network
from conceal.auto.grid import COLUMN, ROW
from conceal.drift.compare import compare, fetch_alternative
from conceal.drift.signs import ALTERNATIVES, GAINS, Band, Hint
from conceal.jit import kernel
from conceal.kernels.blocks import first_lanes
from conceal.kernels.lanes import LANES, Lanes, load, shift, splat, store, total
from conceal.kernels.memory import aligned
from conceal.kernels.planes import describe, read, write
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK, Picture

_BANDS = len(Band)
_LEAST_CHANGE = 0.5  # grey levels: less is lost in rounding


class Fusion:
    """`pictures` are the one to correct and its alternatives, of which the first is displaced by `vectors`."""

    def __init__(
        self,
        pictures: Sequence[Picture],
        wanted: np.ndarray,
        vectors: np.ndarray,
        hints: np.ndarray,
        has_second: np.ndarray,
    ) -> None:
        self.pictures, self.vectors, self.hints = pictures, vectors, hints
        self.planes = describe(pictures).T.copy()
        self.positions = np.ascontiguousarray(np.argwhere(wanted))
        self.signs, self.differences = compare(self.planes[0], self.positions, vectors, hints, has_second)

    def advice(self, model: dict[str, np.ndarray], name: str) -> np.ndarray:
        """The gains that a network sets, as float32 [position, alternative * band]."""
        outputs = network.regress(self.signs, model, name)[:, :GAINS]
        return limited(outputs.transpose(0, 2, 1).reshape(-1, GAINS)[: len(self.positions)])

    def apply(self, gains: np.ndarray, doubt: np.ndarray, reach: float = np.inf) -> np.ndarray:
        """Change the picture, by at most `reach` times its expected error, and its `doubt`. Returns where."""
        gains, changed = np.ascontiguousarray(gains, np.float32), np.zeros(doubt.shape, bool)
        _settle(self.positions, gains, self.differences, self.hints, reach, doubt, changed)
        for planes in self.planes:
            _move(planes, self.positions, self.vectors, gains, new_bands())
        return changed


def limited(outputs: np.ndarray) -> np.ndarray:
    """A network's outputs as gains. Each band stays a mean of the three pictures', so no error can feed on itself."""
    gains = outputs.clip(0, 1)
    sums = np.maximum(gains[:, :_BANDS] + gains[:, _BANDS:], 1)
    return gains / np.concatenate([sums, sums], axis=1)


def new_bands() -> np.ndarray:
    return aligned((GAINS + 1, MACROBLOCK + 1, LANES))


@kernel
def _settle(
    positions: np.ndarray,
    gains: np.ndarray,
    differences: np.ndarray,
    hints: np.ndarray,
    reach: float,
    doubt: np.ndarray,
    changed: np.ndarray,
) -> None:
    """Cut back the gains that go too far, drop those that change nothing, and mix the doubts as the samples."""
    for index in range(len(positions)):
        row, column = positions[index, ROW], positions[index, COLUMN]
        for alternative in range(ALTERNATIVES):
            own = gains[index, alternative * _BANDS :]
            difference = differences[alternative, row + 1, column + 1]
            detail = (own[Band.COARSE.value] + own[Band.FINE.value]) / 2
            change = own[Band.MEAN.value] * abs(difference.mean) + detail * difference.variation
            allowed = min(change, reach * (hints[row, column, Hint.DOUBT.value] + 1e-6))
            kept = 0.0 if allowed < _LEAST_CHANGE else allowed / change
            for band in range(_BANDS):
                own[band] *= kept
            if kept:
                changed[row, column] = True
                share = allowed / (abs(difference.mean) + difference.variation)
                other = hints[row, column, Hint.FIRST_DOUBT.value + alternative] ** 2
                doubt[row, column] = share * other + max(1 - share, 0) * doubt[row, column]


@inline
def _across(values: Lanes) -> Lanes:
    values = values + shift(values, -1) * 0.5 + shift(values, 1) * 0.5
    return values + shift(values, -2) * 0.5 + shift(values, 2) * 0.5


@inner
def split_bands(
    planes: np.ndarray, alternative: int, vectors: np.ndarray, row: int, column: int, bands: np.ndarray
) -> None:
    """The alternative less the picture, in the three tables from `bands[alternative * 3]` on."""
    plane, first = planes[0], alternative * _BANDS
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    means, coarse, fine = (
        bands[first + Band.MEAN.value],
        bands[first + Band.COARSE.value],
        bands[first + Band.FINE.value],
    )
    fetch_alternative(planes, alternative, vectors, row, column, fine)
    sums = splat(0)
    for y in range(height):
        difference = load(fine, y, 0) - read(plane, row * height + y, column * width)
        store(fine, y, 0, difference)
        store(means, y, 0, _across(difference))
        sums += difference
    mean = splat(total(sums * first_lanes(width)) / (height * width))
    for y in range(height):
        near = load(means, max(y - 1, 0), 0) + load(means, min(y + 1, height - 1), 0) + load(means, y, 0)
        far = load(means, max(y - 2, 0), 0) + load(means, min(y + 2, height - 1), 0)
        store(coarse, y, 0, (near + far) * (1 / 20) - mean)
    for y in range(height):
        store(means, y, 0, mean)
        store(fine, y, 0, load(fine, y, 0) - load(coarse, y, 0) - mean)


@kernel
def _move(planes: np.ndarray, positions: np.ndarray, vectors: np.ndarray, gains: np.ndarray, bands: np.ndarray) -> None:
    plane, sums = planes[0], bands[GAINS]
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    for index in range(len(positions)):
        row, column, changed = positions[index, ROW], positions[index, COLUMN], False
        own = gains[index]
        for first in range(0, GAINS, _BANDS):
            if own[first] + own[first + 1] + own[first + 2] == 0:
                continue
            split_bands(planes, first // _BANDS, vectors, row, column, bands)
            for y in range(height):
                values = load(sums, y, 0) if changed else read(plane, row * height + y, column * width)
                for band in range(first, first + _BANDS):
                    values += load(bands[band], y, 0) * own[band]
                store(sums, y, 0, values)
            changed = True
        for y in range(height if changed else 0):
            write(plane, row * height + y, column * width, load(sums, y, 0), width)
