"""Known motion for every temporal method, and the methods that work on vectors alone."""

import numpy as np
import pytest

from conceal import create
from conceal.registry import TEMPORAL, names
from tests.support.pictures import lose, macroblock, picture_of, set_motion, vectors_of, waves


def scene(field):
    picture = picture_of(waves(48, 48), time=1)
    set_motion(picture, field)
    return picture, [picture_of(waves(48, 48))]


# zero has no motion to find; bma and ofa are not exact on such a texture, and have their own tests.
@pytest.mark.parametrize("name", sorted(set(names(TEMPORAL)) - {"zero", "bma", "ofa"}))
@pytest.mark.parametrize("where", [np.s_[2, 2], np.s_[2, 1:4], np.s_[1:3, 1:4]])
def test_a_pan_is_recovered_exactly(name, where):
    truth = waves(80, 80, 6, -2), waves(80, 80, 6, -2)[::2, ::2]
    picture = picture_of(*truth, truth[1], time=1)
    set_motion(picture, (24, -8))
    reference = picture_of(waves(80, 80), *[waves(80, 80)[::2, ::2]] * 2)
    create(name).conceal(lose(picture, where), [reference])
    assert np.array_equal(picture.planes[0], truth[0])
    assert np.array_equal(picture.planes[2], truth[1])


def test_zero_copies_the_same_place():
    picture, neighbours = scene((24, -8))
    create("zero").conceal(lose(picture, (1, 1)), neighbours)
    assert np.array_equal(macroblock(picture.planes[0], 1, 1), macroblock(neighbours[0].planes[0], 1, 1))


def test_avg_is_the_mean_of_above_and_below():
    picture, neighbours = scene((99, 99))
    vectors_of(picture, 0, 1)[:], vectors_of(picture, 2, 1)[:] = (10, -4), (20, 12)
    create("avg").conceal(lose(picture, (1, 1)), neighbours)
    assert (vectors_of(picture, 1, 1) == (15, 4)).all()


def test_avg_leaves_out_an_intra_neighbour():
    picture, neighbours = scene((10, -4))
    picture.syntax.distances[:, 8:] = 0
    create("avg").conceal(lose(picture, (1, 1)), neighbours)
    assert (vectors_of(picture, 1, 1) == (10, -4)).all()


def test_lagrange_is_exact_for_a_cubic():
    y, x = np.mgrid[:12, :12]
    field = np.stack([x**3 - 9 * x * x + 2 * y, y**3 - 14 * y * y + x * y], axis=-1)
    picture, neighbours = scene(field)
    create("lagrange").conceal(lose(picture, (1, 1)), neighbours)
    assert np.array_equal(vectors_of(picture, 1, 1), field[4:8, 4:8])


def test_lagrange_averages_its_two_directions():
    picture, neighbours = scene((0, 0))
    picture.syntax.vectors_qpel[0, 3] = 120
    create("lagrange").conceal(lose(picture, (1, 1)), neighbours)
    # The basis of node -1 is (p + 2)(p - 4)(p - 5) / 30: 4/3, 6/5, 4/5 and 1/3 at p = 0 to 3.
    assert vectors_of(picture, 1, 1)[:, 0, 0].tolist() == [80, 72, 48, 20]
