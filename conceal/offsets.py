"""Finds the offset by which each region of a motion field is wrong, from how it fits its neighbours and the past.

Fields are float32 [row, column, (x, y)] in quarter samples, with NaN where a block has no vector. Each block of a
region gives *terms*: the offsets that would make it agree with something. The region takes the offset that is nearest
to them all, by the logarithm of the distance, so that a few blocks on another object count for little.
"""

import math

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import X, Y

_PREVIOUS, _KNOWN, _NEIGHBOUR = 1.0, 0.3, 1.0  # the weight of each kind of term
_INDEPENDENCE = 0.7  # a region of n blocks counts as n to this power: they err alike
_TOLERANCE_QPEL = 2.0
_ANY_CHANGE, _LARGER_CHANGE = 6.0, 1.5  # what leaving a region as it is has in its favour
_FIRMING = 0.7  # that grows by this share with each picture through which a guess has lasted
_SURE_STEP, _QUORUM = 16, 8  # sure blocks to a vote on the camera's change of speed; votes that it takes
_SWEEPS, _TRIALS, _NUDGES = 2, 16, 3
_MOST_TERMS, _TERMS_PER_BLOCK = 256, 6
_WEIGHT = 2  # the row of the terms after X and Y
_SIDES = ((-1, 0), (0, -1), (0, 1), (1, 0))


def find_offsets(
    regions: np.ndarray, ages: np.ndarray, field: np.ndarray, previous: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """What to add to each region, as [number, (x, y)].

    `regions` are numbered from 1, with 0 for what is sure, and `ages[number]` is 1 for a new guess. `previous` is the
    field of the picture before, which may be wrong itself, and `known` an older one that is not.
    """
    offsets = np.zeros((len(ages), 2), np.float32)
    blocks = np.flatnonzero((regions > 0) & np.isfinite(field[..., X]))
    blocks = blocks[np.argsort(regions.flat[blocks], kind="stable")]
    starts = np.flatnonzero(np.diff(regions.flat[blocks], prepend=0, append=0))
    voters = np.concatenate([np.flatnonzero(regions == 0)[::_SURE_STEP], blocks[(starts[:-1] + starts[1:]) // 2]])
    changes = (field - previous).reshape(-1, 2)[voters]  # a region has one vote, however far its error has spread
    changes = changes[np.isfinite(changes[:, X])]
    expected = previous + np.median(changes, axis=0) if len(changes) >= _QUORUM else previous  # a jerk
    fields, terms = np.stack([field, expected, known]), np.empty((3, _MOST_TERMS + _TERMS_PER_BLOCK), np.float32)
    _relax(regions.astype(np.int64), ages.astype(np.int64), blocks, starts, fields, offsets, terms)
    return offsets


@kernel
def _relax(
    regions: np.ndarray,
    ages: np.ndarray,
    blocks: np.ndarray,
    starts: np.ndarray,
    fields: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Iterated conditional modes: one region at a time moves to its best place."""
    columns = regions.shape[1]
    for _ in range(_SWEEPS):
        for index in range(len(starts) - 1):
            own = blocks[starts[index] : starts[index + 1]]
            region = regions[own[0] // columns, own[0] % columns]
            count, offset = _collect(regions, own, fields, terms), offsets[region]
            x, y = _best(terms, count, offset, 1 + _FIRMING * (ages[region] - 1))
            offset[X], offset[Y] = offset[X] + x, offset[Y] + y
            for block in own:
                vector = fields[0, block // columns, block % columns]
                vector[X], vector[Y] = vector[X] + x, vector[Y] + y


@inline
def _add(terms: np.ndarray, count: int, wanted: np.ndarray, vector: np.ndarray, weight: float) -> int:
    terms[X, count], terms[Y, count], terms[_WEIGHT, count] = wanted[X] - vector[X], wanted[Y] - vector[Y], weight
    return count + math.isfinite(wanted[X] + wanted[Y])


@inner
def _collect(regions: np.ndarray, own: np.ndarray, fields: np.ndarray, terms: np.ndarray) -> int:
    rows, columns = regions.shape
    count, step = 0, len(own) * _TERMS_PER_BLOCK // _MOST_TERMS + 1
    weight = step * len(own) ** (_INDEPENDENCE - 1)
    for index in range(0, len(own), step):
        row, column = own[index] // columns, own[index] % columns
        vector = fields[0, row, column]
        count = _add(terms, count, fields[1, row, column], vector, _PREVIOUS * weight)
        count = _add(terms, count, fields[2, row, column], vector, _KNOWN * weight)
        for down, right in _SIDES:
            y, x = row + down, column + right
            if 0 <= y < rows and 0 <= x < columns and regions[y, x] != regions[row, column]:
                count = _add(terms, count, fields[0, y, x], vector, _NEIGHBOUR * weight)
    return count


@inline
def _distance(x: float, y: float) -> float:
    return math.log2(np.float32(1 + (abs(x) + abs(y)) / _TOLERANCE_QPEL))


@inner
def _cost(terms: np.ndarray, count: int, x: float, y: float, offset: np.ndarray, firmness: float) -> float:
    change = _distance(x + offset[X], y + offset[Y])
    cost = firmness * (_ANY_CHANGE * (change > 0) + _LARGER_CHANGE * change)
    for index in range(count):
        cost += terms[_WEIGHT, index] * _distance(terms[X, index] - x, terms[Y, index] - y)
    return cost


@inner
def _best(terms: np.ndarray, count: int, offset: np.ndarray, firmness: float) -> tuple[float, float]:
    """Some of the terms are tried, and the best is nudged."""
    present = best = _cost(terms, count, 0.0, 0.0, offset, firmness)
    best_x = best_y = 0.0
    for index in range(0, count, count // _TRIALS + 1):
        x, y = np.rint(terms[X, index]) + 0.0, np.rint(terms[Y, index]) + 0.0
        if (x or y) and (x != best_x or y != best_y):
            cost = _cost(terms, count, x, y, offset, firmness)
            if cost < best:
                best, best_x, best_y = cost, x, y
    for _ in range(_NUDGES if best < present else 0):
        for down, right in _SIDES:
            cost = _cost(terms, count, best_x + right, best_y + down, offset, firmness)
            if cost < best:
                best, best_x, best_y = cost, best_x + right, best_y + down
    return best_x, best_y
