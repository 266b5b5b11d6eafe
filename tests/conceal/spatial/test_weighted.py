import numpy as np

from conceal import create
from tests.support.pictures import lose, macroblock, picture_of

Y, X = np.mgrid[1:17, 1:17]  # distances from the lines above and to the left


def noise():
    return np.random.default_rng(0).integers(0, 256, (48, 48), np.uint8)


def painted(samples, where):
    picture = lose(picture_of(samples, intra=True), where)
    create("weighted").conceal(picture, [])
    return picture.planes[0]


def test_equation_1():
    p = noise().astype(int)
    total = (17 - Y) * p[15, 16:32] + Y * p[32, 16:32] + (17 - X) * p[16:32, 15:16] + X * p[16:32, 32:33]
    assert np.array_equal(macroblock(painted(noise(), (1, 1)), 1, 1), (total + 17) // 34)


def test_a_lost_row_is_interpolated_between_above_and_below():
    p = noise().astype(int)
    expected = ((17 - Y) * p[15, 16:32] + Y * p[32, 16:32] + 8) // 17
    assert np.array_equal(macroblock(painted(noise(), 1), 1, 1), expected)


def test_a_slope_is_recovered_exactly():
    slope = np.add.outer(2 * np.arange(48), 3 * np.arange(48)).astype(np.uint8)
    assert np.array_equal(painted(slope, (1, 1)), slope)


def test_one_received_macroblock_fills_the_picture():
    assert (painted(np.full((48, 48), 201, np.uint8), np.arange(9).reshape(3, 3) != 8) == 201).all()


def test_a_tall_hole_is_bridged():
    slope = np.add.outer(2 * np.arange(80), np.arange(48)).astype(np.uint8)
    assert np.array_equal(painted(slope, np.s_[1:4]), slope)
