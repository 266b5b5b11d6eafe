"""One frame for each picture sent, and no more."""

import pytest

from proxy.frame import FrameState
from tests.support.packets import rtp_stream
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
