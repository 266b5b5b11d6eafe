import numpy as np
import pytest

from conceal.kernels.predict import paint
from conceal.picture import Picture, Syntax


def noise(time, width=56, height=40, depth=8, chroma=(2, 2), lost=False):
    """Planes that are views into larger arrays, and end before the last macroblock does."""
    rng = np.random.default_rng(time)
    shapes = [(height, width)] + ([(height // chroma[0], width // chroma[1])] * 2 if chroma else [])
    kind = np.uint8 if depth == 8 else np.uint16
    planes = tuple(rng.integers(0, 1 << depth, (h + 16, w + 16)).astype(kind)[:h, :w] for h, w in shapes)
    return Picture(planes, time, Syntax.blank(width, height, lost), bit_depth=depth)


def moved(plane, down, right):
    rows, columns = (np.clip(np.arange(n) + by, 0, n - 1) for n, by in zip(plane.shape, (down, right), strict=True))
    return plane[np.ix_(rows, columns)]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("chroma", [(2, 2), (1, 2), (1, 1), None])
@pytest.mark.parametrize("width", [56, 12])
def test_whole_sample_motion_is_an_exact_copy_with_clamped_edges(depth, chroma, width):
    picture, past = noise(2, width, 40, depth, chroma, lost=True), noise(0, width, 40, depth, chroma)
    outside = picture.planes[0].base[:, width:].copy(), picture.planes[0].base[40:].copy()
    picture.syntax.vectors_qpel[0], picture.syntax.distances[0] = (24, -16), 2
    paint(picture, [past])
    for index, (plane, source) in enumerate(zip(picture.planes, past.planes, strict=True)):
        down, across = chroma if index else (1, 1)
        assert np.array_equal(plane, moved(source, -4 // down, 6 // across))
    assert np.array_equal(outside[0], picture.planes[0].base[:, width:])
    assert np.array_equal(outside[1], picture.planes[0].base[40:])


def test_each_block_follows_its_own_vector_and_received_macroblocks_stay():
    picture, past = noise(1), noise(0)
    expected = picture.planes[0].copy()
    picture.syntax.lost[1, 1] = True
    picture.syntax.vectors_qpel[1, 5, 6], picture.syntax.distances[1, 5, 6] = (-8, 4), 1
    expected[16:32, 16:32] = past.planes[0][16:32, 16:32]
    expected[20:24, 24:28] = past.planes[0][21:25, 22:26]
    paint(picture, [past])
    assert np.array_equal(picture.planes[0], expected)


def test_two_slots_are_averaged_and_a_missing_reference_rescales_its_vector():
    picture, past, future = noise(4, lost=True), noise(2), noise(6)
    picture.syntax.vectors_qpel[0], picture.syntax.distances[0] = (16, 0), 4
    picture.syntax.vectors_qpel[1], picture.syntax.distances[1] = (0, 12), -2
    paint(picture, [past, future])
    expected = (moved(past.planes[0], 0, 2).astype(int) + moved(future.planes[0], 3, 0) + 1) // 2
    assert np.array_equal(picture.planes[0], expected)


def test_without_a_neighbour_the_hole_is_mid_grey():
    picture = noise(0, depth=10, lost=True)
    paint(picture, [])
    assert all((plane == 512).all() for plane in picture.planes)
