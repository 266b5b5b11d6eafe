"""The number of frames under odd timestamps, and the bounds on what a little input can cost."""

import random

import av
import pytest

from metrics.repair import RepairStats
from proxy.codecs.sequence import Sequence
from proxy.config.settings import StreamSettings
from proxy.repair.allowance import MAX_PICTURES, Allowance
from proxy.repair.loop import RepairLoop
from proxy.repair.seen_depth import SeenDepth
from proxy.units import Start, Unit
from tests.support.ordeals import COUNT, as_rtp, datagrams, odd_clock, stream, stream_of
from tests.support.pipeline import clip, repair
from tests.support.video import TICKS, encode


@pytest.mark.parametrize("clock", ["jitter", "grid", "varying", "back"])
@pytest.mark.parametrize("name", ["h264", "h264-spatial", "h265"])
def test_odd_timestamps_near_a_gap_do_not_outweigh_picture_numbers(name, clock):
    sent, restamp = stream(name), odd_clock(clock, random.Random(1))
    packets = as_rtp(sent.codec, [(restamp(stamp), units) for stamp, units in sent.pictures])
    for lost in ({15}, {16, 17}, {28}, {35}, {40}):
        assert len(repair(datagrams([each for each in packets if each[0] not in lost]), method="copy")[0]) == COUNT, (
            lost
        )


@pytest.mark.parametrize("name", ["h264", "h265"])
@pytest.mark.parametrize("back", [1, 2, 5])
def test_a_first_step_back_hides_no_picture_that_was_lost_with_it(name, back):
    sent = stream(name)
    packets = as_rtp(name, [(stamp - back * TICKS * (stamp > 17 * TICKS), units) for stamp, units in sent.pictures])
    assert len(repair(datagrams([each for each in packets if each[0] not in (17, 18)]), method="copy")[0]) == COUNT


@pytest.mark.parametrize("name", ["h264-long", "h265-slices"])
def test_a_timestamp_for_each_unit_splits_no_picture(name):
    sent = stream(name)
    units = [unit for _, some in sent.pictures for unit in some]
    packets = as_rtp(sent.codec, [(at * TICKS // 3, [unit]) for at, unit in enumerate(units)], 4000)
    received = [each for at, each in enumerate(packets) if at % 17 != 16 or not sent.is_slice(units[at])]
    assert len(repair(datagrams(received, 1 / 90), method="copy")[0]) == COUNT


@pytest.mark.parametrize("name", ["h264-spatial", "h265-b", "mpeg2"])
def test_bit_errors_add_no_more_frames_than_packets_were_spoilt(name):
    sent, rng = stream(name), random.Random(0)
    packets = as_rtp(sent.codec, [(at * TICKS, units) for at, (_, units) in enumerate(sent.pictures)])
    for at in rng.sample(range(30, len(packets)), 30):
        data = bytearray(packets[at][1])
        data[min(len(data) - 1, rng.randrange(14, 19))] ^= 1 << rng.randrange(8)
        packets[at] = packets[at][0], bytes(data)
    assert len(repair(datagrams(packets[:50] + packets[51:]), method="copy")[0]) <= COUNT + 30


def test_a_few_bytes_under_a_large_header_are_not_decoded():
    small = stream("h264")
    large = stream_of(
        "h264", encode([av.VideoFrame(5120, 4096, "yuv420p")] * 3, "bframes=0", options={"preset": "ultrafast"})
    )
    scraps = [(stamp + COUNT * TICKS, [unit[:40] for unit in units]) for stamp, units in large.pictures]
    frames, stats = repair(datagrams(as_rtp("h264", small.pictures + scraps)), method="copy")
    assert len(frames) == COUNT and stats.repair.pictures_dropped["overload"] == 3


def test_invented_pictures_are_paid_for_by_bytes_and_by_time():
    allowance, hd = Allowance(), Sequence(1920, 1088, (0, 0, 1920, 1080), "yuv420p")
    allowance.note_picture(hd, 0.0, True)
    assert allowance.grant(1000) == 8
    allowance.note_bytes(10**7)
    allowance.note_picture(hd, 1.0, True)
    assert allowance.grant(1000) == MAX_PICTURES
    allowance.note_picture(hd, 1.1, False)
    assert allowance.grant(1000) == MAX_PICTURES // 10


def test_a_flipped_bit_in_a_poc_does_not_add_delay_for_good():
    pictures = stream_of("h264", clip("bframes=1:b-adapt=0:keyint=200:ref=4", 130, size=(64, 48))[0]).pictures

    def waiting_at_the_end(bit):
        stamp, (unit,) = pictures[20]
        flipped = stamp, [(int.from_bytes(unit[:4]) ^ bit).to_bytes(4) + unit[4:]]
        frames, waiting = [], []
        loop = RepairLoop(StreamSettings(method="copy"), RepairStats(), frames.append, None, lambda: 0.0)
        loop.push([Start("h264")])
        for index, (stamp, units) in enumerate([*pictures[:20], flipped, *pictures[21:]], 1):
            loop.push([Unit(each, stamp, marked=each is units[-1]) for each in units])
            waiting.append(index - len(frames))
        loop.finish()
        return max(waiting[20:60]), len(frames) - (len(pictures) - waiting[-1])

    results = [waiting_at_the_end(1 << bit) for bit in range(8, 16)]
    assert max(worst for worst, _ in results) > 2 and {last for _, last in results} == {1}


def test_a_depth_is_forgotten_unless_it_is_needed_again():
    seen, depths = SeenDepth(), []
    for frame in range(1000):
        seen.note(5 if frame in (10, 300) else frame % 3)
        depths.append(seen.depth)
    assert (depths[9], depths[10], depths[100], depths[999]) == (2, 5, 2, 5)
