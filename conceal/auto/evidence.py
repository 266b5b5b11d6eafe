"""What speaks for each candidate: boundary matching, bilateral matching, and agreement with other vectors."""

from typing import Any

import numpy as np

from conceal.auto.around import CLOSE_SUPPORT, LOOSE_SUPPORT
from conceal.auto.candidates import NEARNESS, compress, put
from conceal.auto.grid import BESIDE
from conceal.auto.search import descend, grey_level, mismatch
from conceal.auto.site import CURRENT, FIRST, SECOND, Candidate, Fact, Job, Site, Trait
from conceal.jit import kernel
from conceal.kernels.blocks import fetch_linear, first_lanes
from conceal.kernels.lanes import (
    LANES,
    Lanes,
    least,
    load,
    maximum,
    minimum,
    root,
    rough_log2,
    shift,
    splat,
    store,
    total,
)
from conceal.parts import inline, inner
from conceal.picture import X, Y

_BOUNDARY_REACH = 72  # samples; from farther away boundary matching says nothing that the vectors do not
_ALIKE = 1 / 64  # of a cell: candidates this close share one measurement
_REFINE_STEP = 0.5
_BILATERAL_ROWS = 10
_REFINED = Candidate.REFINED.value
BOUNDARY = (Trait.BOUNDARY_ABOVE.value, Trait.BOUNDARY_BELOW.value, Trait.BOUNDARY_BESIDE.value)  # by side
EXCESS = (Trait.EXCESS_ABOVE.value, Trait.EXCESS_BELOW.value, Trait.EXCESS_BESIDE.value)
MATCHING_ERRORS = (*BOUNDARY, Trait.SECOND_BOUNDARY.value, Trait.BILATERAL.value)
_DISTANCES = tuple((to.value, Trait[f"TO_{to.name}"].value) for to in Candidate if hasattr(Trait, f"TO_{to.name}"))
_MEASURED = (*MATCHING_ERRORS, Trait.TEXTURE.value)
_SUPPORT = CLOSE_SUPPORT + LOOSE_SUPPORT


@kernel
def gather(jobs: np.ndarray, lumas: np.ndarray, sites: np.ndarray, target: np.ndarray, block: np.ndarray) -> None:
    """Fill in the REFINED candidate and all traits. `lumas` are the picture's and its two references'."""
    job = jobs[0]
    for index in range(len(sites)):
        site = sites[index]
        for trait in _MEASURED:
            store(site.traits, trait, 0, splat(0))
        for lane in range(LANES):
            if lane == _REFINED:
                _refine(job, lumas, site, target, block)
            twin = _twin(site, lane, _ALIKE * job.size)
            if twin == lane:
                _match(job, lumas, site, lane, target, block)
            else:
                for trait in _MEASURED:
                    site.traits[trait, lane] = site.traits[trait, twin]
        _compress_matches(job, lumas, site)
        _compare(site)


@inline
def _twin(site: Site, lane: int, alike: float) -> int:
    vectors = site.vectors
    for other in range(lane):
        if abs(vectors[X, other] - vectors[X, lane]) + abs(vectors[Y, other] - vectors[Y, lane]) <= alike:
            return other
    return lane


@inline
def _mask(strip: Any, level: float) -> Lanes:
    return (first_lanes(strip.end) - first_lanes(strip.first)) / ((strip.end - strip.first) * strip.rows * level)


@inline
def _block_origin(job: Job, site: Site) -> tuple[float, float]:
    return (site.row + 0.5) * job.size - _BILATERAL_ROWS // 2, (site.column + 0.5) * job.size - LANES // 2


@inner
def _match(job: Job, lumas: np.ndarray, site: Site, lane: int, target: np.ndarray, block: np.ndarray) -> None:
    """Mean absolute differences, in 8-bit grey levels."""
    x, y, time = np.float64(site.vectors[X, lane]), np.float64(site.vectors[Y, lane]), job.second_time
    level = grey_level(lumas[CURRENT])
    for side in range(BESIDE + 1):
        strip = site.strips[side]
        if strip.distance <= _BOUNDARY_REACH:
            rows, mask = strip.rows, _mask(strip, level)
            fetch_linear(lumas[CURRENT], np.float64(strip.top), np.float64(strip.left), rows, target)
            first = mismatch(lumas[FIRST], strip.top + y, strip.left + x, rows, mask, target, block)
            site.traits[BOUNDARY[side], lane] = first
            if time < 0:
                second = mismatch(lumas[SECOND], strip.top + y * time, strip.left + x * time, rows, mask, target, block)
                site.traits[Trait.SECOND_BOUNDARY.value, lane] += second * site.facts[NEARNESS[side]]
    top, left = _block_origin(job, site)
    rows, mask = _BILATERAL_ROWS, splat(1 / (LANES * _BILATERAL_ROWS * level))
    fetch_linear(lumas[FIRST], top + y, left + x, rows, target)
    bilateral = mismatch(lumas[SECOND], top + y * time, left + x * time, rows, mask, target, block)
    site.traits[Trait.BILATERAL.value, lane] = bilateral
    gradients = splat(0)
    for row in range(1, rows, 2):
        samples = load(target, row, 0)
        gradients += abs(samples - load(target, row - 1, 0)) + abs(samples - shift(samples, 1))
    site.traits[Trait.TEXTURE.value, lane] = total(gradients * mask)


