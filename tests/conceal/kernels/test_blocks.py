"""The vector instructions and the block routines, each against plain numpy."""

import numpy as np
import pytest
from numba import njit

from conceal.kernels import lanes
from conceal.kernels.blocks import difference, fetch, fetch_linear, first_lanes, new_block
from conceal.kernels.planes import describe, read, write
from conceal.picture import Picture, Syntax


@njit
def every_operation(table, count, results):
    a, b = lanes.load(table, 0, 0), lanes.load(table, 1, 0)
    vectors = (
        a + b, 2 - a, a * 0.5, a / b, abs(a - b), lanes.maximum(a, b), lanes.minimum(a, 3), lanes.root(a),
        lanes.rough_log2(a), lanes.slide(a, b, 5), lanes.shift(a, count), lanes.lane_numbers(), first_lanes(count),
        lanes.splat(lanes.total(a)), lanes.splat(lanes.least(a)), lanes.splat(lanes.greatest(a)),
    )  # fmt: skip
    for row, vector in enumerate(vectors):
        lanes.store(results, row, 0, vector)


@njit
def fetch_and_compare(planes, y, x, sharp, linear):
    fetch(planes[0], y, x, 9, sharp)
    fetch_linear(planes[0], y, x, 9, linear)
    return difference(sharp, linear, 9, first_lanes(11))


@njit
def copy_scaled(planes, y, x, count):
    write(planes[1], y, x, read(planes[0], y, x) * 1.7 - 60, count)


def noise(height, width, depth, seed=0):
    samples = np.random.default_rng(seed).integers(0, 1 << depth, (height + 4, width + 40))
    plane = samples.astype(np.uint8 if depth == 8 else np.uint16)[2:-2, 20:-20]
    return Picture((plane,), 0, Syntax.blank(width, height), bit_depth=depth)


def interpolated(plane, y, x, kernel):
    def matrix(start, count, size):
        result = np.zeros((count, size))
        offsets = np.arange(-2, 4)
        taps = kernel(offsets - start % 1)
        for index in range(count):
            np.add.at(result[index], np.clip(int(np.floor(start)) + index + offsets, 0, size - 1), taps / taps.sum())
        return result

    return matrix(y, 9, plane.shape[0]) @ plane @ matrix(x, 16, plane.shape[1]).T


@pytest.mark.parametrize("count", [-40, -3, 0, 7, 16])
def test_lane_operations(count):
    a, b = table = np.random.default_rng(1).uniform(0.5, 9, (2, 16)).astype(np.float32)
    results, numbers = np.zeros((16, 16), np.float32), np.arange(16)
    every_operation(table, count, results)
    mantissa, exponent = np.frexp(a)
    expected = [
        a + b, 2 - a, a * 0.5, a / b, abs(a - b), np.maximum(a, b), np.minimum(a, 3), np.sqrt(a),
        exponent + 2 * mantissa - 2, table.ravel()[5:21], a[np.clip(numbers + count, 0, 15)], numbers, numbers < count,
        a.sum(), a.min(), a.max(),
    ]  # fmt: skip
    for result, plain in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, plain, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("depth", [8, 12])
@pytest.mark.parametrize("shape", [(40, 70), (5, 16), (3, 7)])
def test_fetches_inside_across_and_beyond_the_edges(depth, shape):
    picture, sharp, linear = noise(*shape, depth), new_block(), new_block()
    positions = np.random.default_rng(2).integers(-30 * 32, 80 * 32, (40, 2)) / 32
    for y, x in [(10.25, 12.5), (3.0, -2.0), (-900.5, 4000.25), *positions]:
        cost = fetch_and_compare(describe([picture])[0], y, x, sharp, linear)
        lanczos = interpolated(picture.planes[0], y, x, lambda d: np.sinc(d) * np.sinc(d / 3))
        bilinear = interpolated(picture.planes[0], y, x, lambda d: np.maximum(1 - abs(d), 0))
        np.testing.assert_allclose(sharp[:9], lanczos, atol=0.02)
        np.testing.assert_allclose(linear[:9], bilinear, atol=0.02)
        assert cost == pytest.approx(abs(lanczos - bilinear)[:, :11].sum(), abs=1)


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize(("y", "x", "count"), [(1, 2, 16), (0, 0, 8), (2, 5, 3), (3, 20, 16), (4, 0, 16), (1, 30, 8)])
def test_writes_round_clip_and_stay_inside(depth, y, x, count):
    source, target = noise(4, 26, depth), noise(4, 26, depth, seed=1)
    expected = target.planes[0].base.copy()
    area = np.s_[y : y + 1, x : x + count]
    exact = source.planes[0][area].astype(np.float32) * np.float64(np.float32(1.7)) - 60
    expected[2:-2, 20:-20][area] = np.clip(np.floor(exact + 0.5), 0, (1 << depth) - 1)
    ties = np.zeros(expected.shape, bool)
    ties[2:-2, 20:-20][area] = abs(exact % 1 - 0.5) < 1e-3
    copy_scaled(describe([source, target])[:, 0].copy(), y, x, count)
    assert np.array_equal(target.planes[0].base[~ties], expected[~ties])


def test_planes_that_kernels_cannot_address_are_refused():
    for plane in (np.zeros((16, 16), np.float32), np.zeros((16, 32), np.uint8)[:, ::2]):
        with pytest.raises(ValueError, match="plane"):
            describe([Picture((plane,), 0, Syntax.blank(16, 16))])
