"""What is invented for pictures that never came."""

from dataclasses import replace

import pytest

from proxy.codecs.bits import BitWriter, escape, unescape
from tests.support.h264 import P_ONLY, PLAIN_B, PYRAMID, deliver, pictures_of, play, stream, truth_of, wrong_frames
from tests.support.video import TICKS, packets_lost

structures = pytest.mark.parametrize("structure", [P_ONLY, PLAIN_B, PYRAMID])


def invented(units):
    return [picture for picture in pictures_of(units) if picture.invented]


def bare(units):
    """As an elementary stream has them."""
    return [replace(unit, timestamp=None, gap=packets_lost(0)) for unit in units]


@structures
def test_later_lists_are_as_sent_without_timestamps_or_a_loss_signal(structure):
    pictures = stream(f"{structure}:cabac=1:keyint=13", 24)
    sent = list(pictures_of(deliver(pictures)))
    for index in (5, 6, 9, 13, 14):
        got = [picture for picture in pictures_of(bare(deliver(pictures, lost={index}))) if not picture.invented]
        assert [(picture.epoch, picture.poc, picture.references) for picture in got] == [
            (picture.epoch, picture.poc, picture.references) for picture in sent[:index] + sent[index + 1 :]
        ]


def test_a_wrap_of_frame_num_is_not_a_lost_key_picture():
    lost = invented(deliver(stream(P_ONLY, 60), lost={14, 15, 16}))
    assert [(picture.poc, picture.header.idr) for picture in lost] == [(28, False), (30, False), (32, False)]


def test_a_lost_key_picture_that_leaves_no_gap_in_frame_num():
    pictures = stream(f"{P_ONLY}:keyint=17", 24)
    assert [(picture.header.idr, picture.timestamp) for picture in invented(deliver(pictures, lost={17}))] == [
        (True, 17 * TICKS)
    ]


@structures
def test_a_long_burst_that_ends_with_a_key_picture(structure):
    pictures = stream(f"{structure}:cabac=1:keyint=13", 24)
    truth = truth_of(pictures)
    assert wrong_frames(play(deliver(pictures, lost=range(5, 14)), truth), truth) == []


@pytest.mark.parametrize("stamped", [False, True])
def test_a_slice_that_comes_a_picture_late_is_not_a_long_gap(stamped):
    pictures = stream(f"{P_ONLY}:slices=2", 24)
    units = deliver(pictures, lost={(3, 1)})
    late = replace(deliver(pictures[3:4], stamped=stamped)[1], gap=packets_lost(1))
    units.insert(next(index for index, unit in enumerate(units) if unit.timestamp == 6 * TICKS), late)
    assert [picture.timestamp for picture in pictures_of(units)] == [timestamp for timestamp, _ in pictures]


def test_a_late_first_slice_is_known_though_its_picture_had_no_timestamp():
    pictures = stream(f"{P_ONLY}:slices=2", 24)[:8]
    units = [replace(unit, timestamp=None) if unit.gap.least else unit for unit in deliver(pictures, lost={(5, 0)})]
    units.insert(-2, replace(deliver(pictures[5:6])[0], gap=packets_lost(1)))
    assert len(list(pictures_of(units))) == len(pictures)


def test_a_pause_beside_a_loss_is_not_a_lost_key_picture():
    pictures = stream(P_ONLY, 60)[:10]
    paused = [(timestamp + 40 * TICKS * (index > 4), data) for index, (timestamp, data) in enumerate(pictures)]
    assert [(picture.poc, picture.header.idr) for picture in invented(deliver(paused, lost={4}))] == [(8, False)]


@structures
@pytest.mark.parametrize("length", [16, 17, 27, 32, 41])
def test_after_an_outage_little_is_invented_and_order_goes_on_rising(structure, length):
    pictures = stream(structure, 60)
    frames = [picture for picture, _ in play(deliver(pictures, lost=range(9, 9 + length)))]
    received = sorted((picture for picture in frames if not picture.invented), key=lambda each: (each.epoch, each.poc))
    assert [picture.timestamp for picture in received] == sorted(
        each[0] for each in pictures[:9] + pictures[9 + length :]
    )
    assert len(frames) - len(received) <= 16


def test_slices_of_two_pictures_with_the_same_header_stay_apart():
    pictures = stream(f"{P_ONLY}:slices=2", 24)
    units = deliver(pictures, lost={(3, 1), *range(4, 19), (19, 0)})
    received = [picture for picture in pictures_of(units) if not picture.invented]
    assert [len(picture.slices) for picture in received[3:5]] == [1, 1]
    assert received[4].starts_late


def test_joining_at_a_predicted_picture_starts_from_unshown_grey():
    pictures = stream(f"{P_ONLY}:intra-refresh=1:keyint=6", 24)
    frames = play(deliver(pictures[6:]))
    (blank, planes), (first, _) = frames[:2]
    assert blank.invented and not blank.shown and (planes[0] == 128).all()
    assert first.recovery_frames > 0
    assert wrong_frames(frames[2 + first.recovery_frames :], truth_of(pictures)) == []


def test_pictures_that_lead_an_open_gop_name_a_reference_that_never_came():
    pictures = stream(f"{PLAIN_B}:open-gop=1:keyint=6")
    start = [timestamp for timestamp, _ in pictures].index(6 * TICKS)
    key, leading, *_ = frames = play(deliver(pictures[start:]))
    assert key[0].recovery_frames == 0 and leading[0].poc < key[0].poc
    assert not set(leading[0].references) <= {picture.poc for picture, _ in frames}
    assert set(wrong_frames(frames, truth_of(pictures))) <= {4, 5}


def allowing_gaps(units):
    """Set gaps_in_frame_num_value_allowed_flag, by finding the one bit that does."""
    rbsp = unescape(units[0].data)
    for bit in range(32, 64):
        changed = BitWriter()
        changed.u(8 * len(rbsp), int.from_bytes(rbsp) ^ 1 << 8 * len(rbsp) - 1 - bit)
        candidate = [replace(units[0], data=escape(changed.to_bytes())), *units[1:]]
        sps = next((picture.header.pps.sps for picture in pictures_of(candidate)), None)
        if sps and sps.gaps_in_frame_num_value_allowed_flag and sps.whole and sps.width_in_mbs == 6:
            return candidate
    raise AssertionError("no bit sets the flag")


def test_a_gap_that_the_stream_allows_is_a_loss_only_if_packets_were_lost():
    units = allowing_gaps(deliver(stream(P_ONLY), lost={5}))
    assert len(invented(units)) == 1
    assert invented(bare(units)) == []
