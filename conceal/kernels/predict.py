"""Motion compensation: paints lost macroblocks from the motion vectors in a picture's syntax."""

from collections.abc import Sequence

import numpy as np

from conceal.jit import kernel
from conceal.kernels.blocks import fetch, fetch_linear, new_block
from conceal.kernels.lanes import load, splat, store
from conceal.kernels.planes import describe, write
from conceal.parts import inline, inner
from conceal.picture import BLOCK, BLOCKS_PER_MACROBLOCK, Picture, X, Y


def paint(picture: Picture, neighbours: Sequence[Picture]) -> None:
    """Predict every lost macroblock, in all planes, from its 4x4 vectors.

    Two slots in use are averaged; none means a copy of the nearest neighbour. Where the reference at a vector's
    distance is missing, the closest to it serves and the vector is rescaled. With no neighbour the result is mid-grey.
    """
    syntax = picture.syntax
    gaps = np.array([picture.time - neighbour.time for neighbour in neighbours], np.int64)
    motion = np.ascontiguousarray(syntax.vectors_qpel), np.ascontiguousarray(syntax.distances)
    _paint(describe([picture, *neighbours]), gaps, np.ascontiguousarray(syntax.lost), *motion, new_block(), new_block())


@kernel
def _paint(
    planes: np.ndarray,
    gaps: np.ndarray,
    lost: np.ndarray,
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
    block: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            if not lost[row, column]:
                continue
            top, left = row * BLOCKS_PER_MACROBLOCK, column * BLOCKS_PER_MACROBLOCK
            span = BLOCKS_PER_MACROBLOCK if _moves_as_one(vectors_qpel, distances, top, left) else 1
            for y in range(top, top + BLOCKS_PER_MACROBLOCK, span):
                for x in range(left, left + BLOCKS_PER_MACROBLOCK, span):
                    for index in range(planes.shape[1]):
                        _paint_square(planes, index, gaps, vectors_qpel, distances, y, x, span * BLOCK, block, sums)


@inline
def _moves_as_one(vectors_qpel: np.ndarray, distances: np.ndarray, top: int, left: int) -> bool:
    same = True
    for slot in range(2):
        for y in range(top, top + BLOCKS_PER_MACROBLOCK):
            for x in range(left, left + BLOCKS_PER_MACROBLOCK):
                same &= distances[slot, y, x] == distances[slot, top, left]
                same &= vectors_qpel[slot, y, x, X] == vectors_qpel[slot, top, left, X]
                same &= vectors_qpel[slot, y, x, Y] == vectors_qpel[slot, top, left, Y]
    return same


@inline
def closest(gaps: np.ndarray, distance: int) -> int:
    best = 0
    for index in range(1, len(gaps)):
        if abs(gaps[index] - distance) < abs(gaps[best] - distance):
            best = index
    return best


@inner
def _paint_square(
    planes: np.ndarray,
    index: int,
    gaps: np.ndarray,
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
    y: int,
    x: int,
    size: int,
    block: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One plane of the square of `size` luma samples whose first 4x4 block is at (y, x)."""
    plane = planes[0, index]
    top, left, rows = y * BLOCK >> plane.shift_y, x * BLOCK >> plane.shift_x, size >> plane.shift_y
    for row in range(rows):
        store(sums, row, 0, splat(0 if len(gaps) else (plane.peak + 1) // 2))
    count = 0
    for slot in range(2 if len(gaps) else 0):
        distance = distances[slot, y, x]
        if distance == 0 and (slot == 0 or count):
            continue
        reference = closest(gaps, distance) if distance else 0
        scale = gaps[reference] / (4 * distance) if distance else 0.0
        source_y = top + vectors_qpel[slot, y, x, Y] * scale / (1 << plane.shift_y)
        source_x = left + vectors_qpel[slot, y, x, X] * scale / (1 << plane.shift_x)
        if index == 0:
            fetch(planes[1 + reference, index], source_y, source_x, rows, block)
        else:
            fetch_linear(planes[1 + reference, index], source_y, source_x, rows, block)
        for row in range(rows):
            store(sums, row, 0, load(sums, row, 0) + load(block, row, 0))
        count += 1
    for row in range(rows):
        write(plane, top + row, left, load(sums, row, 0) * (0.5 if count == 2 else 1.0), size >> plane.shift_x)
