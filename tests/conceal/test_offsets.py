import numpy as np

from conceal.offsets import find_offsets


def offsets_for(wrong_by, age=1, jerk=(0, 0)):
    """A zoom, in which region 1 is wrong and region 2 is right."""
    previous = np.stack(np.mgrid[-10:10, -15:15][::-1], axis=-1).astype(np.float32)
    previous[::3, ::5] = np.nan
    regions = np.zeros((20, 30), int)
    regions[4:10, 5:15], regions[12:18, 10:20] = 1, 2
    field = previous + np.float32(jerk)
    field[regions == 1] += wrong_by
    return find_offsets(regions, np.full(3, age), field, previous, previous).tolist()


def test_only_the_wrong_region_is_moved_and_by_its_error():
    assert offsets_for((20, -8)) == [[0, 0], [-20, 8], [0, 0]]


def test_a_jerk_of_the_camera_is_no_error():
    assert offsets_for((0, 0), jerk=(12, 6)) == [[0, 0]] * 3


def test_a_guess_that_has_lasted_takes_more_to_change():
    assert offsets_for((3, 0))[1] == [-3, 0]
    assert offsets_for((3, 0), age=20)[1] == [0, 0]


def test_an_error_that_has_spread_over_the_whole_picture_is_no_jerk():
    still = np.zeros((20, 30, 2), np.float32)
    assert find_offsets(np.ones((20, 30), int), np.ones(2), still + 12, still, still)[1].tolist() == [-12, -12]
