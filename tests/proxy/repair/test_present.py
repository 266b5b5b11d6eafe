"""What the output is told of each frame, and what it never sees."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from metrics.stream import StreamStats
from proxy.frame import FrameState
from proxy.pipeline.offline import repair_datagrams
from proxy.rate import frame_rate
from tests.support.packets import VIDEO_PID, Muxer, paced, rtp_stream, ts_packets, ts_stream
from tests.support.pipeline import clip, repair, timestamp_of, without
from tests.support.video import TICKS, encode, moving_texture, psnr, same


def lose_a_slice(pictures, index):
    sent = rtp_stream(pictures, size=4000)
    victim = [datagram for datagram in sent if timestamp_of(datagram) == index * TICKS][1]
    return [datagram for datagram in sent if datagram is not victim]


def test_states_and_masks_follow_the_damage_until_the_key_picture():
    pictures, clean = clip("bframes=0:slices=3:keyint=12")
    frames, stats = repair(lose_a_slice(pictures, 5))
    expected = ["clean"] * 5 + ["concealed"] + ["inherited"] * 6 + ["clean"] * 12
    assert [frame.state for frame in frames] == expected
    assert frames[5].concealed.tolist() == [[3 <= row < 6] * 11 for row in range(9)]
    assert not frames[6].concealed.any()
    assert stats.repair.macroblocks_concealed.total() == 33
    assert stats.repair.concealed_seconds == pytest.approx(1 / 30)
    assert np.array_equal(frames[5].planes[0][:40], clean[5][0][:40])


def test_hold_shows_no_invented_sample():
    pictures, clean = clip("bframes=0:slices=3:keyint=12")
    frames, stats = repair(lose_a_slice(pictures, 5), on_damage="hold")
    shown = [*clean[:5], *[clean[4]] * 7, *clean[12:]]
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, shown, strict=True))
    assert stats.repair.frames["held"] == 7
    assert stats.repair.frozen_seconds == pytest.approx(7 / 30)


def test_hold_ends_with_an_intra_refresh():
    pictures, clean = clip("bframes=0:ref=1:slices=3:intra-refresh=1:keyint=10", 40)
    frames, _ = repair(lose_a_slice(pictures, 5), on_damage="hold")
    assert frames[-1].state is FrameState.CLEAN
    for frame, planes in zip(frames, clean, strict=True):
        assert same(frame.planes, planes if frame.state is FrameState.CLEAN else clean[4])


def test_damage_to_a_picture_that_is_no_reference_is_not_inherited():
    pictures, _ = clip("bframes=1:b-adapt=0:slices=3")
    frames, _ = repair(lose_a_slice(pictures, 5))
    assert [index for index, frame in enumerate(frames) if frame.state is not FrameState.CLEAN] == [5]


def test_a_frame_never_changes_after_it_is_emitted():
    pictures, _ = clip("bframes=0:slices=3", 40)
    kept = [
        (frame, [plane.copy() for plane in frame.planes])
        for frame in repair_datagrams(lose_a_slice(pictures, 20), stats=StreamStats())
    ]
    assert all(same(frame.planes, copy) and not frame.planes[0].flags.writeable for frame, copy in kept)


def test_later_sizes_are_scaled_to_the_first():
    (first, _), (second, clean) = clip(count=4, size=(88, 72)), clip(count=4)
    frames, _ = repair(rtp_stream([(index * TICKS, data) for index, (_, data) in enumerate(first + second)]))
    assert {(frame.planes[0].shape, frame.concealed.shape) for frame in frames} == {((72, 88), (5, 6))}
    assert psnr(frames[-1].planes[0], clean[-1][0].reshape(72, 2, 88, 2).mean(axis=(1, 3))) > 30


@pytest.mark.parametrize(("codec", "encoder"), [("h264", "libx264"), ("h265", "libx265"), ("mpeg2", "mpeg2video")])
@pytest.mark.parametrize("colour", [(9, 16, 9), (5, 1, 6), (2, 2, 2)])
def test_the_colour_description_reaches_the_frames(codec, encoder, colour):
    options = dict(zip(("color_primaries", "color_trc", "colorspace"), map(str, colour), strict=True))
    video = repair(ts_stream(encode(moving_texture(3), codec=encoder, options=options), codec))[0][-1].format
    assert (video.colour_primaries, video.transfer_characteristics, video.matrix_coefficients) == colour


def test_the_output_clock_rises_through_a_wild_timestamp():
    pictures, _ = clip()
    wild = [(timestamp + 10**9 * (index == 9), data) for index, (timestamp, data) in enumerate(pictures)]
    assert np.diff([frame.timestamp for frame in repair(rtp_stream(wild))[0]]) == pytest.approx(1 / 30)


def test_nothing_is_shown_before_a_key_picture():
    pictures, clean = clip("bframes=0:keyint=12")
    sent = rtp_stream(pictures)
    parameter_sets = [datagram for datagram in sent[:4] if datagram.data[12] & 31 in (7, 8)]
    frames, stats = repair(parameter_sets + without(sent, 0, TICKS))
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean[12:], strict=True))
    assert stats.repair.pictures_dropped["no_key_frame"] == 10


@pytest.mark.parametrize(
    ("period", "declared", "rate"),
    [(3003, None, Fraction(30000, 1001)), (3600, 50, 25), (2970, 30, 30), (7200, None, Fraction(25, 2))],
)
def test_the_frame_rate_is_the_declared_one_only_if_timestamps_agree(period, declared, rate):
    assert frame_rate(period, declared and Fraction(declared)) == rate


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_hold_finds_damage_that_a_wrapped_counter_hides(codec):
    pictures, clean = clip("bframes=0:keyint=12", codec=codec, size=(352, 288))
    packets = [packet for packet in ts_packets(pictures, codec) if packet[1] & 31 == VIDEO_PID >> 8]
    starts = [index for index, packet in enumerate(packets) if packet[1] & 0x40]
    key = max(pairwise(starts[1:]), key=lambda span: span[1] - span[0])[0]
    received = Muxer().tables({VIDEO_PID: codec}) + packets[: key + 3] + packets[key + 19 :]
    frames, stats = repair(paced(received), on_damage="hold")
    assert stats.network.packets_lost.total() == 0 and stats.repair.frames["held"]
    assert all(any(same(frame.planes, planes) for planes in clean) for frame in frames)


def test_hold_says_why_it_shows_nothing():
    sent = rtp_stream(clip()[0])
    frames, stats = repair(sent[:6] + sent[7:], on_damage="hold")
    assert not frames and "--on-damage" in stats.trouble


def test_leading_pictures_are_not_shown_on_joining_an_open_gop():
    pictures, clean = clip(codec="mpeg2")
    second = [index for index, (_, data) in enumerate(pictures) if data.startswith(b"\0\0\1\xb3")][1]
    frames, _ = repair(ts_stream(pictures[second:], "mpeg2"))
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean[12:], strict=True))
