import numpy as np
import pytest

from conceal import create
from conceal.canvas import Canvas
from conceal.picture import INTRA_DC, INTRA_PLANE
from conceal.spatial.intra_mode import find_edges
from tests.support.pictures import lose, macroblock, picture_of

Y, X = np.mgrid[:80, :80]
# By mode: a measure that is constant along its direction (table 1).
ACROSS = {0: 2 * X, 1: 2 * Y, 3: 2 * (X + Y), 4: 2 * (X - Y), 5: 2 * X - Y, 6: X - 2 * Y, 7: 2 * X + Y, 8: X + 2 * Y}


def stripes(mode):
    return np.rint(128 + 100 * np.sin(ACROSS[mode] / 9)).astype(np.uint8)


def intra_picture(samples, modes, where=(2, 2), chroma=()):
    picture = picture_of(samples, *chroma, intra=True)
    picture.syntax.intra_modes[:] = INTRA_DC if isinstance(modes, dict) else modes
    for place, mode in modes.items() if isinstance(modes, dict) else ():
        picture.syntax.intra_modes[place] = mode
    return lose(picture, where)


def painted(picture, name="intra-mode"):
    create(name).conceal(picture, [])
    return macroblock(picture.planes[0], 2, 2).astype(int)


def edges(picture):
    """The dominant mode and edge region of the middle macroblock."""
    canvas = Canvas.of(picture)
    index = canvas.order.tolist().index([2, 2])
    modes, regions = find_edges(canvas)
    return modes[index], regions[index]


@pytest.mark.parametrize("mode", ACROSS)
def test_stripes_in_each_direction_are_recovered(mode):
    truth = macroblock(stripes(mode), 2, 2)
    assert np.abs(painted(intra_picture(stripes(mode), mode)) - truth).max() <= 1
    assert np.abs(painted(intra_picture(stripes(mode), mode), "weighted") - truth).max() > 40


@pytest.mark.parametrize("mode", [0, 3, 4, 5, 7])
def test_stripes_cross_a_lost_row(mode):
    assert np.abs(painted(intra_picture(stripes(mode), mode, where=2)) - macroblock(stripes(mode), 2, 2)).max() <= 1


@pytest.mark.parametrize("step", [(2, 2), (1, 2), (1, 1)])
def test_chroma_follows_the_direction_in_its_own_grid(step):
    chroma = stripes(4)[:: step[0], :: step[1]]
    picture = intra_picture(stripes(4), 4, chroma=(chroma, chroma))
    painted(picture)
    assert np.abs(picture.planes[1].astype(int) - chroma).max() <= (3 if step == (1, 2) else 0)


def test_the_dominant_mode_has_the_greatest_sum_of_magnitudes_not_the_most_blocks():
    samples = np.full((80, 80), 100, np.uint8)
    samples[28:32, [33, 37, 41]] = 120  # three vertical blocks above, each of magnitude 20
    modes = {(7, 8): 0, (7, 9): 0, (7, 10): 0, (9, 7): 1}
    for level, dominant in ((159, 0), (161, 1)):
        samples[38, 28:32] = level  # one horizontal block on the left
        assert edges(intra_picture(samples, modes))[0] == dominant


@pytest.mark.parametrize("mode", [6, 8])
def test_shallow_modes_are_barred_when_both_sides_are_missing(mode):
    assert edges(intra_picture(stripes(mode), mode, where=np.s_[2, 2:]))[0] == mode
    assert edges(intra_picture(stripes(mode), mode, where=2))[0] == INTRA_DC


def test_the_edge_region_is_the_blocks_band_and_a_margin_of_two():
    _, region = edges(intra_picture(stripes(0), {(7, 9): 0}))
    assert np.array_equal(region, (X[:16, :16] >= 4 - 2) & (X[:16, :16] <= 7 + 2))
    _, region = edges(intra_picture(stripes(4), {(7, 8): 4}))  # x - y is 1 to 7 in that block
    assert np.array_equal(region, np.abs((X - Y)[:16, :16] - 4) <= 3 + 2)


def test_equation_3_and_a_flat_region_that_uses_the_edge_region():
    p = np.random.default_rng(2).integers(0, 256, (80, 80), np.uint8)
    block, p = painted(intra_picture(p, {(7, 9): 0})), p.astype(int)
    assert block[4, 9] == round((12 * p[31, 41] + 5 * p[48, 41]) / 17)
    vertical, horizontal = 12 * p[31, 44] + 5 * p[48, 44], 4 * block[4, 9] + 3 * p[36, 48]
    assert block[4, 12] == int((vertical + horizontal) / (17 + 7) + 0.5)


def test_a_half_sample_end_is_the_mean_of_two():
    p = np.random.default_rng(3).integers(0, 256, (80, 80), np.uint8)
    block, p = painted(intra_picture(p, 5)), p.astype(int)
    assert block[2, 4] == int((14 * (p[31, 34] + p[31, 35]) / 2 + 3 * p[48, 43]) / 17 + 0.5)


@pytest.mark.parametrize("mode", [INTRA_DC, INTRA_PLANE, -1])
def test_without_a_direction_it_is_the_weighted_average(mode):
    assert np.array_equal(
        painted(intra_picture(stripes(3), mode)), painted(intra_picture(stripes(3), mode), "weighted")
    )


def test_a_line_without_two_received_ends_is_flat():
    first, second = (intra_picture(stripes(0), 0, where=np.s_[2:, 2]) for _ in range(2))
    assert np.array_equal(painted(first), painted(second, "weighted"))
