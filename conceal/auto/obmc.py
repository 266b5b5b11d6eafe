"""Overlapped block motion compensation (OBMC): each site adds its weighted predictions through a window that fades.

The windows of all cells sum to 1 at every sample, so the sum, `blended`, needs no dividing.
"""

from typing import Any

import numpy as np

from conceal.auto.candidates import compress
from conceal.auto.grid import COLUMN, MAX_OVERLAP, ROW, overlap_of
from conceal.auto.site import CURRENT, REFERENCES, Candidate, Outcome, Site, Trait
from conceal.jit import kernel
from conceal.kernels.blocks import fetch, fetch_linear
from conceal.kernels.lanes import (
    LANES,
    Lanes,
    greatest,
    lane_numbers,
    load,
    maximum,
    minimum,
    root,
    splat,
    store,
    total,
)
from conceal.kernels.memory import aligned
from conceal.kernels.planes import write
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK, X, Y

MARGIN = MAX_OVERLAP  # of `blended`, above and to the left of the picture
PICK = np.dtype(
    [("x", np.float32), ("y", np.float32), ("weight", np.float32), ("reference", np.int16), ("by_field", np.int16)]
)
_MERGE = 0.3  # samples: candidates this close are fetched once, at their mean
_FAST = 8.0  # samples


@kernel
def pick(sites: np.ndarray, second_time: float, least_weight: float, few: bool, picks: np.ndarray) -> None:
    """Reduce each site to the few fetches worth making, heaviest first. Those left over have no weight."""
    for index in range(len(sites)):
        site, chosen = sites[index], picks[index]
        if few:
            _damp_zero_vector(site)
        _sum_up(site)
        for slot in range(len(chosen)):
            if not _take_heaviest(site, second_time, least_weight if slot else -1.0, chosen[slot]):
                break


@inline
def _damp_zero_vector(site: Site) -> None:
    """In fast motion the other candidates split their weight, and the zero vector would win picks with a minority.

    Where it has a majority, as under a logo, it keeps it.
    """
    zero, usual = Candidate.ZERO.value, Candidate.LOCAL_UPDATE.value
    weight = site.weights[0, zero] + site.weights[1, zero]
    if weight < 0.5:
        kept = 1 / (1 + (site.vectors[X, usual] ** 2 + site.vectors[Y, usual] ** 2) / _FAST**2)
        for reference in range(REFERENCES):
            site.weights[reference, zero] *= kept
            store(site.weights, reference, 0, load(site.weights, reference, 0) / (1 - weight * (1 - kept)))


@inline
def _sum_up(site: Site) -> None:
    second, outcome = load(site.weights, 1, 0), site.outcome
    weights, x, y = load(site.weights, 0, 0) + second, load(site.vectors, X, 0), load(site.vectors, Y, 0)
    across, down = x - total(weights * x), y - total(weights * y)
    outcome[Outcome.DISPERSION.value] = compress(total(weights * root(across * across + down * down)))
    outcome[Outcome.SPEED.value] = compress(total(weights * root(x * x + y * y)))
    outcome[Outcome.BILATERAL.value] = total(weights * load(site.traits, Trait.BILATERAL.value, 0))
    outcome[Outcome.TEXTURE.value] = total(weights * load(site.traits, Trait.TEXTURE.value, 0))
    outcome[Outcome.OUTSIDE.value] = total(weights * load(site.traits, Trait.OUTSIDE.value, 0))
    outcome[Outcome.BREADTH.value] = 1 - total(weights * weights)
    outcome[Outcome.SECOND_SHARE.value] = total(second)


@inline
def _take_heaviest(site: Site, second_time: float, least_weight: float, chosen: Any) -> bool:
    peaks = greatest(load(site.weights, 0, 0)), greatest(load(site.weights, REFERENCES - 1, 0))
    reference, lane = np.int64(peaks[1] > peaks[0]), 0
    while lane < LANES - 1 and site.weights[reference, lane] < peaks[reference]:
        lane += 1
    x, y, weights = load(site.vectors, X, 0), load(site.vectors, Y, 0), load(site.weights, reference, 0)
    time = second_time if reference else 1.0
    apart = (abs(x - site.vectors[X, lane]) + abs(y - site.vectors[Y, lane])) * abs(time)
    taken = weights * minimum(maximum((_MERGE - apart) * 1e6, 0), 1)
    weight = total(taken)
    if weight <= least_weight:
        return False
    store(site.weights, reference, 0, weights - taken)
    chosen.x, chosen.y = total(taken * x) * time / weight, total(taken * y) * time / weight
    chosen.weight, chosen.reference = weight, reference
    return True


