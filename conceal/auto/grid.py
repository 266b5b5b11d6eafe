"""The grid of square cells on which motion is recovered, and where the received samples lie around each cell.

A cell's window is the cell and a margin around it. A *site* is a cell whose window touches a lost macroblock.
"""

import numpy as np

from conceal.jit import kernel
from conceal.kernels.lanes import LANES
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

MAX_OVERLAP = 16  # samples that the windows of adjacent cells share
RING = 4  # rows or columns of received samples that are matched beside a hole
SIDE_REACH = 2  # macroblocks
NEAR_SAMPLES = 24  # how far from a site a cell's motion is still used
ABOVE, BELOW, BESIDE = range(3)
NO_PROBE = 1 << 14

# A strip of received samples: lanes `first` to `end` of `rows` rows, `distance` samples from the cell's centre.
PROBE = np.dtype([(name, np.int32) for name in ("top", "left", "rows", "first", "end", "distance")])
CELL = np.dtype([("site", np.bool_), ("near", np.bool_), ("whole", np.bool_), ("lost", np.bool_)])


def survey(lost: np.ndarray, size: int) -> np.ndarray:
    """CELL records for cells of `size` samples."""
    cells = np.zeros([-(-count * MACROBLOCK // size) for count in lost.shape], CELL)
    _survey(lost, size, cells)
    return cells


@inline
def overlap_of(size: int) -> int:
    return min(size, MAX_OVERLAP)


@inline
def is_lost(lost: np.ndarray, y: int, x: int) -> bool:
    """Of the macroblock at a luma position, or the nearest that exists."""
    return lost[min(max(y // MACROBLOCK, 0), lost.shape[0] - 1), min(max(x // MACROBLOCK, 0), lost.shape[1] - 1)]


@inline
def _cells_over(macroblock: int, margin: int, size: int, count: int) -> range:
    start = macroblock * MACROBLOCK
    return range(max((start - margin) // size, 0), min((start + MACROBLOCK + margin - 1) // size + 1, count))


@kernel
def _survey(lost: np.ndarray, size: int, cells: np.ndarray) -> None:
    rows, columns = cells.shape
    for y in range(rows):
        for x in range(columns):
            cells[y, x].whole = True
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            if not lost[row, column]:
                continue
            for y in _cells_over(row, overlap_of(size) // 2, size, rows):
                for x in _cells_over(column, overlap_of(size) // 2, size, columns):
                    if not cells[y, x].site:
                        cells[y, x].lost = is_lost(lost, y * size + size // 2, x * size + size // 2)
                        _mark_site(cells, y, x, max(NEAR_SAMPLES // size, 1))
            for y in _cells_over(row, 0, size, rows):
                for x in _cells_over(column, 0, size, columns):
                    cells[y, x].whole = False


@inline
def _mark_site(cells: np.ndarray, row: int, column: int, reach: int) -> None:
    cells[row, column].site = True
    for y in range(max(row - reach, 0), min(row + reach + 1, cells.shape[0])):
        for x in range(max(column - reach, 0), min(column + reach + 1, cells.shape[1])):
            cells[y, x].near = True


@inner
def place_probes(lost: np.ndarray, y: int, x: int, probes: np.ndarray) -> None:
    """The nearest received strips above, below and beside the luma position (y, x)."""
    row, column = min(y // MACROBLOCK, lost.shape[0] - 1), min(x // MACROBLOCK, lost.shape[1] - 1)
    for side in range(BESIDE):
        probe, step, at = probes[side], 2 * side - 1, row
        while 0 <= at < lost.shape[0] and lost[at, column]:
            at += step
        probe.top = min(max(y - RING + side * RING, at * MACROBLOCK), (at + 1) * MACROBLOCK - RING)
        probe.left, probe.rows = x - LANES // 2, RING
        probe.distance = abs(probe.top + RING // 2 - y) if 0 <= at < lost.shape[0] else NO_PROBE
        probe.first = -probe.left % MACROBLOCK if is_lost(lost, probe.top, probe.left) else 0
        probe.end = LANES - (probe.left % MACROBLOCK if is_lost(lost, probe.top, probe.left + LANES - 1) else 0)
    probe = probes[BESIDE]
    probe.top, probe.rows, probe.distance = (
        row * MACROBLOCK + min(max(y % MACROBLOCK - RING, 0), 2 * RING),
        2 * RING,
        NO_PROBE,
    )
    for at in range(max(column - SIDE_REACH, 0), min(column + SIDE_REACH + 1, lost.shape[1])):
        first = MACROBLOCK - RING if at < column else 0
        distance = abs(at * MACROBLOCK + first + RING // 2 - x)
        if lost[row, column] and not lost[row, at] and distance < probe.distance:
            probe.left, probe.first, probe.end, probe.distance = at * MACROBLOCK, first, first + RING, distance
