"""The grid of square cells on which motion is recovered, and where the received samples lie around each cell.

A cell's window is the cell and a margin around it. A *site* is a cell whose window touches a lost macroblock.
"""

import numpy as np

from conceal.jit import kernel
from conceal.kernels.lanes import LANES
from conceal.parts import inline, inner
from conceal.picture import MACROBLOCK

MAX_OVERLAP = 16  # samples that the windows of adjacent cells share
LINES = 4  # rows or columns of received samples that are matched beside a hole
SIDE_REACH = 2  # macroblocks
NEAR_SAMPLES = 24  # how far from a site a cell's motion is still used
ABOVE, BELOW, BESIDE = range(3)
ROW, COLUMN = range(2)  # of a cell's position
ABSENT = 1 << 14

# Received samples for boundary matching: lanes `first` to `end` of `rows` rows, `distance` from the cell's centre.
STRIP = np.dtype([(name, np.int32) for name in ("top", "left", "rows", "first", "end", "distance")])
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
def find_strips(lost: np.ndarray, y: int, x: int, strips: np.ndarray) -> None:
    """The nearest received strips above, below and beside the luma position (y, x)."""
    row, column = min(y // MACROBLOCK, lost.shape[0] - 1), min(x // MACROBLOCK, lost.shape[1] - 1)
    for side in range(BESIDE):
        strip, step, at = strips[side], 2 * side - 1, row
        while 0 <= at < lost.shape[0] and lost[at, column]:
            at += step
        strip.top = min(max(y - LINES + side * LINES, at * MACROBLOCK), (at + 1) * MACROBLOCK - LINES)
        strip.left, strip.rows = x - LANES // 2, LINES
        strip.distance = abs(strip.top + LINES // 2 - y) if 0 <= at < lost.shape[0] else ABSENT
        strip.first = -strip.left % MACROBLOCK if is_lost(lost, strip.top, strip.left) else 0
        strip.end = LANES - (strip.left % MACROBLOCK if is_lost(lost, strip.top, strip.left + LANES - 1) else 0)
    strip = strips[BESIDE]
    strip.top = row * MACROBLOCK + min(max(y % MACROBLOCK - LINES, 0), 2 * LINES)
    strip.rows, strip.distance = 2 * LINES, ABSENT
    for at in range(max(column - SIDE_REACH, 0), min(column + SIDE_REACH + 1, lost.shape[1])):
        first = MACROBLOCK - LINES if at < column else 0
        distance = abs(at * MACROBLOCK + first + LINES // 2 - x)
        if lost[row, column] and not lost[row, at] and distance < strip.distance:
            strip.left, strip.first, strip.end, strip.distance = at * MACROBLOCK, first, first + LINES, distance
