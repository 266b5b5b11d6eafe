"""The methods that search the samples, against their costs written out one displacement at a time."""

from itertools import product

import numpy as np
import pytest

from conceal import create
from conceal.temporal.ofa import horn_schunck
from tests.support.pictures import lose, picture_of, set_motion, vectors_of, waves

TOP = LEFT = 32
ACROSS = np.s_[32:48]


def noise(seed):
    return np.random.default_rng(seed).integers(0, 256, (80, 80), np.uint8)


def recovered(name, current, reference, vector=None):
    picture = picture_of(current, time=1)
    if vector is not None:
        set_motion(picture, vector)
    create(name).conceal(lose(picture, (2, 2)), [picture_of(reference)])
    return tuple(vectors_of(picture, 2, 2)[0, 0])


def least(cost, current, reference, xs=range(-25, 25), ys=range(-25, 25)):
    x, y = min(product(xs, ys), key=lambda d: cost(current.astype(int), np.roll(reference, (-d[1], -d[0]), (0, 1))))
    return 4 * x, 4 * y


def bma_cost(current, moved):
    rows = current[[31, 48], ACROSS] - moved[[32, 47], ACROSS]
    return np.square(rows).sum() + np.square(current[ACROSS, 31] - moved[ACROSS, 32]).sum()


def dmve_cost(current, moved):
    squares = np.square(current - moved)
    return squares[[30, 31, 48, 49], ACROSS].sum() + squares[ACROSS, 30:32].sum()


def ema_cost(current, moved):
    return np.abs(current - moved)[[31, 48], ACROSS].sum()


@pytest.mark.parametrize(("name", "cost"), [("bma", bma_cost), ("dmve", dmve_cost), ("ema", ema_cost)])
def test_a_full_search_minimises_its_cost(name, cost):
    assert recovered(name, noise(1), noise(2)) == least(cost, noise(1), noise(2))


def test_the_range_is_from_minus_25_to_24():
    assert recovered("ema", np.roll(noise(1), (25, -24), (0, 1)), noise(1)) == (96, -100)
    assert recovered("ema", np.roll(noise(1), (0, -25), (0, 1)), noise(1)) != (100, 0)


def test_iema_searches_near_the_average_or_else_everywhere():
    near = least(ema_cost, noise(1), noise(2), xs=range(5, 15), ys=range(-8, 2))
    assert recovered("iema", noise(1), noise(2), (40, -12)) == near
    assert recovered("iema", noise(1), noise(2)) == least(ema_cost, noise(1), noise(2)) != near


def test_a_flat_border_gives_no_motion():
    flat = np.full((80, 80), 90, np.uint8)
    assert recovered("dmve", flat, flat) == (0, 0)


def test_bma_finds_a_square_whose_sides_continue_into_the_border():
    reference = noise(3)
    reference[TOP + 5 - 1 : TOP + 5 + 17, LEFT - 9 - 1 : LEFT - 9 + 17] = 200
    reference[TOP + 5 - 1, :] = reference[TOP + 5 + 16, :] = reference[:, LEFT - 9 - 1] = 0
    reference[:, LEFT - 9 + 16] = 0
    assert recovered("bma", np.full((80, 80), 200, np.uint8), reference) == (-36, 20)


def test_mavg_searches_for_the_vectors_of_intra_neighbours():
    reference, current = noise(1), noise(2)
    current[24:32, 32:40] = reference[24 + 3 : 32 + 3, 32 - 10 : 40 - 10]
    current[48:56, 40:48] = reference[48 + 7 : 56 + 7, 40 + 4 : 48 + 4]
    assert recovered("mavg", current, reference) == (4 * -3, 4 * 5)
    assert recovered("mavg", current, reference, (8, 8)) == (8, 8)


def test_mbma_takes_the_best_of_its_neighbours_vectors():
    picture = picture_of(waves(80, 80, 2.5, 1.25), time=1)
    set_motion(picture, (-30, 22))
    picture.syntax.vectors_qpel[0, 10:12, 12:14] = (10, 5)  # one 8x8 block, on the right
    create("mbma").conceal(lose(picture, (2, 2)), [picture_of(waves(80, 80))])
    assert (vectors_of(picture, 2, 2) == (10, 5)).all()


def test_horn_schunck_follows_equation_3():
    y, x = np.mgrid[:12, :12]
    first = 3 * x + 4 * y + 20
    # Ex = 3, Ey = 4, Et = -10 and alpha squared 25: a step adds (3, 4) * (10 - 3u - 4v) / 50.
    for iterations, expected in ((1, (0.6, 0.8)), (2, (0.9, 1.2))):
        assert horn_schunck(first, first - 10, 25, iterations)[:, 5, 5] == pytest.approx(expected)


def test_ofa_recovers_a_small_motion():
    assert recovered("ofa", waves(80, 80, 1.0, -0.5), waves(80, 80)) == pytest.approx((4, -2), abs=1)
