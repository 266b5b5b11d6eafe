"""Motion vector extrapolation: fields of vectors on the cell grid, made from any picture's.

A field's vectors are in luma samples, and all span the same time: from the damaged picture to its first reference.
"""

import math
from typing import Any

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import BLOCK, BLOCKS_PER_MACROBLOCK, Picture, X, Y

FLOW = np.dtype(
    [
        ("x", np.float32),
        ("y", np.float32),
        ("trust", np.float32),  # 1 where received blocks cover the cell once; 0 where the vector is borrowed
        ("spread", np.float32),  # how far the blocks that land here disagree, in samples
        ("votes", np.float32),
    ]
)
Flow = Any  # one record

MAX_VECTOR = 512.0
_RECOVERED_TRUST = 0.25  # of a vector that was itself concealed
_SAME_MOTION = 1.0  # samples
_FAR = 1e6
_PARTNERS = ((0, 0), (0, -2), (0, 2), (-2, 0), (2, 0))  # blocks that may have a block's other vector


def project(source: Picture, offset: int, gap: int, size: int, rows: np.ndarray, field: np.ndarray) -> None:
    """Carry each block of `source` along its trajectory to the picture `offset` before it, and fill `field` there.

    Vectors are scaled to the distance `gap`. With no offset, lost blocks are left out. Only blocks in the
    cell rows marked in `rows` are taken.
    """
    syntax = source.syntax
    vectors_qpel, distances = np.ascontiguousarray(syntax.vectors_qpel), np.ascontiguousarray(syntax.distances)
    _project(vectors_qpel, distances, np.ascontiguousarray(syntax.lost), offset, gap, size, rows, field)


def imply(source: Picture, offset: int, gap: int, size: int, field: np.ndarray) -> None:
    """Fill `field` where `source` points both to the picture `offset` before it and to an earlier one.

    The difference of the two vectors is that picture's own motion, with no guess that motion is steady.
    """
    syntax = source.syntax
    _imply(np.ascontiguousarray(syntax.vectors_qpel), np.ascontiguousarray(syntax.distances), offset, gap, size, field)


