"""What is asked for, and when."""

import random

import pytest

from proxy.inputs.sdp import parse_sdp
from proxy.transport.settings import Asking
from proxy.units import Replay
from tests.support.packets import PERIOD, made_up_pictures, merged, rtp_stream, units_of, without
from tests.support.resending import SENDER, Session

PICTURES = made_up_pictures(150, slices=1, size=2400)
SENT = rtp_stream(PICTURES, source=SENDER)
LONG = rtp_stream(made_up_pictures(900, slices=1, size=60), size=12, source=SENDER)
TAILS = [index for index, datagram in enumerate(SENT) if datagram.data[1] & 0x80]
MIDDLES = [index - 1 for index in TAILS]


def lossy(datagrams, rate, seed=0):
    rng = random.Random(seed)
    return [*datagrams[:20], *(each for each in datagrams[20:-20] if rng.random() >= rate), *datagrams[-20:]]


def silent(data):
    return []


def test_a_gap_is_asked_for_as_it_shows_and_only_once():
    lost = MIDDLES[10::20]
    session = Session(SENT, without(SENT, *lost))
    assert [session.times_asked(SENT[index]) for index in lost] == [[SENT[index + 1].time] for index in lost]
    assert session.stats.packets_requested == session.stats.packets_healed == len(lost)
    assert session.stats.round_trip_seconds == pytest.approx(0.1)
    assert session.units == units_of(PICTURES) and all(hope for _, hope in session.hopes[5:])


@pytest.mark.parametrize("lost", [MIDDLES[10::10], MIDDLES[10::10] + MIDDLES[11::10]])
def test_healed_gaps_give_their_packets_back_so_that_healing_never_runs_out_of_room(lost, monkeypatch):
    monkeypatch.setattr("proxy.transport.rtp.journal.MAX_BYTES", 20_000)
    session = Session(SENT, without(SENT, *lost))
    assert session.stats.packets_healed == len(lost) and session.units == units_of(PICTURES)


def test_replays_grow_no_faster_than_the_packet_rate():
    def replayed_for_each_packet(slices):
        pictures = made_up_pictures(20, slices=slices, size=20)
        sent = rtp_stream(pictures, source=SENDER)
        sent = [each._replace(time=20 * PERIOD * at / len(sent)) for at, each in enumerate(sent)]
        session = Session(sent, lossy(sent, 0.1))
        assert session.units == units_of(pictures)
        replays = [event for _, events in session.batches for event in events if isinstance(event, Replay)]
        return sum(len(replay.events) for replay in replays) / len(sent)

    assert replayed_for_each_packet(120) < 1.5 * replayed_for_each_packet(30)


@pytest.mark.parametrize("round_trip", [0.001, 0.02, 0.1, 0.4])
def test_all_comes_back_over_a_link_that_loses_answers_too(round_trip):
    rng = random.Random(1)
    arriving = lossy(SENT, 0.05)
    session = Session(SENT, arriving, round_trip, lambda data: [data] * (rng.random() > 0.1))
    lost = len(SENT) - len(arriving)
    assert session.units == units_of(PICTURES)
    assert lost == session.stats.packets_lost.total() == session.stats.packets_resent["used"]
    assert session.stats.packets_expected == len(SENT)
    assert session.stats.packets_requested < 1.4 * lost
    assert session.stats.round_trip_seconds == pytest.approx(round_trip)
    assert session.stats.reorder_wait_seconds < PERIOD


def test_it_asks_again_after_a_round_trip_and_not_when_the_answer_would_be_too_late():
    first, second = SENT[MIDDLES[10]], SENT[MIDDLES[40]]
    arriving = without(SENT, MIDDLES[10], MIDDLES[40])
    session = Session(SENT, arriving, answer=lambda data: [data] * (data == first.data), heal_ms=400)
    times = [time - second.time for time in session.times_asked(second)]
    assert times == pytest.approx([0, 0.125, 0.25], abs=0.001)


@pytest.mark.parametrize("round_trip", [0.001, 0.015, 0.1])
@pytest.mark.parametrize("reorder_ms", [None, 3])
def test_a_lost_tail_is_asked_for_before_the_next_picture(round_trip, reorder_ms):
    tails = TAILS[50:140:10]
    session = Session(SENT, without(SENT, MIDDLES[40], *tails), round_trip, reorder_ms=reorder_ms)
    assert all(0 < session.times_asked(SENT[index])[0] - SENT[index].time < 0.005 for index in tails)
    assert session.stats.packets_requested == session.stats.packets_lost.total() == len(tails) + 1
    assert session.units == units_of(PICTURES)


