"""How a blended prediction meets the received samples above and below each hole, in one plane."""

from typing import Any

import numpy as np

from conceal.auto.obmc import MARGIN
from conceal.auto.site import CURRENT, FIRST, SECOND
from conceal.jit import kernel
from conceal.kernels.blocks import first_lanes
from conceal.kernels.lanes import LANES, Lanes, load, shift, splat, store, total
from conceal.kernels.planes import Plane, read
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

RECEIVED, RESIDUAL = 0, 1
NO_EDGE = -1
_STATISTICS_STEP = 8  # rows

# The received side of one macroblock's edge. The residual is the received samples less the prediction of them.
EDGE = np.dtype(
    [("line", np.float32, (1, LANES)), ("means", np.float32, (2,)), ("miss", np.float32), ("contrast", np.float32)]
)
# A change of brightness is `offset + gain * (sample - pivot)`.
_CHANGE = np.dtype([("offset", np.float32), ("gain", np.float32), ("pivot", np.float32)])
TONE = np.dtype(
    [
        ("border", _CHANGE),  # that fits the residual along all edges
        ("trend", _CHANGE),  # from the second reference to the first
        ("miss", np.float32),  # means over all edges
        ("contrast", np.float32),
        ("mean", np.float32),  # of the received samples along them
    ]
)


@kernel
def find_ends(lost: np.ndarray, ends: np.ndarray) -> None:
    """For each lost macroblock, the first and last row of its vertical run; NO_EDGE at the picture's edge."""
    rows = lost.shape[0]
    for column in range(lost.shape[1]):
        for side in range(2):
            end = NO_EDGE
            for step in range(rows):
                row = rows - 1 - step if side else step
                ends[row, column, side] = end
                if not lost[row, column]:
                    end = row - 1 if side else row + 1


@kernel
def inspect(
    planes: np.ndarray, lost: np.ndarray, ends: np.ndarray, blended: np.ndarray, edges: np.ndarray, tones: np.ndarray
) -> None:
    """Fill `edges[row, column, side]` at the ends of runs, and `tones[0]`, from a plane and its two references."""
    plane, tone = planes[CURRENT], tones[0]
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    count = predicted = residual = square = product = miss = contrast = 0.0
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            for side in range(2 if lost[row, column] else 0):
                if ends[row, column, side] == row:
                    edge = edges[row, column, side]
                    _measure_edge(plane, blended, (row + side) * height + side - 1, 2 * side - 1, column * width, edge)
                    value, change = edge.means[RECEIVED] - edge.means[RESIDUAL], edge.means[RESIDUAL]
                    count, predicted, residual = count + 1, predicted + value, residual + change
                    square, product = square + value * value, product + value * change
                    miss, contrast = miss + edge.miss, contrast + edge.contrast
    mean, deviation = _statistics(planes[FIRST])
    older_mean, older_deviation = _statistics(planes[SECOND])
    stiffness = (plane.peak / 16) ** 2
    tone.trend.offset, tone.trend.pivot = mean - older_mean, mean
    tone.trend.gain = (deviation - older_deviation) * deviation / (deviation * deviation + stiffness / 16)
    share = 1 / max(count, 1)
    tone.border.offset, tone.border.pivot = residual * share, predicted * share
    tone.border.gain = (product - predicted * residual * share) / (square - predicted**2 * share + stiffness / share)
    tone.miss, tone.contrast = miss * share, contrast * share
    tone.mean = (predicted + residual) * share if count else mean


@inline
def _smoothed(values: Lanes, inside: Lanes) -> Lanes:
    """A three-tap blur that ignores the lanes beyond the macroblock."""
    after = shift(inside, 1)
    return values + (shift(values, -1) - values) * 0.25 + (shift(values, 1) - values) * after * 0.25


@inner
def _measure_edge(plane: Plane, blended: np.ndarray, y: int, outward: int, x: int, edge: Any) -> None:
    """Row `y` is the received one that touches the hole."""
    count = max(min(MACROBLOCK >> plane.shift_x, plane.width - x), 1)
    inside = first_lanes(count)
    near, far = read(plane, y, x), read(plane, y + outward, x)
    residual = 0.7 * (near - load(blended, MARGIN + y, MARGIN + x))
    residual = (residual + 0.3 * (far - load(blended, MARGIN + y + outward, MARGIN + x))) * inside
    store(edge.line, 0, 0, _smoothed(near, inside))
    edge.means[RECEIVED], edge.means[RESIDUAL] = total(near * inside) / count, total(residual) / count
    edge.miss, edge.contrast = total(abs(residual)) / count, total(abs(near - edge.means[RECEIVED]) * inside) / count


@inner
def _statistics(plane: Plane) -> tuple[float, float]:
    """The mean and standard deviation of some of a plane's rows."""
    count = first = second = 0.0
    for y in range(0, plane.height, max(_STATISTICS_STEP, plane.height // 32)):
        sums, squares = splat(0), splat(0)
        for x in range(0, plane.width, LANES):
            samples = read(plane, y, x)
            sums, squares, count = sums + samples, squares + samples * samples, count + LANES
        first, second = first + total(sums), second + total(squares)
    return first / count, max(second / count - (first / count) ** 2, 0) ** 0.5
