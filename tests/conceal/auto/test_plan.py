import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.auto.obmc import PICK, pick
from conceal.auto.plan import plan_for
from conceal.auto.site import SITE
from conceal.method import Effort
from tests.support.scenes import hole_psnr, lose, panning


@pytest.mark.parametrize("hindsight", [False, True])
def test_cells_never_shrink_as_the_hole_grows_or_effort_falls(hindsight):
    masks = [np.arange(68 * 120).reshape(68, 120) < count for count in (1, 500, 8160)]
    sizes = np.array([[plan_for(lost, effort, hindsight).size for effort in reversed(Effort)] for lost in masks])
    assert (np.diff(sizes, axis=0) >= 0).all() and (np.diff(sizes, axis=1) >= 0).all()
    assert (sizes.min(), sizes.max()) == (8, 32 if hindsight else 48)


def test_a_small_hole_above_720p_is_repaired_without_parsing_any_other_picture():
    def refuse():
        raise AssertionError("parsed")

    picture, later, *neighbours = (panning(time, size=(1296, 720), chroma=None) for time in (4, 6, 2, 0))
    for other in (later, *neighbours):
        other.source = refuse
    truth = lose(picture, np.s_[12, 10:40])
    Auto().estimate(picture, neighbours)
    Auto().counter_drift(picture, neighbours)
    Auto().conceal(picture, neighbours)
    Auto().revise(picture, neighbours, later)
    assert hole_psnr(picture, truth) > 40


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_large_hole_above_720p_follows_motion_and_is_touched_up_only_at_a_cut(is_cut):
    picture, *neighbours = (panning(time, size=(1296, 720)) for time in (4, 2, 0))
    if is_cut:
        picture.intra, picture.syntax.distances[:], picture.syntax.intra_modes[:] = True, 0, 0
        for plane in picture.planes:
            plane[:] = 30
    truth = lose(picture, np.s_[20:25])
    assert ("spatial" in Auto().conceal(picture, neighbours)) == is_cut
    assert hole_psnr(picture, truth) > (15 if is_cut else 35)


@pytest.mark.parametrize(("later_loses", "revised"), [(np.s_[:10], True), (np.s_[22:], False)])
def test_with_large_cells_a_picture_is_not_revised_where_the_later_one_is_lost_too(later_loses, revised):
    picture, later, *neighbours = (panning(time, size=(848, 528), chroma=None) for time in (4, 6, 2, 0))
    lose(picture, np.s_[20:])
    lose(later, later_loses)
    painted = Auto().revise(picture, neighbours, later, Effort.REDUCED)
    assert sum(painted.values()) == revised * picture.syntax.lost.sum()
    assert picture.planes[0][320:].any() == revised


@pytest.mark.parametrize(("speed", "weight", "stays_still"), [(1, 0.3, True), (30, 0.3, False), (30, 0.6, True)])
def test_with_few_picks_stillness_needs_a_majority_against_fast_motion(speed, weight, stays_still):
    sites, picks = np.zeros(1, SITE), np.zeros((1, 2), PICK)
    sites["vectors"][0, 0, 1:] = speed + np.arange(15)
    sites["weights"][0, 0] = [weight] + [(1 - weight) / 15] * 15
    pick(sites, 2.0, 0.0, True, picks)
    assert (picks["x"][0, 0] == 0) == stays_still
    assert picks["weight"].sum() + sites["weights"].sum() == pytest.approx(1)
