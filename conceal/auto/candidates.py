"""Sixteen candidate motion vectors for each site, from the motion vector fields alone."""

import numpy as np

from conceal.auto.around import look_around
from conceal.auto.camera import evaluate
from conceal.auto.flow import at, length, limit, local_mean
from conceal.auto.grid import ABOVE, ABSENT, BELOW, BESIDE, find_strips
from conceal.auto.site import FACTS, Candidate, Fact, Job, MvField, Site
from conceal.jit import kernel
from conceal.kernels.lanes import least, rough_log2, splat
from conceal.parts import inline, inner
from conceal.picture import X, Y

NEARNESS = (Fact.NEAR_ABOVE.value, Fact.NEAR_BELOW.value, Fact.NEAR_BESIDE.value)  # by side
_BORDER_CELLS = 2  # to each side of a strip
_NEAR = 16.0  # samples


@inline
def compress(value: float) -> float:
    """A distance or a mismatch as the network takes it: fine near zero, logarithmic beyond."""
    return least(rough_log2(splat(1 + 4 * value))) / 4


@inline
def nearness(distance: int) -> float:
    return 0.0 if distance == ABSENT else _NEAR / (_NEAR + distance)


@inline
def put(site: Site, candidate: int, x: float, y: float) -> None:
    site.vectors[X, candidate], site.vectors[Y, candidate] = limit(x), limit(y)


@kernel
def propose(
    jobs: np.ndarray,
    lost: np.ndarray,
    cells: np.ndarray,
    fields: np.ndarray,
    around: bool,
    sites: np.ndarray,
    pool: np.ndarray,
) -> None:
    """Fill in the `sites`, which have their row and column. What lies `around` them is optional."""
    job = jobs[0]
    for index in range(len(sites)):
        site = sites[index]
        for fact in range(FACTS):
            site.facts[fact] = job.facts[fact]
        site.facts[Fact.LOST.value] = cells[site.row, site.column].lost
        find_strips(lost, site.row * job.size + job.size // 2, site.column * job.size + job.size // 2, site.strips)
        _from_time(job, fields, site)
        _from_border(job, fields, site)
        if around:
            look_around(job, fields, site, pool)


@inner
def _from_time(job: Job, fields: np.ndarray, site: Site) -> None:
    row, column, facts = site.row, site.column, site.facts
    field = fields[MvField.EXPECTED.value]
    expected, past = field[row, column], fields[MvField.PAST.value, row, column]
    later = fields[MvField.LATER.value if job.has_later else MvField.OTHER.value, row, column]
    update_x, update_y = evaluate(job.update[0], field, row, column)
    smooth_x, smooth_y, roughness = local_mean(field, row, column, 2, 2.0)
    camera_x, camera_y = evaluate(job.camera[0], field, row, column)
    put(site, Candidate.ZERO.value, 0.0, 0.0)
    past_x, past_y = evaluate(job.past_update[0], field, row, column)
    implied, other = fields[MvField.IMPLIED.value, row, column], fields[MvField.OTHER.value, row, column]
    if implied.trust:
        put(site, Candidate.IMPLIED.value, implied.x, implied.y)
    else:
        put(site, Candidate.IMPLIED.value, smooth_x + update_x, smooth_y + update_y)
    put(site, Candidate.GLOBAL_UPDATE.value, expected.x + update_x, expected.y + update_y)
    put(site, Candidate.PAST.value, past.x + past_x, past.y + past_y)
    put(site, Candidate.LATER.value, later.x, later.y)
    put(site, Candidate.SMOOTH.value, smooth_x, smooth_y)
    put(site, Candidate.CAMERA.value, camera_x, camera_y)
    facts[Fact.UPDATE.value] = compress(length(update_x, update_y))
    facts[Fact.UNSTEADINESS.value] = compress(length(past.x - other.x, past.y - other.y))
    facts[Fact.IMPLIED_TRUST.value] = min(implied.trust, 1)
    facts[Fact.PAST_TRUST.value], facts[Fact.PAST_SPREAD.value] = min(past.trust, 2), compress(past.spread)
    facts[Fact.LATER_TRUST.value], facts[Fact.LATER_SPREAD.value] = min(later.trust, 2), compress(later.spread)
    facts[Fact.ROUGHNESS.value] = compress(roughness)


@inner
def _from_border(job: Job, fields: np.ndarray, site: Site) -> None:
    """The received motion at each strip, and what it says of the expected motion."""
    own, expected = fields[MvField.OWN.value], fields[MvField.EXPECTED.value]
    past = fields[MvField.PAST.value, site.row, site.column]
    put(site, Candidate.ABOVE.value, past.x, past.y)
    here = fields[MvField.OTHER.value, site.row, site.column]
    put(site, Candidate.BELOW.value, here.x, here.y)
    x = y = change_x = change_y = error = trust = weights = nearest = 0.0
    for side in range(BESIDE + 1):
        strip = site.strips[side]
        site.facts[NEARNESS[side]] = nearness(strip.distance)
        if strip.distance == ABSENT:
            continue
        row = (strip.top + strip.rows // 2) // job.size
        column = (strip.left + (strip.first + strip.end) // 2) // job.size
        centre = at(own, row, column)
        if side != BESIDE or strip.distance < site.strips[ABOVE].distance:
            put(site, Candidate.BELOW.value if side == BELOW else Candidate.ABOVE.value, centre.x, centre.y)
        nearest += (2 * _BORDER_CELLS + 1) / (strip.distance + 1)
        for step in range(-_BORDER_CELLS, _BORDER_CELLS + 1):
            down, right = (step, 0) if side == BESIDE else (0, step)
            flow, guess = at(own, row + down, column + right), at(expected, row + down, column + right)
            apart = length(flow.x - centre.x, flow.y - centre.y)
            weight = flow.trust / ((strip.distance + 1) * (1 + abs(step)) * (1 + apart / 2))
            x, y, weights = x + weight * flow.x, y + weight * flow.y, weights + weight
            change_x, change_y = change_x + weight * (flow.x - guess.x), change_y + weight * (flow.y - guess.y)
            error += weight * length(flow.x - guess.x, flow.y - guess.y)
            trust += flow.trust / (strip.distance + 1)
    if weights:
        guess = expected[site.row, site.column]
        put(site, Candidate.INTERPOLATED.value, x / weights, y / weights)
        put(site, Candidate.LOCAL_UPDATE.value, guess.x + change_x / weights, guess.y + change_y / weights)
        site.facts[Fact.BORDER_TRUST.value] = trust / nearest
        site.facts[Fact.BORDER_ERROR.value] = compress(error / weights)
    else:
        fallback = site.vectors[:, Candidate.GLOBAL_UPDATE.value]
        put(site, Candidate.INTERPOLATED.value, fallback[X], fallback[Y])
        put(site, Candidate.LOCAL_UPDATE.value, fallback[X], fallback[Y])
