"""The vectors around a site: they supply the candidates that the others leave out, and vouch for all of them."""

import numpy as np

from conceal.auto.flow import at
from conceal.auto.site import Candidate, Job, MvField, Site, Trait
from conceal.kernels.lanes import LANES, greatest, load, maximum, minimum, root, splat, store
from conceal.kernels.memory import aligned
from conceal.parts import inline, inner
from conceal.picture import X, Y

SUPPORTERS = (MvField.OWN.value, MvField.PAST.value, MvField.LATER.value)
CLOSE_SUPPORT = (Trait.OWN_CLOSE.value, Trait.PAST_CLOSE.value, Trait.LATER_CLOSE.value)
LOOSE_SUPPORT = (Trait.OWN_LOOSE.value, Trait.PAST_LOOSE.value, Trait.LATER_LOOSE.value)
# Sixteen neighbours around a site, in cells, and how much each counts.
_DOWN = np.array([0, -1, 1, 0, 0, -1, -1, 1, 1, -2, 2, 0, 0, 0, 0, 3])
_RIGHT = np.array([0, 0, 0, -1, 1, -1, 1, -1, 1, 0, 0, -2, 2, -3, 3, 0])
_NEARNESS = (1 / (1 + 0.5 * np.hypot(_DOWN, _RIGHT))).astype(np.float32)
_WEIGHT, _NOVELTY = 2, 3  # rows of the pool, after X and Y
_CLOSE, _LOOSE = 1.0, 4.0  # samples
_WHOLLY_NEW = 6.0  # samples


def new_pool() -> np.ndarray:
    return aligned((_NOVELTY + 1, len(SUPPORTERS) * LANES))


@inner
def look_around(job: Job, fields: np.ndarray, site: Site, pool: np.ndarray) -> None:
    """Fill `pool` from the fields, and take the NEARBY candidates from it."""
    for index, field in enumerate(SUPPORTERS):
        for lane in range(LANES):
            flow, entry = at(fields[field], site.row + _DOWN[lane], site.column + _RIGHT[lane]), index * LANES + lane
            pool[X, entry], pool[Y, entry] = flow.x, flow.y
            pool[_WEIGHT, entry], pool[_NOVELTY, entry] = min(flow.trust, 1) * _NEARNESS[lane], _WHOLLY_NEW
    for lane in range(Candidate.REFINED.value):
        if lane >= Candidate.NEARBY_A.value:
            entry = _most_novel(pool)
            site.vectors[X, lane], site.vectors[Y, lane] = pool[X, entry], pool[Y, entry]
        for start in range(0, pool.shape[1], LANES):
            across, down = load(pool, X, start) - site.vectors[X, lane], load(pool, Y, start) - site.vectors[Y, lane]
            store(pool, _NOVELTY, start, minimum(load(pool, _NOVELTY, start), abs(across) + abs(down)))
    site.vectors[X, Candidate.REFINED.value] = site.vectors[Y, Candidate.REFINED.value] = 0
    _count_support(site, pool)


@inline
def _most_novel(pool: np.ndarray) -> int:
    peaks = splat(0)
    for start in range(0, pool.shape[1], LANES):
        peaks = maximum(peaks, load(pool, _NOVELTY, start) * load(pool, _WEIGHT, start))
    peak, entry = greatest(peaks), LANES
    for other in range(pool.shape[1]):
        if pool[_NOVELTY, other] * pool[_WEIGHT, other] == peak and peak > 0:
            return other
    return entry


@inline
def _count_support(site: Site, pool: np.ndarray) -> None:
    x, y = load(site.vectors, X, 0), load(site.vectors, Y, 0)
    for index in range(len(SUPPORTERS)):
        close, loose = splat(0), splat(0)
        for entry in range(index * LANES, (index + 1) * LANES):
            apart = abs(x - pool[X, entry]) + abs(y - pool[Y, entry])
            close += maximum(1 - apart * (1 / _CLOSE), 0) * pool[_WEIGHT, entry]
            loose += maximum(1 - apart * (1 / _LOOSE), 0) * pool[_WEIGHT, entry]
        store(site.traits, CLOSE_SUPPORT[index], 0, root(close) * 0.5)
        store(site.traits, LOOSE_SUPPORT[index], 0, root(loose) * 0.5)
