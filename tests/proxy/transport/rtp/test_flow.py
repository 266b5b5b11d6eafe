"""Sequence numbers and timestamps: order, loss, jumps and restarts."""

import pytest

from metrics.network import NetworkStats
from proxy.inputs.datagram import Datagram
from proxy.transport.receiver import Receiver, ReceiverSettings
from proxy.transport.reorder_wait import GAPS_TO_TRUST
from proxy.transport.rtp import jitter_buffer
from proxy.units import Start
from tests.support.packets import (
    PERIOD,
    Received,
    in_order,
    made_up_pictures,
    merged,
    rtp,
    rtp_stream,
    units_of,
    without,
)
from tests.support.video import TICKS

PICTURES = made_up_pictures(60, slices=4, size=300)
UNITS = units_of(PICTURES)
SENT = rtp_stream(PICTURES)  # one unit a packet


def starts(received):
    return [event.codec for event in received.events if isinstance(event, Start)]


def delayed(datagrams, seconds, *indices):
    return merged([d._replace(time=d.time + seconds * (index in indices)) for index, d in enumerate(datagrams)])


def renumbered(datagram, step):
    sequence = (int.from_bytes(datagram.data[2:4]) + step) % 2**16
    return datagram._replace(data=datagram.data[:2] + sequence.to_bytes(2) + datagram.data[4:])


def test_loss_across_the_sequence_wrap_travels_with_the_next_unit():
    received = Received(without(SENT, 35, 36, 37))
    assert received.data == without(UNITS, 35, 36, 37)
    assert [(index, unit.gap.least) for index, unit in enumerate(received.units) if unit.gap.least] == [(35, 3)]
    assert received.stats.packets_lost["network"] == received.stats.burst_packets.sum == 3
    assert received.stats.packets_expected == len(SENT)


def test_swapped_and_duplicated_packets():
    received = Received(in_order(SENT, [1, 0, 2, 2, 4, 4, 3, 5, 0, *range(6, len(SENT))]), reorder_ms=100)
    assert received.data == UNITS
    assert (received.lost, received.stats.packets_duplicate, received.stats.packets_reordered) == (0, 3, 2)


def test_the_wait_is_short_until_a_packet_is_late_and_then_covers_it():
    received = Received(delayed(SENT, 0.02, 10, 50, 90), heal_ms=0)
    assert received.data == without(UNITS, 10)
    assert (received.stats.packets_late, received.stats.packets_reordered) == (1, 2)
    assert 0.02 < received.stats.reorder_wait_seconds < 0.04


def test_the_wait_shrinks_again():
    later = rtp_stream([(t + 200 * 90_000, d) for t, d in PICTURES], sequence=65500 + len(SENT), start=200)
    assert Received(delayed(SENT, 0.02, 10) + without(later, 9)).stats.reorder_wait_seconds == 0.003


def test_a_fixed_wait_does_not_adapt():
    received = Received(delayed(SENT, 0.02, 10, 50), reorder_ms=5, heal_ms=0)
    assert received.data == without(UNITS, 10, 50)


def test_units_behind_a_gap_come_out_at_the_deadline():
    receiver = Receiver(ReceiverSettings(live=True, heal_ms=0), NetworkStats())
    for datagram in SENT[:6]:
        receiver.push(datagram.data, 0.0)
    receiver.poll(0.01)
    receiver.push(SENT[7].data, 0.02)
    assert receiver.poll(0.022) == [] and receiver.deadline == pytest.approx(0.023)
    assert [(unit.data, unit.gap.least) for unit in receiver.poll(receiver.deadline)] == [(UNITS[7], 1)]
    assert receiver.deadline is None


def test_a_stalled_reader_does_not_give_up_on_packets_that_it_already_has():
    receiver = Receiver(ReceiverSettings(live=True), NetworkStats())
    for place, index in enumerate([0, 1, 3, 4, 2]):
        receiver.push(SENT[index].data, place * 0.01)
    assert [unit.data for unit in receiver.poll(0.05)[1:]] == UNITS[:5]


@pytest.mark.parametrize("step", [100, 5000, -5000, 30000])
def test_one_wild_sequence_number_costs_one_packet(step):
    received = Received([renumbered(d, step) if index == 220 else d for index, d in enumerate(SENT)])
    assert received.data == without(UNITS, 220)
    assert (received.lost, starts(received)) == (1, ["h264"])


def test_a_packet_far_ahead_of_its_turn_is_kept():
    received = Received(in_order(SENT, [*range(20), 100, *range(20, 100), *range(101, len(SENT))]))
    assert (received.data, received.lost) == (UNITS, 0)


def test_an_outage_is_loss_and_no_restart():
    received = Received(SENT[:20] + SENT[230:])
    assert received.data == UNITS[:20] + UNITS[230:]
    assert (received.lost, starts(received)) == (210, ["h264"])


def test_a_gap_behind_a_full_queue_is_loss_though_no_time_seems_to_pass():
    received = Received([datagram._replace(time=0.0) for datagram in SENT[:20] + SENT[230:]])
    assert (received.lost, starts(received)) == (210, ["h264"])


@pytest.mark.parametrize("step", [20000, -3000])
def test_renumbering_in_the_middle_of_a_stream_keeps_the_decoder(step):
    received = Received(SENT[:50] + [renumbered(datagram, step) for datagram in SENT[50:]])
    assert (received.data, received.lost, starts(received)) == (UNITS, 0, ["h264"])