@inline
def window(start: int, size: int, overlap: int, first: bool, last: bool) -> Lanes:
    """Sixteen values of a cell's window along one axis. It does not fade towards the picture's edge."""
    position = lane_numbers() + (start + 0.5)
    rising = splat(1) if first else position / overlap
    falling = (size + overlap - position) * (1e6 if last else 1 / overlap)
    ramp = maximum(minimum(minimum(rising, falling), 1), 0)
    return ramp + 0.5 * ramp * (1 - ramp) * (2 * ramp - 1)


def new_blended(grid: tuple[int, ...], size: int) -> np.ndarray:
    """Uninitialised: only what lies under a site's window is ever used."""
    return aligned((grid[ROW] * size + 2 * MARGIN, grid[COLUMN] * size + 2 * MARGIN + LANES))


@kernel
def blend(
    planes: np.ndarray,
    sharp: bool,
    grid: tuple[int, int],
    size: int,
    positions: np.ndarray,
    band: tuple[int, int],
    picks: np.ndarray,
    most_picks: int,
    blended: np.ndarray,
    block: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Predict one plane around the cells at `positions`. `planes` are that plane of the two references.

    If any pick is by field, their fields follow, as from `with_fields`. Only the samples in the cell rows from
    `band[0]` up to `band[1]` are written.
    """
    shift_x, shift_y = planes[0].shift_x, planes[0].shift_y
    width, overlap_x = size >> shift_x, overlap_of(size) >> shift_x
    height, overlap_y = size >> shift_y, overlap_of(size) >> shift_y
    rows, upper, lower = height + overlap_y, band[0] * height, band[1] * height
    cleared = 0  # just ahead of the sums, to stay in the cache
    for index in range(len(positions)):
        while cleared < len(positions) and positions[cleared, ROW] <= positions[index, ROW] + 1:
            top = positions[cleared, ROW] * height - overlap_y // 2
            left = positions[cleared, COLUMN] * width - overlap_x // 2
            for row in range(max(upper - top, 0), min(lower - top, rows)):
                for start in range(0, width + overlap_x + LANES // 2, LANES):
                    store(blended, MARGIN + top + row, MARGIN + left + start, splat(0))
            cleared += 1
        cell_y, cell_x = positions[index, ROW], positions[index, COLUMN]
        top, left = cell_y * height - overlap_y // 2, cell_x * width - overlap_x // 2
        first, end = max(upper - top, 0), min(lower - top, rows)
        for start in range(0, width + overlap_x if first < end else 0, LANES):
            _mix(planes, sharp, picks[index, :most_picks], top + first, left + start, end - first, block, sums)
            across = window(start, width, overlap_x, cell_x == 0, cell_x == grid[COLUMN] - 1)
            for row in range(end - first):
                if row % LANES == 0:
                    store(block, 0, 0, window(first + row, height, overlap_y, cell_y == 0, cell_y == grid[ROW] - 1))
                y, x = MARGIN + top + first + row, MARGIN + left + start
                store(blended, y, x, load(blended, y, x) + load(sums, row, 0) * across * block[0, row % LANES])


@inner
def _mix(
    planes: np.ndarray,
    sharp: bool,
    picks: np.ndarray,
    top: int,
    left: int,
    rows: int,
    block: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(rows):
        store(sums, row, 0, splat(0))
    weights = 0.0
    for slot in range(len(picks)):
        weights += picks[slot].weight
    for slot in range(len(picks)):
        chosen = picks[slot]
        step, weight = 1 + chosen.by_field, splat(chosen.weight / weights)
        for parity in range(step if chosen.weight else 0):
            plane = planes[chosen.reference + REFERENCES * (chosen.by_field + parity)]
            y = top // step + np.float64(chosen.y) / (1 << plane.shift_y)
            x = left + np.float64(chosen.x) / (1 << plane.shift_x)
            if sharp:
                fetch(plane, y, x, rows // step, block)
            else:
                fetch_linear(plane, y, x, rows // step, block)
            for row in range(rows // step):
                at = row * step + parity
                store(sums, at, 0, load(sums, at, 0) + load(block, row, 0) * weight)


@kernel
def commit(planes: np.ndarray, wanted: np.ndarray, blended: np.ndarray) -> None:
    """Copy `blended` into the damaged picture's `wanted` macroblocks."""
    plane = planes[CURRENT]
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    for row in range(wanted.shape[0]):
        start = 0
        for end in range(wanted.shape[1] + 1):
            if end < wanted.shape[1] and wanted[row, end]:
                continue
            for y in range(row * height, (row + 1) * height if start < end else 0):
                for x in range(start * width, end * width, LANES):
                    write(plane, y, x, load(blended, MARGIN + y, MARGIN + x), end * width - x)
            start = end + 1
