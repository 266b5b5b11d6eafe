from dataclasses import replace

import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.method import Effort
from tests.support.scenes import panning, random_picture

SIZE, STILL = (192, 160), (0, 0)


@pytest.fixture(autouse=True)
def small_pictures_count_as_hd(monkeypatch):
    monkeypatch.setattr("conceal.auto.plan._SMALL_PICTURE", 0)


def error(picture, truth, area=np.s_[:]):
    return np.square(picture.planes[0][area].astype(float) - truth.planes[0][area]).mean()


def scene(time, speed=(1, 0), **more):
    """With little contrast, as where an encoder chooses intra macroblocks."""
    picture = panning(time, speed, size=SIZE, **more)
    for plane in picture.planes:
        plane[:] = plane // 6 + (100 << picture.bit_depth - 8)
    return picture


def doubted(picture, before, macroblocks):
    """As if it had had a hole there."""
    picture.syntax.lost[macroblocks] = picture.damaged = True
    Auto().counter_drift(picture, [before], may_change=False)
    return picture


def make_intra(picture, rows, columns):
    blocks = np.s_[4 * rows.start : 4 * rows.stop, 4 * columns.start : 4 * columns.stop]
    picture.syntax.intra_modes[blocks], picture.syntax.distances[0][blocks] = 1, 0


def streaked(**more):
    """Intra macroblocks have carried a wrong brightness to the right, out of a repaired column."""
    before = doubted(scene(2, **more), scene(0, **more), np.s_[3:7, 2])
    picture = scene(4, **more)
    make_intra(picture, slice(3, 7), slice(3, 9))
    picture.planes[0][48:112, 48:144] += 30 << picture.bit_depth - 8
    return picture, before


@pytest.mark.parametrize("depth", [8, 10])
def test_an_error_that_intra_prediction_spreads_is_lessened(depth):
    (picture, before), truth = streaked(depth=depth), scene(4, depth=depth)
    spread = error(picture, truth)
    Auto().counter_drift(picture, [before])
    assert error(picture, truth) < 0.9 * spread
    assert error(picture, truth, np.s_[:48]) == error(picture, truth, np.s_[112:]) == 0


@pytest.mark.parametrize("why", ["constrained intra prediction", "exact reference", "forbidden"])
def test_samples_stay_as_they_came(why):
    (picture, before), (untouched, _) = streaked(), streaked()
    picture.intra_spreads = why != "constrained intra prediction"
    before.drift = None if why == "exact reference" else before.drift
    Auto().counter_drift(picture, [before], may_change=why != "forbidden")
    assert error(picture, untouched) == 0


def test_doubt_travels_with_the_vectors_and_a_key_picture_ends_it():
    before = doubted(scene(2, (8, 0)), scene(0, (8, 0)), np.s_[4, 6])
    picture, key = scene(4, (8, 0)), scene(4, (8, 0), intra=True)
    for each in picture, key:
        Auto().counter_drift(each, [before])
    assert np.argwhere(picture.drift.doubt).tolist() == [[4, 5]]
    assert not key.drift.doubt.any()


def test_minimal_effort_keeps_the_doubt_and_reads_nothing():
    before = doubted(scene(2), scene(0), np.s_[4, 6])
    picture = replace(scene(4), source=lambda: pytest.fail("parsed"))
    Auto().counter_drift(picture, [before], Effort.MINIMAL)
    assert np.array_equal(picture.drift.doubt, before.drift.doubt)


def test_a_background_that_was_seen_before_lessens_a_smear():
    truth, area = panning(0, STILL, size=SIZE), np.s_[48:96, 64:112]
    pictures = [panning(2 * index, STILL, size=SIZE) for index in range(12)]
    for index, picture in enumerate(pictures[1:], 1):
        if index == 6:  # something passes, and is lost
            picture.syntax.lost[3:6, 4:7] = picture.damaged = True
        if index >= 6:
            picture.planes[0][area] = pictures[index - 1].planes[0][area] if index > 6 else truth.planes[0][area] // 2
        Auto().counter_drift(picture, pictures[index - 1 :: -1][:2])
    assert error(pictures[-1], truth) < np.square(truth.planes[0][area] / 2).sum() / truth.planes[0].size * 0.95


def drifting(speed, count=6):
    """Pictures that all inherit a dark patch, which moves with the scene."""
    pictures = [panning(2 * index, speed, size=SIZE) for index in range(count + 1)]
    for index in range(1, count + 1):
        left = 96 - round(2 * speed[0] * (index - 1))
        pictures[index].planes[0][48:96, left : left + 48] //= 2
        if index == 1:
            doubted(pictures[1], pictures[0], np.s_[3:6, 6:9])
        else:
            Auto().counter_drift(pictures[index], [pictures[index - 1]], may_change=False)
    return pictures[1:]


@pytest.mark.parametrize("speed", [STILL, (1.5, 0)])
def test_a_key_picture_corrects_the_frames_before_it(speed):
    pictures, key = drifting(speed), panning(14, speed, size=SIZE, intra=True)
    for picture, better in zip(pictures[::-1], Auto().look_back(pictures, key), strict=True):
        truth = panning(picture.time, speed, size=SIZE)
        assert error(better, truth) < error(picture, truth) / 2


def test_a_key_picture_of_another_scene_does_not_show_in_them():
    pictures, key = drifting((1.5, 0)), panning(14, size=SIZE, intra=True, seed=4)
    for picture, better in zip(pictures[::-1], Auto().look_back(pictures, key), strict=True):
        assert error(better, picture, np.s_[:32]) < 20  # the scenes differ by about 3,000


@pytest.mark.parametrize("seed", range(30))
def test_any_input_stays_inside_the_planes_and_always_gives_the_same(seed):
    results = []
    for stale in (0, np.nan):
        rng = np.random.default_rng(seed)
        shape = *rng.integers(4, 100, 2).tolist(), [(1, 1), (0, 1), (0, 0)][seed % 3], [8, 10][seed % 2]
        pictures = [random_picture(rng, time, *shape) for time in np.cumsum(rng.choice([1, 2, -3, 50_000], 5)).tolist()]
        before = [plane.base.copy() for picture in pictures for plane in picture.planes]
        np.full(1 << 16, stale, np.float32)  # what the next `np.empty` may find
        for index, picture in enumerate(pictures):
            picture.syntax.intra_modes[:] = rng.choice([-1, -1, 0, 1, 2], picture.syntax.intra_modes.shape)
            Auto().counter_drift(picture, pictures[:index][::-1])
            Auto().conceal(picture, pictures[:index][::-1])
        shown = list(Auto().look_back(pictures[:-1], pictures[-1]))
        for plane, old in zip((plane for picture in pictures for plane in picture.planes), before, strict=True):
            old[4:-4, 32:-32] = plane
            assert np.array_equal(plane.base, old)
        results.append(np.concatenate([plane.ravel() for picture in shown for plane in picture.planes]))
        assert results[-1].max() < 1 << shape[-1]
    assert np.array_equal(*results)