@kernel
def _imply(
    vectors_qpel: np.ndarray, distances: np.ndarray, offset: int, gap: int, size: int, field: np.ndarray
) -> None:
    step, (_, rows, columns) = max(size // (2 * BLOCK), 2), distances.shape
    for row in range(step // 2, rows, step):
        for column in range(step // 2, columns, step):
            far = np.int64(distances[1, row, column] > max(offset, 0))
            if distances[far, row, column] <= max(offset, 0):
                continue
            scale = gap / (4 * (distances[far, row, column] - offset))
            for down, right in _PARTNERS:
                y, x = min(max(row + down, 0), rows - 1), min(max(column + right, 0), columns - 1)
                near = np.int64(distances[1, y, x] == offset)
                if distances[near, y, x] != offset:
                    continue
                to_far, to_near = vectors_qpel[far, row, column], vectors_qpel[near, y, x]
                y, x = (row * BLOCK + to_near[Y] // 4) // size, (column * BLOCK + to_near[X] // 4) // size
                if 0 <= y < field.shape[0] and 0 <= x < field.shape[1]:
                    across, along = np.float64(to_far[X]) - to_near[X], np.float64(to_far[Y]) - to_near[Y]
                    _vote(field[y, x], limit(across * scale), limit(along * scale), 0.5 if down | right else 4.0, 1.0)
                if down == 0 and right == 0:
                    break


@kernel
def _project(
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
    lost: np.ndarray,
    offset: int,
    gap: int,
    size: int,
    rows: np.ndarray,
    field: np.ndarray,
) -> None:
    step, scale = max(size // (2 * BLOCK), 1), 1 / size
    middle = step / 2 - step // 2  # of the blocks that one stands for
    for row in range(step // 2, distances.shape[1], step):
        for column in range(step // 2, distances.shape[2] if rows[row * BLOCK // size] else 0, step):
            first, second = distances[0, row, column], distances[1, row, column]
            recovered = lost[row // BLOCKS_PER_MACROBLOCK, column // BLOCKS_PER_MACROBLOCK]
            if (first == 0 and second == 0) or (recovered and offset == 0):
                continue
            speed_x, shift_x = _trajectory(vectors_qpel[:, row, column, X], first, second, offset)
            speed_y, shift_y = _trajectory(vectors_qpel[:, row, column, Y], first, second, offset)
            y = ((row + middle) * BLOCK + shift_y) * scale
            x = ((column + middle) * BLOCK + shift_x) * scale
            if 0 <= y < field.shape[0] and 0 <= x < field.shape[1]:
                closeness = (1 - abs(y - int(y) - 0.5)) * (1 - abs(x - int(x) - 0.5))
                trust = _RECOVERED_TRUST if recovered else 1.0
                _vote(field[int(y), int(x)], limit(speed_x * gap), limit(speed_y * gap), trust, closeness)


@inline
def limit(component: float) -> float:
    return min(max(component, -MAX_VECTOR), MAX_VECTOR)


@inline
def _trajectory(vectors_qpel: np.ndarray, first: int, second: int, offset: int) -> tuple[float, float]:
    """One component of a block's speed, and of its way to the picture at distance `offset`."""
    if first != 0 and second != 0 and first * second < 0:
        speed = (np.float64(vectors_qpel[0]) - vectors_qpel[1]) / (4 * (first - second))
        return speed, vectors_qpel[0] / 4 + speed * (offset - first) if offset else 0.0
    speed = vectors_qpel[0] / (4 * first) if first else vectors_qpel[1] / (4 * second)
    return speed, speed * offset


@inline
def _vote(flow: Flow, x: float, y: float, trust: float, closeness: float) -> None:
    """A running majority vote, so that a cell on an object's border takes one side's motion and not the mean."""
    weight = trust * closeness
    apart = abs(x - flow.x) + abs(y - flow.y) if flow.trust else 0.0
    flow.trust += trust / 4
    flow.spread += apart / 4
    if apart <= _SAME_MOTION:
        flow.votes += weight
        flow.x += (x - flow.x) * weight / flow.votes
        flow.y += (y - flow.y) * weight / flow.votes
    elif weight > flow.votes:
        flow.x, flow.y, flow.votes = x, y, weight - flow.votes
    else:
        flow.votes -= weight


@kernel
def fill(field: np.ndarray) -> bool:
    """Give each cell without a vector that of the nearest cell with one. False if there is none."""
    rows, columns = field.shape
    for row in range(rows):
        for column in range(columns):
            field[row, column].votes = 0 if field[row, column].trust else _FAR  # from here on, a distance
    for step in range(1, -2, -2):
        for row in range(0 if step > 0 else rows - 1, rows if step > 0 else -1, step):
            for column in range(0 if step > 0 else columns - 1, columns if step > 0 else -1, step):
                flow = field[row, column]
                if flow.votes:
                    _borrow(flow, at(field, row - step, column))
                    _borrow(flow, at(field, row, column - step))
    return field[0, 0].votes < _FAR


@inline
def _borrow(flow: Flow, other: Flow) -> None:
    if other.votes + 1 < flow.votes:
        flow.x, flow.y, flow.votes = other.x, other.y, other.votes + 1


@inline
def at(field: np.ndarray, row: int, column: int) -> Flow:
    return field[min(max(row, 0), field.shape[0] - 1), min(max(column, 0), field.shape[1] - 1)]


@kernel
def mix(first: np.ndarray, second: np.ndarray, share: float, field: np.ndarray) -> None:
    """The mean of two fields: `share` of the second where both are trusted, more of the better one elsewhere."""
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            a, b, flow = first[row, column], second[row, column], field[row, column]
            weight = share * (min(b.trust, 0.5) + 0.05)
            weight /= weight + (1 - share) * (min(a.trust, 0.5) + 0.05)
            flow.x, flow.y = a.x + (b.x - a.x) * weight, a.y + (b.y - a.y) * weight
            flow.trust = a.trust + (b.trust - a.trust) * share


@kernel
def overlay(first: np.ndarray, second: np.ndarray, field: np.ndarray) -> None:
    """The first field where it is trusted, and the second elsewhere."""
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            field[row, column] = first[row, column] if first[row, column].trust else second[row, column]


@inner
def local_mean(field: np.ndarray, row: int, column: int, radius: int, tolerance: float) -> tuple[float, float, float]:
    """The mean around a cell, discounting vectors more than `tolerance` from its own; and their mean distance."""
    centre = at(field, row, column)
    x, y, weights, spread = 0.0, 0.0, 0.0, 0.0
    for down in range(-radius, radius + 1):
        for right in range(-radius, radius + 1):
            flow = at(field, row + down, column + right)
            apart = abs(flow.x - centre.x) + abs(flow.y - centre.y)
            weight = (min(flow.trust, 1) + 0.1) / (tolerance * tolerance + apart * apart)
            x, y, weights, spread = x + weight * flow.x, y + weight * flow.y, weights + weight, spread + apart
    return x / weights, y / weights, spread / (2 * radius + 1) ** 2


@inline
def length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)
