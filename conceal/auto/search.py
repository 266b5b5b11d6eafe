"""Motion estimation by block matching, where the bitstream has no vectors: in intra pictures and macroblocks."""

from typing import Any

import numpy as np

from conceal.auto.flow import at, limit
from conceal.auto.grid import is_lost
from conceal.jit import kernel
from conceal.kernels.blocks import difference, fetch_linear, first_lanes
from conceal.kernels.lanes import LANES, Lanes
from conceal.kernels.planes import Plane
from conceal.parts import inline, inner

MEASURED_TRUST = 0.75
_COARSE_STEP, _FINE_STEP = 2.0, 0.25  # samples
_MAX_MOVES = 10
_PULL = 0.15  # grey levels of mean difference that a sample of distance from the seed costs
_SPARSE = 12  # far from the hole, about this many cells each way are enough for the camera's motion
_POOR_MATCH = 12.0  # grey levels
_SEED, _ZERO, _ABOVE, _LEFT = _PREDICTORS = (0, 1, 2, 3)  # the vectors from which a search may start


@inline
def grey_level(plane: Plane) -> float:
    """One step of an 8-bit sample, in this plane's units."""
    return (plane.peak + 1) / 256


@inner
def mismatch(plane: Plane, y: float, x: float, rows: int, mask: Lanes, target: np.ndarray, block: np.ndarray) -> float:
    """How `target` differs from the plane at (y, x). `mask` weighs the columns."""
    fetch_linear(plane, y, x, rows, block)
    return difference(target, block, rows, mask)


@inner
def descend(
    plane: Plane, y: float, x: float, step: float, rows: int, mask: Lanes, target: np.ndarray, block: np.ndarray
) -> tuple[float, float, float]:
    """A diamond search from (y, x) in ever smaller steps: the best position, and its cost."""
    start_y, start_x = y, x
    best, moves = mismatch(plane, y, x, rows, mask, target, block), 0
    while step >= _FINE_STEP and best > _PULL * _FINE_STEP:
        centre_y, centre_x = y, x
        for direction in range(4):
            sign = step if direction & 1 else -step
            try_y, try_x = (centre_y + sign, centre_x) if direction & 2 else (centre_y, centre_x + sign)
            cost = mismatch(plane, try_y, try_x, rows, mask, target, block)
            cost += _PULL * (abs(try_y - start_y) + abs(try_x - start_x))
            if cost < best:
                best, y, x = cost, try_y, try_x
        moves += 1
        if (y == centre_y and x == centre_x) or step < 1 or moves >= _MAX_MOVES:
            step /= 2
    return y, x, best


@kernel
def measure(
    planes: np.ndarray,
    times: tuple[float, float],
    lost: np.ndarray,
    cells: np.ndarray,
    size: int,
    seeds: np.ndarray,
    field: np.ndarray,
    target: np.ndarray,
    block: np.ndarray,
) -> None:
    """Fill the gaps in `field` by matching two luma planes, whose `times` are multiples of the field's span.

    A first time of 0 is the damaged picture itself, of which only received samples count.
    """
    current, reference = planes[0], planes[1]
    rows, own = min(size + 4, LANES) if times[0] else min(size, LANES), times[0] == 0
    span, step_between = times[1] - times[0], max(field.shape[0] // _SPARSE, 2)
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            cell, flow, seed = cells[row, column], field[row, column], seeds[row, column]
            sampled = row % step_between == 1 and column % step_between == 1
            if flow.trust or not (cell.near or sampled) or (own and not cell.whole):
                continue
            top, left = row * size + (size - rows) // 2, column * size + (size - LANES) // 2
            y, x = top + seed.y * times[0], left + seed.x * times[0]
            fetch_linear(current, y, x, rows, target)
            mask = _received_lanes(lost, top, left) if own else first_lanes(LANES)
            mask = mask / (rows * LANES * grey_level(current))
            best, best_y, best_x = np.inf, y, x
            for predictor in _PREDICTORS:
                guess_y, guess_x = _guess(field, seed, row, column, predictor)
                cost = mismatch(reference, y + guess_y * span, x + guess_x * span, rows, mask, target, block)
                if cost + (0.0 if predictor == _SEED else _PULL) < best:
                    best, best_y, best_x = cost, y + guess_y * span, x + guess_x * span
            step = _COARSE_STEP if best > _POOR_MATCH / 3 else 2 * _FINE_STEP
            best_y, best_x, best = descend(reference, best_y, best_x, step, rows, mask, target, block)
            flow.y, flow.x = limit((best_y - y) / span), limit((best_x - x) / span)
            flow.trust, flow.spread = MEASURED_TRUST / (1 + (best / _POOR_MATCH) ** 2), best / _POOR_MATCH


@inline
def _guess(field: np.ndarray, seed: Any, row: int, column: int, predictor: int) -> tuple[float, float]:
    if predictor == _ZERO:
        return 0.0, 0.0
    flow = at(field, row - 1, column) if predictor == _ABOVE else at(field, row, column - 1)
    if predictor == _SEED or not flow.trust:
        flow = seed
    return np.float64(flow.y), np.float64(flow.x)


@inline
def _received_lanes(lost: np.ndarray, top: int, left: int) -> Lanes:
    first = -left % LANES if is_lost(lost, top, left) else 0
    end = LANES - (left % LANES if is_lost(lost, top, left + LANES - 1) else 0)
    return first_lanes(end) - first_lanes(first)
