import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.auto.plan import plan_for
from conceal.method import Effort
from tests.support.scenes import hole_psnr, lose, panning


@pytest.mark.parametrize("hindsight", [False, True])
def test_cells_never_shrink_as_the_hole_grows_or_effort_falls(hindsight):
    masks = [np.arange(68 * 120).reshape(68, 120) < count for count in (1, 500, 8160)]
    sizes = np.array([[plan_for(lost, effort, hindsight).size for effort in reversed(Effort)] for lost in masks])
    assert (np.diff(sizes, axis=0) >= 0).all() and (np.diff(sizes, axis=1) >= 0).all()
    assert (sizes.min(), sizes.max()) == (16, 32)


def test_a_small_hole_in_a_large_picture_is_repaired_without_parsing_any_other():
    def refuse():
        raise AssertionError("parsed")

    picture, later, *neighbours = (panning(time, size=(848, 528), chroma=None) for time in (4, 6, 2, 0))
    for other in (later, *neighbours):
        other.source = refuse
    truth = lose(picture, np.s_[12, 10:40])
    Auto().estimate(picture, neighbours)
    Auto().conceal(picture, neighbours)
    Auto().revise(picture, neighbours, later)
    assert hole_psnr(picture, truth) > 40
