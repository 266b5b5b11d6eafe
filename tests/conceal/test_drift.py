import weakref
from dataclasses import replace
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.drift.forward import Forward
from conceal.drift.fusion import gathered
from conceal.drift.recall import recall
from conceal.method import Effort
from conceal.warm_up import warm_up
from tests.support.scenes import panning, random_picture

SIZE, STILL = (192, 160), (0, 0)


def error(picture, truth, area=np.s_[:]):
    return np.square(picture.planes[0][area].astype(float) - truth.planes[0][area]).mean()


def scene(time, speed=(1, 0), **more):
    return panning(time, speed, size=SIZE, **more)


def doubted(picture, before, macroblocks):
    """As if it had had a hole there."""
    picture.syntax.lost[macroblocks] = picture.damaged = True
    Auto().counter_drift(picture, [before], may_change=False)
    return picture


def smeared(speed=STILL, doubt=2500, **more):
    """A repair has left a dark patch on a scene that was seen whole, and the next picture has inherited it."""
    exact, before, picture = (scene(time, speed, **more) for time in (0, 2, 4))
    for each in before, picture:
        each.planes[0][48:96, 64:112] -= each.planes[0][48:96, 64:112] // 4
    doubted(before, exact, np.s_[3:6, 4:7])
    before.drift.doubt[before.syntax.lost] = doubt
    before.drift.rest[:] = 3
    return picture, before


def test_a_change_far_beyond_the_expected_error_is_taken_for_the_scenes_own():
    (picture, before), (as_decoded, _) = smeared(doubt=4), smeared()
    Auto().counter_drift(picture, [before])
    assert error(picture, as_decoded, np.s_[48:96, 64:112]) <= 4


@pytest.mark.parametrize("depth", [8, 10])
def test_a_background_that_was_seen_before_replaces_a_smear(depth):
    (picture, before), truth = smeared(depth=depth), scene(4, STILL, depth=depth)
    start, changed = error(picture, truth), Auto().counter_drift(picture, [before])
    assert error(picture, truth) < start / 2
    assert np.array_equal(changed, before.syntax.lost)
    assert error(picture, truth, np.s_[:48]) == error(picture, truth, np.s_[96:]) == 0


@pytest.mark.parametrize("why", ["moving camera", "exact reference", "forbidden"])
def test_samples_stay_as_they_came(why):
    speed = (1, 0) if why == "moving camera" else STILL
    (picture, before), (untouched, _) = smeared(speed), smeared(speed)
    before.drift = None if why == "exact reference" else before.drift
    Auto().counter_drift(picture, [before], may_change=why != "forbidden")
    assert error(picture, untouched) == 0


def test_a_correction_is_taken_back_before_the_next_picture_is_judged():
    (picture, before), (as_decoded, _) = smeared(), smeared()
    Auto().counter_drift(picture, [before])
    heir = replace(scene(6, STILL), planes=tuple(plane.copy() for plane in picture.planes))
    assert error(heir, as_decoded) > 10
    Forward(heir, [picture], picture).examine()
    assert error(heir, as_decoded) < 0.001  # a few samples round the other way


@pytest.mark.parametrize("spreads", [True, False])
def test_doubt_passes_into_intra_macroblocks_unless_their_prediction_is_constrained(spreads):
    before, picture = doubted(scene(2, STILL), scene(0, STILL), np.s_[4, 2]), scene(4, STILL)
    picture.syntax.intra_modes[16:20, 12:16], picture.syntax.distances[0, 16:20, 12:16] = 1, 0
    picture.intra_spreads = spreads
    Auto().counter_drift(picture, [before], may_change=False)
    assert np.argwhere(picture.drift.doubt).tolist() == [[4, 2], [4, 3]][: 1 + spreads]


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


@pytest.mark.parametrize("speed", [STILL, (0.5, -0.25)])
def test_a_landmark_from_before_something_came_shows_what_that_hides(speed):
    pictures = [scene(2 * index, speed) for index in range(16)]
    for index, picture in enumerate(pictures[1:], 1):
        if 4 < index < 15:
            picture.planes[0][32:112, 48:128] = 40
        Auto().note_exact(picture, [pictures[index - 1]])
    wanted = np.zeros(picture.syntax.lost.shape, bool)
    wanted[4, 5] = True
    _, sources, choices = recall(picture, picture.landmarks, np.zeros((2, 3)), wanted)
    surest, likest = (gathered(sources, each, wanted) for each in choices)
    assert (surest.planes[0][64:80, 80:96] == 40).all()
    assert error(likest, picture, np.s_[64:80, 80:96]) < 10


def test_landmarks_are_few_reach_far_back_and_keep_nothing_else_alive():
    before, alive = panning(0, size=(32, 32)), weakref.WeakSet()
    for time in range(1, 400):
        picture = replace(before, time=time, landmarks=None, drift=None)
        alive.add(picture)
        (Auto().note_exact if time < 300 else Auto().counter_drift)(picture, [before])
        before = picture
        if time == 299:
            ages = [time - mark.picture.time for mark in picture.landmarks.exact]
            assert ages[-1] == 1 and 20 < ages[0] < 200 and len(ages) == 4
    assert [mark.picture.time for mark in picture.landmarks.exact][-1] == 299
    assert len(picture.landmarks.inexact) == 3 and len(alive) == 1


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


@pytest.mark.parametrize("stage", ["forward.take_back", "forward.recall", "backward.warp", "fusion._mix"])
def test_warming_up_reaches_every_stage_so_that_no_stream_waits_for_the_compiler(stage):
    module, name = stage.split(".")
    module = import_module(f"conceal.drift.{module}")
    with patch.object(module, name, wraps=getattr(module, name)) as spy:
        warm_up(Auto())
    assert spy.called
