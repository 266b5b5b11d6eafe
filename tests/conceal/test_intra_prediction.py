"""Lim et al.'s predictors, and the spatial method that is built on them."""

import numpy as np
import pytest

from conceal import create
from conceal.intra_prediction import CANDIDATES, GROUP_OF, MIXED, candidate_list, most_probable_mode, predict, taps
from tests.support.pictures import lose, macroblock, picture_of

# H.264's names for the samples around a 4x4 block: A to H above it, I to L down its left, and M in the corner.
NAMED = dict(zip("LKJIMABCDEFGH", np.random.default_rng(0).integers(20, 230, 13).tolist(), strict=True))
EDGE = list(NAMED.values())
# Each sample of 8.3.1.2 as the one, two or three that it is made from.
STANDARD = {
    0: "A B C D  A B C D  A B C D  A B C D",
    1: "I I I I  J J J J  K K K K  L L L L",
    3: "ABC BCD CDE DEF  BCD CDE DEF EFG  CDE DEF EFG FGH  DEF EFG FGH GHH",
    4: "IMA MAB ABC BCD  JIM IMA MAB ABC  KJI JIM IMA MAB  LKJ KJI JIM IMA",
    5: "MA AB BC CD  IMA MAB ABC BCD  MIJ MA AB BC  IJK IMA MAB ABC",
    6: "MI IMA MAB ABC  IJ MIJ MI IMA  JK IJK IJ MIJ  KL JKL JK IJK",
    7: "AB BC CD DE  ABC BCD CDE DEF  BC CD DE EF  BCD CDE DEF EFG",
    8: "IJ IJK JK JKL  JK JKL KL KLL  KL KLL L L  L L L L",
}


def standard(mode):
    def sample(names):
        p = [NAMED[name] for name in names]
        return {1: p[0], 2: (sum(p) + 1) >> 1, 3: (sum(p) + p[len(p) // 2] + 2) >> 2}[len(p)]

    return np.array([sample(names) for names in STANDARD[mode].split()]).reshape(4, 4)


@pytest.fixture
def block(monkeypatch):
    """Kernel parts cannot be called from Python, so their source runs."""
    from conceal import intra_prediction

    for name in ("_standard", "distance"):
        monkeypatch.setattr(intra_prediction, name, getattr(intra_prediction, name).py_func)

    def run(mode, edge=EDGE, bit_depth=8):
        return np.array([predict.py_func(edge, taps(4), 77, bit_depth, mode, *at) for at in np.ndindex(4, 4)]).reshape(
            4, 4
        )

    return run


def test_the_standard_modes(block):
    for mode in STANDARD:
        assert np.array_equal(block(mode), standard(mode)), mode
    assert (block(2) == 77).all()


def test_the_combined_modes_follow_equation_1(block):
    for mode, (p, q) in enumerate([(0, 5), (0, 7), (1, 8), (1, 6), (3, 7), (3, 8), (4, 6), (4, 5)], 9):
        assert np.array_equal(block(mode), (standard(p) + standard(q) + 1) >> 1), mode


def test_the_gradient_modes_follow_equation_2(block):
    y, x = np.mgrid[1:5, 1:5]
    for direction, d, modes in [
        (0, y, (17, 18, 25, 26)),
        (1, x, (19, 20, 27, 28)),
        (3, y, (21, 22, 29, 30)),
        (4, np.minimum(x, y), (23, 24, 31, 32)),
    ]:
        for alpha, mode in zip((1, -1, 2, -2), modes, strict=True):
            assert np.array_equal(block(mode), alpha * d + standard(direction)), mode
    assert block(25, edge=[1000] * 13, bit_depth=10)[:, 0].tolist() == [1008, 1016, 1023, 1023]


def test_a_groups_candidates_are_the_standard_modes_and_its_own():
    for group, modes in enumerate(CANDIDATES):
        own = range(9, 17) if group == MIXED else np.flatnonzero(GROUP_OF == group)
        assert len(set(modes)) == 17 and {*range(9), *own} <= set(modes)
    assert [candidate_list.py_func(*pair) for pair in [(8, 28), (15, 32), (7, 17), (3, 14), (0, 1), (2, 2)]] == [
        *range(5),
        MIXED,
    ]


def test_the_most_probable_mode_is_always_a_candidate():
    assert [most_probable_mode.py_func(mode, 32) for mode in (5, 16, 22, 26, 31, 19)] == [5, 16, 3, 0, 4, 1]
    for pair in np.ndindex(33, 33):
        assert most_probable_mode.py_func(*pair) in CANDIDATES[candidate_list.py_func(*pair)]


Y, X = np.mgrid[:80, :80]


def worst_error(name, samples, mode):
    picture = picture_of(samples.astype(np.uint8), intra=True)
    picture.syntax.intra_modes[:] = mode
    create(name).conceal(lose(picture, (2, 2)), [])
    return np.abs(macroblock(picture.planes[0] - samples, 2, 2)).max()


@pytest.mark.parametrize("across", [X, Y, X - Y, X - Y / 2])
def test_concealment_finds_an_edges_direction_with_no_mode_to_go_on(across):
    samples = np.rint(128 + 100 * np.sin(across / 5))
    assert worst_error("predictors", samples, -1) <= 3 < 30 < worst_error("weighted", samples, -1)


def test_concealment_takes_gradient_modes_from_the_neighbours_group():
    samples = np.rint(60 * np.sin((X - Y) / 3) + 70 + np.minimum(X, Y))
    assert worst_error("predictors", samples, 4) < worst_error("predictors", samples, 0)
