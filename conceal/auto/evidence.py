"""What speaks for each candidate: how it continues received samples, joins the references and agrees with others."""

from typing import Any

import numpy as np

from conceal.auto.candidates import compress, put
from conceal.auto.grid import BESIDE
from conceal.auto.search import descend, grey_level, mismatch
from conceal.auto.site import ANCHORS, Candidate, Fact, Job, Site, Trait, X, Y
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

RING_REACH = 72  # samples; from farther away a ring says nothing that the vectors do not
_ALIKE = 1 / 64  # of a cell: candidates this close share one measurement
_REFINE_STEP = 0.5
_TRAJECTORY_ROWS = 10
_REFINED = LANES - 1


@kernel
def gather(jobs: np.ndarray, lumas: np.ndarray, sites: np.ndarray, target: np.ndarray, block: np.ndarray) -> None:
    """Fill in the REFINED candidate and all traits. `lumas` are the picture's and its two references'."""
    job = jobs[0]
    for index in range(len(sites)):
        site = sites[index]
        for trait in range(Trait.CROWD.value):
            store(site.traits, trait, 0, splat(0))
        for lane in range(LANES):
            if lane == _REFINED:
                _refine(job, lumas, site, target, block)
            twin = _twin(site, lane, _ALIKE * job.size)
            if twin == lane:
                _match(job, lumas, site, lane, target, block)
            else:
                for trait in range(Trait.CROWD.value):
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
def _mask(probe: Any, level: float) -> Lanes:
    return (first_lanes(probe.end) - first_lanes(probe.first)) / ((probe.end - probe.first) * probe.rows * level)


@inline
def _block_origin(job: Job, site: Site) -> tuple[float, float]:
    return (site.row + 0.5) * job.size - _TRAJECTORY_ROWS // 2, (site.column + 0.5) * job.size - LANES // 2


@inner
def _match(job: Job, lumas: np.ndarray, site: Site, lane: int, target: np.ndarray, block: np.ndarray) -> None:
    """Mean absolute differences, in 8-bit grey levels."""
    x, y, time = np.float64(site.vectors[X, lane]), np.float64(site.vectors[Y, lane]), job.second_time
    level = grey_level(lumas[0])
    for side in range(BESIDE + 1):
        probe = site.probes[side]
        if probe.distance <= RING_REACH:
            rows, mask = probe.rows, _mask(probe, level)
            fetch_linear(lumas[0], np.float64(probe.top), np.float64(probe.left), rows, target)
            site.traits[Trait.RING.value + side, lane] = mismatch(
                lumas[1], probe.top + y, probe.left + x, rows, mask, target, block
            )
            if time < 0:
                second = mismatch(lumas[2], probe.top + y * time, probe.left + x * time, rows, mask, target, block)
                site.traits[Trait.SECOND_RING.value, lane] += second * site.facts[Fact.NEAR_ABOVE.value + side]
    top, left = _block_origin(job, site)
    rows, mask = _TRAJECTORY_ROWS, splat(1 / (LANES * _TRAJECTORY_ROWS * level))
    fetch_linear(lumas[1], top + y, left + x, rows, target)
    site.traits[Trait.TRAJECTORY.value, lane] = mismatch(
        lumas[2], top + y * time, left + x * time, rows, mask, target, block
    )
    gradients = splat(0)
    for row in range(1, rows, 2):
        samples = load(target, row, 0)
        gradients += abs(samples - load(target, row - 1, 0)) + abs(samples - shift(samples, 1))
    site.traits[Trait.TEXTURE.value, lane] = total(gradients * mask)


