from dataclasses import replace

import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.method import Effort
from tests.support.scenes import hole_psnr, lose, lost_samples, panning, random_picture

BAND, TAIL, ALL = np.s_[2:4], np.s_[2:], np.s_[:]
GOOD_DB = 40  # a copy of the previous picture gets about 20


def repaired(hole, effort=Effort.FULL, intra=False, **scene):
    picture = panning(4, intra=intra, **scene)
    truth = lose(picture, hole)
    painted = Auto().conceal(picture, [panning(2, **scene), panning(0, **scene)], effort)
    assert sum(painted.values()) == picture.syntax.lost.sum()
    return picture, truth


@pytest.mark.parametrize("effort", Effort)
@pytest.mark.parametrize("intra", [False, True])
@pytest.mark.parametrize("hole", [BAND, TAIL, ALL, np.s_[2, 3], np.s_[:, 3:5]])
def test_known_motion_is_recovered_and_recorded(hole, intra, effort):
    picture, truth = repaired(hole, effort, intra)
    assert hole_psnr(picture, truth) > GOOD_DB
    assert np.abs(picture.syntax.vectors_qpel[0, 9, 13] - (10, -4)).max() <= 1
    assert picture.syntax.distances[:, 9, 13].tolist() == [2, 0]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("chroma", [(2, 2), (1, 2), (1, 1), None])
def test_every_format_is_repaired_in_all_planes(depth, chroma):
    picture, truth = repaired(BAND, depth=depth, chroma=chroma, size=(122, 90))
    for index, plane in enumerate(picture.planes):
        assert hole_psnr(picture, truth, index) > GOOD_DB - 6
        received = ~lost_samples(picture, plane)
        assert np.array_equal(plane[received], truth[index][received])


@pytest.mark.parametrize("hole", [BAND, TAIL, ALL])
@pytest.mark.parametrize("intra", [False, True])
def test_a_still_scene_stays_exact(hole, intra):
    picture, truth = repaired(hole, intra=intra, speed=(0, 0))
    assert all(np.array_equal(*pair) for pair in zip(picture.planes, truth, strict=True))


def test_history_is_measured_from_samples_after_an_intra_picture():
    picture = panning(4)
    truth = lose(picture, ALL)
    Auto().conceal(picture, [panning(2, intra=True), panning(0, intra=True)])
    assert hole_psnr(picture, truth) > GOOD_DB - 5


def test_vectors_are_scaled_by_distance():
    picture = panning(8, distance=6)
    truth = lose(picture, ALL)
    Auto().conceal(picture, [panning(2), panning(0)])
    assert hole_psnr(picture, truth) > GOOD_DB - 5


def test_a_picture_between_two_others_is_interpolated_from_both():
    picture = panning(2)
    truth = lose(picture, ALL)
    Auto().conceal(picture, [panning(0, intra=True), panning(6, distance=6)])
    assert hole_psnr(picture, truth) > GOOD_DB
    assert picture.syntax.distances[:, 9, 13].tolist() == [2, -4]


def test_hindsight_finds_motion_that_changed_in_the_lost_picture():
    picture, before = panning(2), [panning(time, (-0.5, 0.5)) for time in (0, -2)]
    before[1].planes[0][:] ^= np.random.default_rng(0).integers(0, 16, (96, 128), np.uint8)  # a camera's noise
    later = replace(panning(1, distance=1), planes=())
    later.syntax.vectors_qpel[1], later.syntax.distances[1] = -later.syntax.vectors_qpel[0], -1
    truth = lose(picture, ALL)
    Auto().conceal(picture, before)
    first = hole_psnr(picture, truth)
    Auto().revise(picture, before, later)
    assert hole_psnr(picture, truth) > first + 5


def test_the_estimate_needs_no_samples():
    picture = panning(4)
    lose(picture, TAIL)
    picture.planes = ()
    Auto().estimate(picture, [panning(2), panning(0)])
    assert (picture.syntax.vectors_qpel[0] == (10, -4)).all()
    assert (picture.syntax.distances[0] == 2).all()


