"""Painting a damaged or lost picture with its true samples must make every later picture exact."""

import pytest

from proxy.codecs.sequence import Structure
from tests.support.h264 import (
    P_ONLY,
    PLAIN_B,
    PYRAMID,
    deliver,
    field_stream,
    play,
    stream,
    truth_of,
    wrong_frames,
)

structures = pytest.mark.parametrize("structure", [P_ONLY, PLAIN_B, PYRAMID])
entropy_coders = pytest.mark.parametrize("cabac", [0, 1])


def mended(pictures, advance=False, **loss):
    truth = truth_of(pictures)
    frames = play(deliver(pictures, **loss), truth, advance=advance)
    assert wrong_frames(frames, truth) == []
    return frames


@structures
@entropy_coders
@pytest.mark.parametrize("advance", [False, True])
def test_lost_and_cut_slices(structure, cabac, advance):
    pictures = stream(f"{structure}:cabac={cabac}:slices=4:keyint=9")
    loss = {"lost": {(0, 1), (1, 0), (2, 3), (3, 1), (3, 2), (9, 0)}, "cut": {(0, 3), (1, 2), (5, 0), (9, 2)}}
    assert len(mended(pictures, advance, **loss)) == len(pictures)
    assert wrong_frames(play(deliver(pictures, **loss)), truth_of(pictures))


@structures
@entropy_coders
def test_each_lost_picture_in_turn_key_pictures_included(structure, cabac):
    pictures = stream(f"{structure}:cabac={cabac}:keyint=13", 24)
    references = [picture.is_reference for picture, _ in play(deliver(pictures))]
    for index in range(5, 20):
        frames = mended(pictures, lost={index})
        assert [picture.timestamp for picture, _ in frames if picture.invented] == [pictures[index][0]] * (
            references[index] and index != 12
        )


@structures
def test_a_burst_that_takes_a_key_picture_and_those_around_it(structure):
    pictures = stream(f"{structure}:cabac=1:keyint=13", 24)
    frames = mended(pictures, lost={12, 13, 14})
    assert [picture.timestamp for picture, _ in frames if picture.invented] == [pictures[13][0], pictures[14][0]]


@entropy_coders
@pytest.mark.parametrize("pixel_format", ["gray", "yuv422p", "yuv420p10le", "yuv444p"])
def test_other_sample_formats(pixel_format, cabac):
    pictures = stream(f"{PLAIN_B}:cabac={cabac}:slices=2:keyint=7", 10, pixel_format)
    mended(pictures, lost={(0, 1), (1, 0), (2, 1), 4, 7}, cut={(8, 0)})


@entropy_coders
def test_mbaff(cabac):
    pictures = stream(f"{PLAIN_B}:cabac={cabac}:slices=2:bff=1:keyint=10")
    mended(pictures, lost={(0, 1), (1, 0), (2, 1), 7, 10}, cut={(4, 0), (11, 1)})


@entropy_coders
@pytest.mark.parametrize("lost", [{(5, 0)}, {5}, {6, 7}, {5, 6}, {11}], ids=str)
def test_fields(cabac, lost):
    frames = mended(field_stream(cabac=cabac), lost=lost)
    assert len(frames) == 6
    assert all(picture.structure is Structure.TOP_FIELD for picture, _ in frames)
