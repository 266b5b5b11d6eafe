"""Full search over whole-sample displacements, shared by the matching methods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conceal.jit import kernel
from conceal.motion import QUARTERS, Motion
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

FULL_RANGE = 25  # displacements from -25 to 24, as in Suh 2006
ABOVE, BELOW, LEFT, RIGHT = (-1, 0), (1, 0), (0, -1), (0, 1)


class Patch(NamedTuple):
    """A rectangle of the damaged picture, to be compared with the reference `down` and `right` of its own place."""

    top: int
    left: int
    height: int
    width: int
    down: int = 0
    right: int = 0


def border(row: int, column: int, side: tuple[int, int], lines: int) -> Patch:
    """The lines just outside a macroblock on one side."""
    (top, height), (left, width) = (
        {-1: (place - lines, lines), 0: (place, MACROBLOCK), 1: (place + MACROBLOCK, lines)}[step]
        for place, step in zip((row * MACROBLOCK, column * MACROBLOCK), side, strict=True)
    )
    return Patch(top, left, height, width)


def ready_sides(motion: Motion, row: int, column: int, sides: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(down, right) for down, right in sides if motion.is_ready(row + down, column + right)]


def best_match(
    motion: Motion,
    patches: Sequence[Patch],
    squared: bool,
    centre_qpel: np.ndarray | None = None,
    reach: int = FULL_RANGE,
) -> np.ndarray:
    """The vector with the least sum of squared or absolute differences; of equal ones, the nearest to the centre."""
    x, y = (0, 0) if centre_qpel is None else (round(float(part) / QUARTERS) for part in centre_qpel)
    costs = np.zeros((2 * reach, 2 * reach), np.float64)
    line = np.empty(2 * reach + MACROBLOCK, np.float64)
    for patch in patches:
        _add_costs(motion.samples, motion.reference, patch, y - reach, x - reach, squared, line, costs)
    downs, rights = (places - reach for places in np.nonzero(costs == costs.min()))
    nearest = np.argmin(downs * downs + rights * rights)
    return QUARTERS * np.array([x + rights[nearest], y + downs[nearest]])


def settle(motion: Motion, row: int, column: int, vector_qpel: np.ndarray) -> None:
    """Assign a vector, and put the block that it points at into `motion.samples` for later macroblocks to match."""
    motion.assign(row, column, vector_qpel)
    x, y = (round(float(part) / QUARTERS) for part in vector_qpel)
    _copy_block(motion.samples, motion.reference, row * MACROBLOCK, column * MACROBLOCK, y, x)


@inline
def _clamped(plane: np.ndarray, y: int, x: int) -> int:
    return plane[min(max(y, 0), plane.shape[0] - 1), min(max(x, 0), plane.shape[1] - 1)]


@kernel
def _copy_block(samples: np.ndarray, reference: np.ndarray, top: int, left: int, down: int, right: int) -> None:
    for y in range(top, top + MACROBLOCK):
        for x in range(left, left + MACROBLOCK):
            samples[y, x] = _clamped(reference, y + down, x + right)


@kernel
def _add_costs(
    samples: np.ndarray,
    reference: np.ndarray,
    patch: Patch,
    first_down: int,
    first_right: int,
    squared: bool,
    line: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Each line of the reference is fetched once, and compared with every row of the patch that can meet it."""
    count = len(costs)
    top, left = patch.top + patch.down + first_down, patch.left + patch.right + first_right
    for offset in range(count + patch.height - 1):
        for x in range(count + patch.width - 1):
            line[x] = _clamped(reference, top + offset, left + x)
        for y in range(max(0, offset - count + 1), min(patch.height, offset + 1)):
            for x in range(patch.width):
                _add_differences(float(samples[patch.top + y, patch.left + x]), line[x:], squared, costs[offset - y])


@inner
def _add_differences(sample: float, line: np.ndarray, squared: bool, costs: np.ndarray) -> None:
    for index in range(len(costs)):
        difference = abs(sample - line[index])
        costs[index] += difference * difference if squared else difference