@inner
def _refine(job: Job, lumas: np.ndarray, site: Site, target: np.ndarray, block: np.ndarray) -> None:
    """Search around the best match: on the ring beside a hole's border, between the references farther in."""
    side = 0
    for other in range(1, BESIDE + 1):
        if site.probes[other].distance < site.probes[side].distance:
            side = other
    probe, time, level = site.probes[side], job.second_time, grey_level(lumas[0])
    on_ring = probe.distance <= job.size or time == 1
    costs, best = site.traits[Trait.RING.value + side if on_ring else Trait.TRAJECTORY.value], Candidate.SHAKEN.value
    for lane in range(_REFINED):
        if costs[lane] < 0.9 * costs[best]:
            best = lane
    x, y = site.vectors[X, best] + 0.0, site.vectors[Y, best] + 0.0  # as float64
    if on_ring and probe.distance <= RING_REACH:
        rows = probe.rows
        fetch_linear(lumas[0], np.float64(probe.top), np.float64(probe.left), rows, target)
        y, x, _ = descend(
            lumas[1], probe.top + y, probe.left + x, _REFINE_STEP, rows, _mask(probe, level), target, block
        )
        x, y = x - probe.left, y - probe.top
    elif not on_ring:
        top, left = _block_origin(job, site)
        rows, mask = _TRAJECTORY_ROWS, splat(1 / (LANES * _TRAJECTORY_ROWS * level))
        fetch_linear(lumas[1], top + y, left + x, rows, target)
        far_y, far_x, _ = descend(lumas[2], top + y * time, left + x * time, _REFINE_STEP, rows, mask, target, block)
        x, y = (far_x - left - x) / (time - 1), (far_y - top - y) / (time - 1)
    put(site, Candidate.REFINED.value, x, y)
    for trait in range(Trait.SUPPORT.value, Trait.DISTANCE.value):
        site.traits[trait, _REFINED] = site.traits[trait, best]


@inline
def _compressed(values: Lanes) -> Lanes:
    return rough_log2(1 + 4 * values) * 0.25


@inner
def _compress_matches(job: Job, lumas: np.ndarray, site: Site) -> None:
    traits = site.traits
    site.facts[Fact.TEXTURE.value] = compress(total(load(traits, Trait.TEXTURE.value, 0)) / LANES)
    for trait in range(Trait.OUTSIDE.value):
        store(traits, trait, 0, _compressed(load(traits, trait, 0)))
    for side in range(BESIDE + 1):
        ring = load(traits, Trait.RING.value + side, 0)
        store(
            traits,
            Trait.RING_EXCESS.value + side,
            0,
            (ring - least(ring)) * (4 * site.facts[Fact.NEAR_ABOVE.value + side]),
        )
    trajectory = load(traits, Trait.TRAJECTORY.value, 0)
    store(traits, Trait.TRAJECTORY_EXCESS.value, 0, (trajectory - least(trajectory)) * 4)
    x = load(site.vectors, X, 0) + (site.column + 0.5) * job.size
    y = load(site.vectors, Y, 0) + (site.row + 0.5) * job.size
    inside = minimum(minimum(x, lumas[0].width - x), minimum(y, lumas[0].height - y))
    store(traits, Trait.OUTSIDE.value, 0, _compressed(maximum(job.size / 2 - inside, 0)))


@inner
def _compare(site: Site) -> None:
    x, y = load(site.vectors, X, 0), load(site.vectors, Y, 0)
    close, loose, discord = splat(0), splat(0), splat(0)
    for lane in range(LANES):
        across, down = x - site.vectors[X, lane], y - site.vectors[Y, lane]
        square = across * across + down * down
        close, loose, discord = close + 1 / (1 + 8 * square), loose + 1 / (1 + 0.25 * square), discord + root(square)
    store(site.traits, Trait.CROWD.value, 0, rough_log2(close) * 0.5)
    store(site.traits, Trait.CROWD.value + 1, 0, rough_log2(loose) * 0.5)
    site.facts[Fact.DISCORD.value] = compress(least(discord) / LANES)
    for index, lane in enumerate(ANCHORS):
        across, down = x - site.vectors[X, lane], y - site.vectors[Y, lane]
        store(site.traits, Trait.DISTANCE.value + index, 0, _compressed(root(across * across + down * down)))
