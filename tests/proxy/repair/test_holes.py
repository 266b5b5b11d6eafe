"""One frame for each picture sent, and no more."""

import pytest

from proxy.frame import FrameState
from tests.support.packets import VIDEO_PID, rtp_stream, ts_stream
from tests.support.pipeline import clip, repair, without
from tests.support.video import TICKS, psnr, same

PYRAMID = "bframes=3:b-adapt=0:keyint=12"


@pytest.mark.parametrize("params", ["bframes=0:keyint=12", PYRAMID])
def test_any_one_lost_picture_gets_a_frame_in_its_own_place(params):
    pictures, clean = clip(params)
    for index in range(1, 19):
        frames, stats = repair(without(rtp_stream(pictures), index * TICKS))
        assert [frame.source_timestamp for frame in frames] == [place * TICKS for place in range(len(clean))], index
        assert [place for place, frame in enumerate(frames) if frame.state is FrameState.LOST] == [index]
        assert frames[index].concealed.all()
        assert stats.repair.pictures_damaged == 1


def test_a_lost_picture_moves_on_where_a_freeze_would_not():
    pictures, clean = clip(PYRAMID)
    frames, _ = repair(without(rtp_stream(pictures), 5 * TICKS))
    assert psnr(frames[5].planes[0], clean[5][0]) > psnr(clean[4][0], clean[5][0]) + 5


def paused(pictures, at, frames):
    return [(timestamp + frames * TICKS * (index >= at), data) for index, (timestamp, data) in enumerate(pictures)]


def test_a_sender_that_pauses_has_lost_nothing():
    pictures, clean = clip()
    frames, stats = repair(rtp_stream(paused(pictures, 10, 15)))
    assert len(frames) == len(clean) and stats.repair.pictures_damaged == 0
    assert frames[10].timestamp - frames[9].timestamp == pytest.approx(16 / 30)


def test_a_loss_beside_a_pause_gets_one_frame_not_the_pause():
    pictures, clean = clip()
    frames, _ = repair(without(rtp_stream(paused(pictures, 15, 20), size=4000), 14 * TICKS))
    assert len(frames) == len(clean)


def test_a_variable_frame_rate_is_counted_by_picture_order():
    pictures, clean = clip()
    stamps = [index * TICKS + (index * index * 997) % 2500 for index in range(len(pictures))]
    uneven = [(stamp, data) for stamp, (_, data) in zip(stamps, pictures, strict=True)]
    assert len(repair(without(rtp_stream(uneven), stamps[15], stamps[16]))[0]) == len(clean)


@pytest.mark.parametrize(("missing", "filled"), [(20, True), (40, False)])
def test_only_an_outage_of_up_to_a_second_is_back_filled(missing, filled):
    pictures, clean = clip("bframes=0:keyint=30", 70, size=(64, 48))
    frames, _ = repair(without(rtp_stream(pictures), *range(15 * TICKS, (15 + missing) * TICKS, TICKS)))
    assert len(frames) == len(clean) - (0 if filled else missing)
    assert same(frames[-1].planes, clean[-1])


def test_b_pictures_stamped_in_coding_order_are_still_shown_in_display_order():
    pictures, clean = clip(PYRAMID)
    restamped = [(index * TICKS, data) for index, (_, data) in enumerate(pictures)]
    frames, _ = repair(rtp_stream(restamped))
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean, strict=True))
    assert len(repair(without(rtp_stream(restamped), 7 * TICKS))[0]) == len(clean)


def test_a_declared_rate_that_the_timestamps_halve_adds_no_frames():
    pictures, clean = clip(count=8)
    slow = [(2 * timestamp, data) for timestamp, data in pictures]
    frames, _ = repair(without(rtp_stream(slow, size=20), 8 * TICKS))
    assert len(frames) == len(clean) and frames[0].format.rate == 15


@pytest.mark.parametrize("in_rtp", [False, True])
@pytest.mark.parametrize(("codec", "params"), [("h264", "bframes=2:b-adapt=0"), ("h265", "bframes=0:open-gop=0")])
def test_an_outage_is_filled_although_a_transport_streams_counter_wraps(codec, params, in_rtp):
    pictures, clean = clip(f"{params}:keyint=12", 48, codec, (96, 64))
    sent = ts_stream(pictures, codec, 188, in_rtp)
    on_video = [index for index, datagram in enumerate(sent) if datagram.data[-187] & 31 == VIDEO_PID >> 8]
    for start in range(len(on_video) // 5, len(on_video) // 2, 5):
        frames, _ = repair(sent[: on_video[start]] + sent[on_video[start + 3 * 16 + 2] :], method="copy")
        assert len(frames) == len(clean), start
        assert all(f.state is not FrameState.CLEAN or any(same(f.planes, each) for each in clean) for f in frames)


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("lost", [None, 20, 24, 25])
def test_timestamps_that_start_again_at_a_key_picture_drop_nothing(codec, lost):
    pictures, clean = clip(PYRAMID, codec=codec, size=(96, 64))
    sent = rtp_stream(pictures + pictures, codec=codec)
    frames, stats = repair([datagram for datagram in sent if int(datagram.time * 30) != lost], method="copy")
    assert stats.repair.pictures_dropped.total() == 0
    assert 48 - (lost == 24) <= len(frames) <= 48  # a lost first picture leaves no step in either clock
    assert same(frames[-1].planes, clean[-1])