@inner
def _refine(job: Job, lumas: np.ndarray, site: Site, target: np.ndarray, block: np.ndarray) -> None:
    """Search around the best match: by boundary matching near a hole's edge, by bilateral matching farther in."""
    side = 0
    for other in range(1, BESIDE + 1):
        if site.strips[other].distance < site.strips[side].distance:
            side = other
    strip, time, level = site.strips[side], job.second_time, grey_level(lumas[CURRENT])
    at_edge = strip.distance <= job.size or time == 1
    costs = site.traits[BOUNDARY[side] if at_edge else Trait.BILATERAL.value]
    best = Candidate.GLOBAL_UPDATE.value
    for lane in range(_REFINED):
        if costs[lane] < 0.9 * costs[best]:
            best = lane
    x, y = site.vectors[X, best] + 0.0, site.vectors[Y, best] + 0.0  # as float64
    if at_edge and strip.distance <= _BOUNDARY_REACH:
        rows, mask = strip.rows, _mask(strip, level)
        fetch_linear(lumas[CURRENT], np.float64(strip.top), np.float64(strip.left), rows, target)
        y, x, _ = descend(lumas[FIRST], strip.top + y, strip.left + x, _REFINE_STEP, rows, mask, target, block)
        x, y = x - strip.left, y - strip.top
    elif not at_edge:
        top, left = _block_origin(job, site)
        rows, mask = _BILATERAL_ROWS, splat(1 / (LANES * _BILATERAL_ROWS * level))
        fetch_linear(lumas[FIRST], top + y, left + x, rows, target)
        far_y, far_x = top + y * time, left + x * time
        far_y, far_x, _ = descend(lumas[SECOND], far_y, far_x, _REFINE_STEP, rows, mask, target, block)
        x, y = (far_x - left - x) / (time - 1), (far_y - top - y) / (time - 1)
    put(site, Candidate.REFINED.value, x, y)
    for trait in _SUPPORT:
        site.traits[trait, _REFINED] = site.traits[trait, best]


@inline
def _compressed(values: Lanes) -> Lanes:
    return rough_log2(1 + 4 * values) * 0.25


@inner
def _compress_matches(job: Job, lumas: np.ndarray, site: Site) -> None:
    traits = site.traits
    site.facts[Fact.TEXTURE.value] = compress(total(load(traits, Trait.TEXTURE.value, 0)) / LANES)
    for trait in _MEASURED:
        store(traits, trait, 0, _compressed(load(traits, trait, 0)))
    for side in range(BESIDE + 1):
        errors = load(traits, BOUNDARY[side], 0)
        store(traits, EXCESS[side], 0, (errors - least(errors)) * (4 * site.facts[NEARNESS[side]]))
    bilateral = load(traits, Trait.BILATERAL.value, 0)
    store(traits, Trait.BILATERAL_EXCESS.value, 0, (bilateral - least(bilateral)) * 4)
    x = load(site.vectors, X, 0) + (site.column + 0.5) * job.size
    y = load(site.vectors, Y, 0) + (site.row + 0.5) * job.size
    inside = minimum(minimum(x, lumas[CURRENT].width - x), minimum(y, lumas[CURRENT].height - y))
    store(traits, Trait.OUTSIDE.value, 0, _compressed(maximum(job.size / 2 - inside, 0)))


@inner
def _compare(site: Site) -> None:
    x, y = load(site.vectors, X, 0), load(site.vectors, Y, 0)
    close, loose, apart = splat(0), splat(0), splat(0)
    for lane in range(LANES):
        across, down = x - site.vectors[X, lane], y - site.vectors[Y, lane]
        square = across * across + down * down
        close, loose, apart = close + 1 / (1 + 8 * square), loose + 1 / (1 + 0.25 * square), apart + root(square)
    store(site.traits, Trait.PEERS_CLOSE.value, 0, rough_log2(close) * 0.5)
    store(site.traits, Trait.PEERS_LOOSE.value, 0, rough_log2(loose) * 0.5)
    site.facts[Fact.DISAGREEMENT.value] = compress(least(apart) / LANES)
    for lane, trait in _DISTANCES:
        across, down = x - site.vectors[X, lane], y - site.vectors[Y, lane]
        store(site.traits, trait, 0, _compressed(root(across * across + down * down)))
