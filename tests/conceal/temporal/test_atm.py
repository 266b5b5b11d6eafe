import numpy as np
import pytest

from conceal import create
from tests.support.pictures import lose, picture_of, set_motion, vectors_of

# (row, column) of the window of the middle macroblock's first block: lower left, left, corner, up, upper right.
WINDOW = [(5, 3), (4, 3), (3, 3), (3, 4), (3, 5)]


def blank():
    return picture_of(np.zeros((48, 48), np.uint8), time=1)


def estimate(name, picture):
    create(name).estimate(lose(picture, (1, 1)), [picture_of(picture.planes[0])])
    return vectors_of(picture, 1, 1)


def first_vector(name, values):
    """Both components of the window hold `values`; None is an intra block."""
    picture = blank()
    for place, value in zip(WINDOW, values, strict=True):
        if value is not None:
            picture.syntax.vectors_qpel[0][place], picture.syntax.distances[0][place] = value, 1
    return tuple(estimate(name, picture)[0, 0])


# alpha = round(2T / variance) above T: 2 up to a variance of 4T/3 (x 4.13, y 3.2), 1 up to 4T (x 12.4, y 9.6).
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((0, 4, 0, 0, 0), (1, 1)),  # variance 2.56: the mean, 0.8
        ((0, 0, 5, 0, 0), (1, 0)),  # 4.0: the mean for x, the middle three for y
        ((6, 0, 0, 6, 0), (2, 2)),  # 8.64: (0 + 0 + 6) / 3
        ((0, 6, 0, 7, 0), (2, 0)),  # 10.24: the middle three for x, the median for y
        ((40, -8, 3, 9, 2), (3, 3)),  # 267: the median
    ],
)
def test_the_filter_slides_from_mean_to_median(values, expected):
    assert first_vector("atm", values) == expected


def test_mean_and_median_are_its_two_ends():
    assert first_vector("mean", (40, -8, 3, 9, 2)) == (9, 9)
    assert first_vector("median", (0, 4, 0, 0, 0)) == (0, 0)


def test_a_missing_vector_takes_that_of_the_nearest_index():
    assert first_vector("mean", (None, 10, 20, 60, None)) == (32, 32)  # 10 10 20 60 60
    assert first_vector("mean", (None, None, None, None, 15)) == (15, 15)
    assert first_vector("mean", (None,) * 5) == (0, 0)


def test_blocks_are_recovered_in_coding_order_from_earlier_ones_only():
    picture = blank()
    field = np.random.default_rng(0).integers(-40, 40, (12, 12, 2))
    set_motion(picture, field)
    recovered = estimate("mean", picture)
    coding_order = np.array([[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]])
    without_lower_left, without_upper_right = {1, 3, 5, 6, 7, 9, 10, 11, 13, 14, 15}, {3, 7, 11, 13, 15}
    for index in range(16):
        y, x = np.argwhere(coding_order == index)[0] + 4
        lower_left = field[y, x - 1] if index in without_lower_left else field[y + 1, x - 1]
        upper_right = field[y - 1, x] if index in without_upper_right else field[y - 1, x + 1]
        field[y, x] = np.rint((lower_left + field[y, x - 1] + field[y - 1, x - 1] + field[y - 1, x] + upper_right) / 5)
    assert np.array_equal(recovered, field[4:8, 4:8])