@pytest.mark.parametrize("sequence", [65500, 100, 600, 20000])
@pytest.mark.parametrize("pause", [0.05, 3.0])
def test_sequence_restarts_under_the_same_ssrc(sequence, pause):
    again = rtp_stream([(t + 10**9, d) for t, d in PICTURES], sequence=sequence, start=60 * PERIOD + pause)
    received = Received(SENT + again)
    assert (received.data, received.lost, starts(received)) == (UNITS * 2, 0, ["h264"] * 2)


def test_a_recording_played_in_a_loop_is_not_taken_for_duplicates():
    assert Received(SENT + rtp_stream(PICTURES, start=3.0)).data == UNITS * 2


def test_a_restart_may_change_the_codec():
    other = made_up_pictures(codec="h265")
    received = Received(SENT + rtp_stream(other, codec="h265", sequence=9000, start=5.0))
    assert (received.data, starts(received)) == (UNITS + units_of(other), ["h264", "h265"])


def test_very_old_packets_among_the_stream_are_no_restart():
    long = made_up_pictures(120, size=300)
    sent = rtp_stream(long)
    echoes = [datagram._replace(time=3.01 + index * 0.1) for index, datagram in enumerate(sent[:5])]
    received = Received(merged(sent, echoes))
    assert (received.data, starts(received)) == (units_of(long), ["h264"])


def test_timestamp_wraps():
    received = Received(rtp_stream([(t + 2**32 - 20 * TICKS, d) for t, d in PICTURES]))
    assert [u.timestamp for u in received.units if u.marked] == [t + 2**32 - 20 * TICKS for t, _ in PICTURES]


@pytest.mark.parametrize("offset", [-(10**9), 2**31 - 1000])
def test_one_wild_timestamp_does_not_shift_the_others(offset):
    received = Received(rtp_stream([(t + offset * (t == 20 * TICKS), d) for t, d in PICTURES]))
    assert without([u.timestamp for u in received.units if u.marked], 20) == without([t for t, _ in PICTURES], 20)


def test_another_payload_type_that_shares_the_numbering_leaves_no_gap():
    sent = []
    for datagram in SENT:
        sent.append(renumbered(datagram, len(sent) // 2))
        extra = rtp(b"\xff" * 30, 65500 + len(sent), 777, payload_type=111)
        sent.append(Datagram(datagram.time, extra))
    received = Received(sent)
    assert (received.data, received.lost) == (UNITS, 0)


def test_audio_with_the_same_ssrc_and_its_own_numbering_takes_no_video_away():
    audio = [Datagram(i * 0.007, rtp(b"\xd5" * 160, 65503 + i, i * 160, payload_type=8)) for i in range(280)]
    assert Received(merged(SENT, audio)).data == UNITS


def test_the_buffer_is_bounded_however_long_the_wait(monkeypatch):
    monkeypatch.setattr(jitter_buffer, "MAX_HELD_PACKETS", 20)
    receiver = Receiver(ReceiverSettings(heal_ms=0, reorder_ms=10**6), NetworkStats())
    for datagram in without(SENT, 100):
        receiver.push(datagram.data, datagram.time)
    assert len(receiver.poll(2.0)) == len(SENT)


def test_jitter_follows_uneven_arrival():
    single = rtp_stream(made_up_pictures(80, slices=1, size=300))
    uneven = [d._replace(time=d.time + 0.004 * (round(d.time / PERIOD) % 2)) for d in single]
    assert Received(single).stats.jitter_seconds < 0.0001
    assert Received(uneven).stats.jitter_seconds == pytest.approx(0.004, rel=0.3)


LOST = range(10, 10 + 5 * GAPS_TO_TRUST, 5)


@pytest.mark.parametrize(
    ("live", "gaps", "swap", "wait"),
    [(True, LOST, False, 0), (True, LOST[2:], False, 0.003), (True, LOST, True, 0.003), (False, LOST, False, 0.003)],
)
def test_live_nothing_is_waited_for_on_a_link_that_loses_but_never_reorders(live, gaps, swap, wait):
    sent = delayed(SENT, 0.001, 4) if swap else SENT
    received = Received([datagram for datagram in sent if datagram not in [SENT[at] for at in (*gaps, 99)]], live=live)
    assert received.stats.packets_reordered == swap
    assert received.stats.reorder_wait_seconds == wait


def test_one_late_packet_brings_the_wait_back():
    lost = [SENT[at] for at in LOST]
    received = Received([datagram for datagram in delayed(SENT, 0.001, 100, 200) if datagram not in lost], live=True)
    assert received.data == without(UNITS, *LOST, 100)
    assert (received.stats.packets_late, received.stats.packets_reordered) == (1, 1)


def test_a_new_sender_is_waited_for_again():
    successor = rtp_stream(PICTURES, start=10, ssrc=77, source=("127.0.0.2", 5000))
    received = Received(without(SENT, *LOST) + delayed(successor, 0.001, 200), live=True)
    assert (received.stats.packets_late, received.stats.packets_reordered) == (0, 1)


def test_an_overtaken_packet_of_another_type_shows_reordering_too():
    padding = SENT[100]._replace(data=SENT[100].data[:1] + b"\x7f" + SENT[100].data[2:], time=SENT[103].time + 1e-5)
    received = Received(merged(without(SENT, *LOST, 100, 200), [padding]), live=True)
    assert received.stats.reorder_wait_seconds == 0.003
