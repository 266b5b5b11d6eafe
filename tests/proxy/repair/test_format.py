"""The output's size, shape and rate."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from metrics.stream import StreamStats
from proxy.codecs.h264.headers.parameter_sets import Sps
from proxy.codecs.sequence import Sequence
from proxy.config.settings import StreamSettings
from proxy.errors import UsageError
from proxy.frame import FieldOrder, VideoFormat
from proxy.pipeline.intake import Intake
from proxy.repair.conform import Fitter
from proxy.repair.loop import RepairLoop
from proxy.transport.settings import MediaDescription
from tests.support.frames import noise_frame
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, repair, without
from tests.support.video import TICKS, encode, psnr, same


def joined(*clips):
    return rtp_stream([(index * TICKS, data) for index, (_, data) in enumerate(sum((c[0] for c in clips), []))])


def test_a_wider_picture_gets_bars_and_each_change_is_logged_and_counted(caplog):
    narrow, wide = clip(count=4, size=(128, 96)), clip(count=4, size=(256, 144))
    frames, stats = repair(joined(narrow, wide, narrow))
    assert {frame.format for frame in frames} == {frames[0].format}
    luma, blue, _ = frames[5].planes
    assert {*luma[:12].flat, *luma[84:].flat} == {16} and {*blue[:6].flat, *blue[42:].flat} == {128}
    assert psnr(luma[12:84], wide[1][1][0].reshape(72, 2, 128, 2).mean(axis=(1, 3))) > 30
    assert same(frames[5].original.planes, wide[1][1]) and frames[5].original.format.width == 256
    assert frames[9].original is None and same(frames[9].planes, narrow[1][1])
    assert stats.repair.format_changes == 2 == len(caplog.messages) and "to 256x144" in caplog.messages[0]


def test_a_broadcast_that_goes_from_4_by_3_to_16_by_9_at_one_size_is_not_squeezed():
    frames, _ = repair(joined(clip("bframes=0:sar=12/11", 4), clip("bframes=0:sar=16/11", 4)))
    assert np.flatnonzero(np.ptp(frames[-1].planes[0], axis=1)).tolist() == list(range(18, 126))


def test_a_size_lets_a_sender_that_starts_small_grow():
    small, large = clip(count=4, size=(88, 72)), clip(count=4)
    frames, _ = repair(joined(small, large), size="176 X 144")
    assert {(frame.planes[0].shape, frame.original) for frame in frames} == {((144, 176), None)}
    assert same(frames[-1].planes, large[1][-1])


def test_hold_repeats_the_original_too():
    narrow, wide = clip(count=4, size=(128, 96)), clip(count=4, size=(256, 144))
    frames, _ = repair(without(joined(narrow, wide), 6 * TICKS), on_damage="hold")
    held = frames[-1].original
    assert same(held.planes, wide[1][1]) and (held.state, held.timestamp) == ("held", frames[-1].timestamp)


@pytest.mark.parametrize("size", ["720", "16:9", "641x480", "0x0", "99999x99999", "1280x720x3", "-16x16"])
def test_a_bad_size_is_refused(size):
    with pytest.raises(UsageError, match="^size: "):
        StreamSettings(size=size)


@pytest.mark.parametrize(
    ("codec", "encoder", "pixel_format"), [("h264", "libx264rgb", "rgb24"), ("h265", "libx265", "gbrp")]
)
def test_rgb_video_comes_out_as_yuv_of_the_same_colours(codec, encoder, pixel_format):
    red = av.VideoFrame.from_ndarray(np.full((48, 64, 3), (255, 0, 0), np.uint8), "rgb24")
    frames, _ = repair(rtp_stream(encode([red] * 3, codec=encoder, pixel_format=pixel_format), codec=codec))
    assert (frames[-1].format.pixel_format, frames[-1].format.matrix_coefficients) == ("yuv444p", 6)
    assert [plane.mean() for plane in frames[-1].planes] == pytest.approx([81, 90, 240], abs=2)


def test_the_mask_moves_with_the_picture_and_spares_the_bars():
    sequence = Sequence(64, 64, (0, 0, 64, 64), "yuv420p")
    mask = Fitter(VideoFormat(64, 64), VideoFormat(128, 64)).mask(np.eye(4, dtype=bool), sequence)
    assert np.array_equal(mask, np.pad(np.eye(4, dtype=bool), ((0, 0), (2, 2))))


def test_fields_are_scaled_apart():
    video = VideoFormat(64, 48, "gray", field_order=FieldOrder.TOP_FIRST)
    striped = np.tile(np.array([[50], [200]], np.uint8), (24, 64))
    (luma,) = Fitter(video, replace(video, width=96, height=72)).planes((striped,))
    assert {*luma[::2].flat} == {50} and {*luma[1::2].flat} == {200}


def test_a_scaled_picture_takes_the_outputs_range_and_matrix():
    source = VideoFormat(64, 48, full_range=True, matrix_coefficients=6)
    red = tuple(np.full_like(plane, level) for plane, level in zip(noise_frame().planes, (76, 85, 255), strict=True))
    fitted = Fitter(source, VideoFormat(32, 24, matrix_coefficients=1)).planes(red)
    assert [plane.mean() for plane in fitted] == pytest.approx([63, 102, 240], abs=2)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuv444p", "gray12le"])
@pytest.mark.parametrize("size", [(35, 17), (17, 35), (2, 200), (200, 2)])
def test_any_picture_fits_any_output(pixel_format, size):
    odd = VideoFormat(*size, pixel_format, field_order=FieldOrder.TOP_FIRST)
    for source, target in ((odd, VideoFormat(64, 48)), (VideoFormat(64, 48), odd)):
        fitted = Fitter(source, target).planes(noise_frame(0, source).planes)
        assert [plane.shape for plane in fitted] == [plane.shape for plane in noise_frame(0, target).planes]


@pytest.mark.parametrize(("count", "announced", "rate"), [(6, None, 12), (6, 30, 12), (1, 12, 12), (1, None, 30)])
def test_live_a_stream_without_a_rate_takes_that_of_its_timestamps_or_its_sdp(monkeypatch, count, announced, rate):
    declared = Sps.__dict__["sequence"]
    monkeypatch.setattr(Sps, "sequence", property(lambda sps: replace(declared.__get__(sps), rate=None)))
    pictures = [(index * 7500, data) for index, (_, data) in enumerate(clip()[0][:count])]
    frames, stats, settings = [], StreamStats(), StreamSettings()
    description = MediaDescription("h264", frame_rate=announced and Fraction(announced))
    intake, loop = (
        Intake(settings, stats.network, description),
        RepairLoop(settings, stats.repair, frames.append, None, float),
    )
    intake.push(rtp_stream(pictures))
    loop.push(intake.flush())
    loop.idle()
    assert [frame.format.rate for frame in frames] == [rate] * count
