"""How much work a repair gets: finer for small pictures and small holes, so that its time stays bounded."""

from dataclasses import dataclass, replace

import numpy as np

from conceal.method import Effort

FINEST_CELL = 8
_LARGEST_CELL = 48  # with its overlap, it fills a block of the kernels
_SMALL_PICTURE = 1700  # macroblocks: up to standard definition
_MEDIUM_PICTURE = 3600  # up to 720p
# A first repair delays its picture and is seen once; a revised one is seen in every picture that predicts from it.
_LARGE_HOLE, _LARGE_HOLE_REVISED = 300, 800  # macroblocks
_SPATIAL_TOUCH = 16.0  # grey levels: little but a scene cut changes a macroblock this much
_SMALL_SHARE = 0.07  # of a larger picture: below it, matching samples near the hole costs less than parsing a picture


@dataclass(frozen=True)
class RepairPlan:
    size: int  # of a cell, in luma samples
    luma_picks: int  # the most predictions that a cell blends
    chroma_picks: int
    least_weight: float  # of a prediction that is worth fetching
    least_touch: float  # the smallest touch-up that is worth making, in grey levels
    parses_others: bool = True  # else earlier motion is measured from samples, and there is no hindsight
    is_rough: bool = False  # luma is interpolated linearly, and only what looks like a scene cut is touched up

    @property
    def is_finest(self) -> bool:
        return self.size == FINEST_CELL


PLANS = (RepairPlan(FINEST_CELL, 12, 6, 0.01, 0.0), RepairPlan(16, 4, 2, 0.05, 1.0), RepairPlan(32, 3, 1, 0.1, 3.0))


def plan_for(lost: np.ndarray, effort: Effort, hindsight: bool) -> RepairPlan:
    if effort == Effort.BEST:
        return PLANS[0]
    finer = hindsight and effort == Effort.FULL
    if finer and lost.size <= _MEDIUM_PICTURE:
        return PLANS[0]
    large_hole = np.count_nonzero(lost) > (_LARGE_HOLE_REVISED if finer else _LARGE_HOLE)
    level = 0 if lost.size <= _SMALL_PICTURE else 2 if large_hole else 1
    if hindsight:  # never coarser than the repair that it replaces
        return _fitted(PLANS[min(level, 1) if effort and lost.size <= _MEDIUM_PICTURE else level], lost)
    plan = _fitted(PLANS[min(level + Effort.FULL - effort, len(PLANS) - 1)], lost)
    if large_hole and plan.is_rough:
        plan = replace(plan, size=_LARGEST_CELL)
    if level and effort == Effort.MINIMAL:
        return replace(plan, luma_picks=1, least_touch=_SPATIAL_TOUCH)
    return replace(plan, luma_picks=2) if level == 2 else plan


def estimate_plan(lost: np.ndarray) -> RepairPlan:
    """For stand-ins. Later pictures read their motion at 16 samples."""
    return _fitted(PLANS[1 + (lost.size > _MEDIUM_PICTURE)], lost)


def skims(macroblocks: int, intra: bool) -> bool:
    """Far from a hole, only vectors are of use, and above 720p they cost more than they give."""
    return macroblocks > (_SMALL_PICTURE if intra else _MEDIUM_PICTURE)


def follows_drift(macroblocks: int, effort: Effort) -> bool:
    """That means reading every inexact picture, which above 720p costs more than the default may."""
    return effort == Effort.BEST or (effort >= Effort.FULL and macroblocks <= _MEDIUM_PICTURE)


def _fitted(plan: RepairPlan, lost: np.ndarray) -> RepairPlan:
    """One of PLANS, as it is used for this hole."""
    parses = lost.size <= _MEDIUM_PICTURE or bool(np.count_nonzero(lost) > _SMALL_SHARE * lost.size)
    return replace(plan, parses_others=parses, is_rough=lost.size > _MEDIUM_PICTURE and plan.size > 16)
