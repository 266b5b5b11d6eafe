"""What libavcodec makes of stand-in slices."""

import numpy as np
import pytest

from proxy.codecs.h264.decoder import H264Decoder
from tests.support.h264 import HEIGHT, PLAIN_B, WIDTH, deliver, field_stream, pictures_of, play, stream, truth_of
from tests.support.video import TICKS, same

MARGIN = 64


def shifted_blocks(plane, shifts):
    """Each 8x8 block, fetched from as many whole samples away as `shifts` says."""
    rows, columns = np.indices(plane.shape)
    each = shifts.repeat(8, 0).repeat(8, 1)
    return plane[np.clip(rows + each[..., 1], 0, HEIGHT - 1), np.clip(columns + each[..., 0], 0, WIDTH - 1)]


@pytest.mark.parametrize("cabac", [0, 1])
@pytest.mark.parametrize("interlaced", [0, 1])
@pytest.mark.parametrize("index", [4, 5], ids=["P", "B"])
def test_vectors_arrive_scaled_to_the_reference(cabac, interlaced, index):
    pictures = stream(f"{PLAIN_B}:cabac={cabac}:interlaced={interlaced}:slice-max-mbs=8:no-deblock=1")
    shifts = np.random.default_rng(index).integers(-MARGIN, MARGIN, (HEIGHT // 8, WIDTH // 8, 2)) // [1, 8]
    shifts[4:6] = shifts[4, 0]  # some macroblocks move as one

    def estimate(picture):
        syntax, distance = picture.read(), picture.poc - picture.lists[0][0].poc
        syntax.vectors_qpel[1], syntax.distances[1] = -8 * shifts.repeat(2, 0).repeat(2, 1), -2 * distance

    picture, planes = play(deliver(pictures, lost={(index, 1), (index, 2)}), estimate=estimate)[index]
    lost = picture.read().lost.repeat(16, 0).repeat(16, 1)
    expected = shifted_blocks(truth_of(pictures)[3 * TICKS][0], shifts)
    assert lost.sum() == 16 * 256
    assert np.array_equal(planes[0][lost], expected[lost])


@pytest.mark.parametrize("cabac", [0, 1])
@pytest.mark.parametrize("pixel_format", ["yuv420p", "gray", "yuv422p10le", "yuv444p"])
def test_an_intra_hole_is_flat_grey(cabac, pixel_format):
    pictures = stream(f"{PLAIN_B}:cabac={cabac}:slices=2:keyint=7", 10, pixel_format)
    picture, planes = play(deliver(pictures[:2], lost={(0, 1)}))[0]
    for plane in planes:
        assert (plane[len(plane) // 2 :] == 1 << picture.sequence.bit_depth - 1).all()


@pytest.mark.parametrize("cabac", [0, 1])
def test_an_intra_first_field_says_the_samples_it_is_given(cabac):
    pictures = field_stream(cabac=cabac)
    truth = truth_of(pictures)
    frames = play(deliver(pictures, lost={(0, 1)}), estimate=lambda _: tuple(plane[::2] for plane in truth[0]))
    assert all(same(planes, truth[picture.timestamp]) for picture, planes in frames)
    assert truth[0][0].std() > 10


def test_what_arrived_of_an_intra_first_field_can_be_seen_before_the_second():
    pictures = field_stream()
    first, _, predicted, *_ = pictures_of(deliver(pictures, lost={(0, 1), (2, 1)}))
    luma = H264Decoder().preview(first)[0]
    assert np.array_equal(luma[:16], truth_of(pictures)[0][0][:32:2]) and (luma[16:] == 128).all()
    assert H264Decoder().preview(predicted) is None


def test_a_cut_slice_keeps_its_whole_macroblocks():
    pictures = stream("bframes=0:no-deblock=1")
    picture, planes = play(deliver(pictures[:2], cut={(0, 0)}))[0]
    lost = picture.read().lost.repeat(16, 0).repeat(16, 1)
    assert 0.3 < lost.mean() < 0.7
    assert np.array_equal(planes[0][~lost], truth_of(pictures)[0][0][~lost])