def test_a_scene_cut_does_not_show_the_old_scene():
    picture, old = panning(4, intra=True, seed=5), [panning(2), panning(0)]
    picture.planes[0][:] = picture.planes[0] // 4 + 20
    lose(picture, BAND)
    assert Auto().conceal(picture, old)["spatial"] >= 12
    hole = picture.planes[0][32:64]
    assert abs(hole.mean() - picture.planes[0][:32].mean()) < 10
    assert hole.std() < old[0].planes[0].std() / 3


def test_a_fade_is_followed():
    pictures = [panning(time) for time in (4, 2, 0)]
    for picture, gain in zip(pictures, (0.8, 0.9, 1), strict=True):
        picture.planes[0][:] = np.rint(picture.planes[0] * gain)
    truth = lose(pictures[0], TAIL)
    Auto().conceal(pictures[0], pictures[1:])
    assert hole_psnr(pictures[0], truth) > 31  # at the old brightness, 26


def test_a_first_picture_takes_its_colours_from_what_arrived():
    picture = panning(0, intra=True)
    for plane, level in zip(picture.planes, (200, 60, 190), strict=True):
        plane[:] = level
    truth = lose(picture, TAIL)
    assert Auto().conceal(picture, []) == {"spatial": 32}
    assert all(np.array_equal(*pair) for pair in zip(picture.planes, truth, strict=True))


def test_interlaced_motion_is_repaired_field_by_field():
    picture, truth = repaired(BAND, speed=(2, 0.5), lag=1)
    assert hole_psnr(picture, truth) > GOOD_DB - 4


def fields_of(time, **scene):
    """The top and bottom field of an interlaced frame."""
    frame, speed = panning(time, (1.25, 0), size=(128, 192), lag=1, **scene), (1.25, 0)
    return [
        replace(panning(time + bottom, speed), planes=tuple(p[bottom::2] for p in frame.planes), bottom_field=bottom)
        for bottom in (False, True)
    ]


@pytest.mark.parametrize("bottom", [False, True])
def test_a_lost_field_is_predicted_from_fields_of_its_parity(bottom):
    fields = fields_of(4)
    picture = replace(fields[bottom], partner=fields[not bottom])
    truth = lose(picture, ALL)
    Auto().conceal(picture, [fields_of(time)[bottom] for time in (2, 0)])
    assert hole_psnr(picture, truth) > GOOD_DB


@pytest.mark.parametrize("earlier", [[], [2, 0]], ids=["first frame", "scene cut"])
def test_a_lost_field_with_nothing_like_it_before_is_rebuilt_from_its_partner(earlier):
    top, bottom = fields_of(4)
    picture = replace(bottom, partner=top)
    truth = lose(picture, ALL)
    assert Auto().conceal(picture, [fields_of(time, seed=3)[1] for time in earlier]) == {"spatial": 48}
    assert hole_psnr(picture, truth) > 23  # the other scene gets about 14


@pytest.mark.parametrize("seed", range(60))
def test_any_input_changes_only_lost_samples_and_always_alike(seed):
    results = []
    for stale in (0, 77):
        rng = np.random.default_rng(seed)
        shape = *rng.integers(4, 100, 2).tolist(), [(1, 1), (0, 1), (0, 0)][seed % 3], [8, 10][seed % 2]
        times = rng.choice([-100_000, -3, -1, 0, 1, 2, 8, 100_000], rng.integers(1, 5), replace=False).tolist()
        picture, later, *neighbours = (random_picture(rng, time, *shape) for time in (0, 2, *times))
        for plane in picture.planes:
            plane[lost_samples(picture, plane)] = stale
        before = [plane.base.copy() for plane in picture.planes]
        np.full(1 << 16, np.nan if stale else 0, np.float32)  # what the next `np.empty` may find
        Auto().estimate(picture, neighbours)
        Auto().conceal(picture, neighbours, Effort(seed % 5 % 3))
        Auto().revise(picture, neighbours, later)
        for plane, old in zip(picture.planes, before, strict=True):
            old[4:-4, 32:-32][lost_samples(picture, plane)] = plane[lost_samples(picture, plane)]
            assert np.array_equal(plane.base, old)
            assert plane.max() < 1 << picture.bit_depth
        results.append(np.concatenate([plane.ravel() for plane in picture.planes]))
    assert np.array_equal(*results)