def test_a_quick_resend_of_a_tail_is_no_false_alarm():
    tails = TAILS[50:140:10]
    session = Session(SENT, without(SENT, MIDDLES[40], *tails), 0.015)
    assert session.stats.packets_healed == len(tails) + 1  # each was given up in time, so no picture waited


def test_a_sender_that_pauses_within_pictures_is_learnt_and_loses_nothing():
    slow = {*TAILS[60:]}
    arriving = [each._replace(time=each.time + 0.01 * (index in slow)) for index, each in enumerate(SENT)]
    session = Session(arriving, without(arriving, MIDDLES[40]))
    assert session.stats.packets_requested <= 3 and session.stats.packets_lost.total() == 1
    assert session.stats.round_trip_seconds == pytest.approx(0.1)
    assert session.units == units_of(PICTURES)


def test_overtaken_packets_do_not_pass_for_answers():
    late = {*MIDDLES[10::3]}
    arriving = merged([each._replace(time=each.time + 0.006 * (index in late)) for index, each in enumerate(SENT)])
    session = Session(SENT, arriving)
    assert session.stats.packets_lost.total() == session.stats.packets_resent["used"] <= 3
    assert session.stats.packets_requested <= 3
    assert session.stats.round_trip_seconds == pytest.approx(0.1)


def test_a_sender_that_never_answers_is_only_probed_until_it_does():
    arriving = lossy(LONG, 0.03)
    starts = LONG[len(LONG) // 2]
    later = {each.data for each in LONG if each.time >= starts.time}
    session = Session(LONG, arriving, answer=lambda data: [data] * (data in later))
    assert 6 <= sum(5 < time < 15 for time, _ in session.requests) <= 10
    assert not any(hope for time, hope in session.hopes if 3 < time < 15)
    assert all(hope for time, hope in session.hopes if time > 21)
    assert all(session.times_asked(each) for each in {*LONG} - {*arriving} if each.time > 18)
    assert Session(SENT, lossy(SENT, 0.05), answer=silent).stats.requests_paused["unanswered"] == 1


def test_a_round_trip_longer_than_the_heal_window_is_only_probed():
    session = Session(LONG, lossy(LONG, 0.03), 0.3, heal_ms=100)
    assert 20 < sum(time > 2 for time, _ in session.requests) <= 28


@pytest.mark.parametrize("capacity", [0.97, 0.9, 0.7])
def test_a_full_link_is_mostly_left_alone(capacity):
    class Bottleneck:
        room, at, offered = 20.0, 0.0, 0

        def __call__(self, now):
            self.room = min(20, self.room + (now - self.at) * capacity * len(LONG) / LONG[-1].time)
            self.at, passes = now, self.room >= 1
            self.offered += 1
            self.room -= passes
            return passes

    session = Session(LONG, LONG, passes=(link := Bottleneck()))
    assert link.offered < 1.06 * len(LONG)
    assert session.stats.packets_lost.total() < (1 - capacity + 0.05) * len(LONG)


def test_heavy_random_loss_and_an_outage_are_not_congestion():
    arriving = [each for each in lossy(LONG, 0.09) if not 10 < each.time < 10.25]
    session = Session(LONG, arriving)
    assert session.stats.packets_resent["used"] == len(LONG) - len(arriving)


def test_an_outage_beyond_the_budget_is_left_to_a_key_frame():
    session = Session(LONG, [each for each in LONG if not 10 < each.time < 11.9])
    assert session.requests == []
    assert [hope for time, hope in session.hopes if 11.95 < time < 12.3].count(True) == 0


def test_without_healing_the_wait_grows_to_the_round_trip():
    session = Session(SENT, without(SENT, *MIDDLES[10::20]), 0.05, heal_ms=0)
    assert session.stats.packets_resent["stale"] == 1 and session.stats.packets_resent["used"] == 6


@pytest.mark.parametrize(
    ("line", "asks"),
    [("96 nack", True), ("* NACK ", True), ("96 nack pli", False), ("97 nack", False), ("96 ccm fir", False)],
)
def test_an_sdp_turns_it_on(line, asks):
    description = parse_sdp(f"m=video 5004 RTP/AVPF 96\r\na=rtpmap:96 H264/90000\r\na=rtcp-fb:{line}\r\n".encode())
    session = Session(SENT, without(SENT, MIDDLES[10]), asking=Asking.IF_OFFERED, description=description)
    assert len(session.requests) == asks
    assert (session.stats.reorder_wait_seconds < PERIOD) or not asks
