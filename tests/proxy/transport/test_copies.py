"""Packets that come again: resent in any form, or over a second link."""

import random

import pytest

from proxy.transport.settings import Asking
from tests.support.packets import Received, edited, made_up_pictures, merged, rtp_stream, ts_stream, units_of, without
from tests.support.resending import SENDER, Session, as_rist, as_rtx

PICTURES = made_up_pictures(180, slices=1, size=2400)
SENT = rtp_stream(PICTURES, source=SENDER, ssrc=0x5EED0002)
LOST = [index - 1 for index, datagram in enumerate(SENT) if datagram.data[1] & 0x80][10:170:20]
OTHER = ("198.51.100.1", 6000)
FORMS = pytest.mark.parametrize("form", [bytes, as_rtx, as_rist])


def outcomes(session):
    return +session.stats.packets_resent


def is_whole(session):
    return session.units == units_of(PICTURES) and session.stats.source_changes == 0


def later(datagrams, seconds, **changes):
    return [datagram._replace(time=datagram.time + seconds, **changes) for datagram in datagrams]


@FORMS
@pytest.mark.parametrize("round_trip", [0.001, 0.1])
def test_each_form_heals_and_its_duplicates_are_counted(form, round_trip):
    session = Session(SENT, without(SENT, *LOST), round_trip, lambda data: [form(data)] * 3)
    assert is_whole(session) and outcomes(session) == {"used": 8, "duplicate": 16}
    assert session.stats.jitter_seconds < 0.001 and session.stats.round_trip_seconds == pytest.approx(round_trip)


@FORMS
def test_a_transport_stream_heals(form):
    sent = edited(ts_stream(PICTURES, in_rtp=True), lambda data: data[:11] + b"\2" + data[12:])
    session = Session(sent, without(sent, 50, 51, 120), answer=lambda data: [form(data[:-100]), form(data)])
    assert session.units == Session(sent, sent).units and outcomes(session) == {"used": 3, "corrupt": 3}


def test_rtx_keeps_the_header_extension_and_drops_its_own_padding():
    extension = b"\xbe\xde\0\1\x10abc"
    sent = edited(SENT, lambda data: b"\x90" + data[1:12] + extension + data[12:])

    def answer(data):
        return [b"\xb0" + as_rtx(data)[1:12] + extension + data[2:4] + data[20:] + b"\0\0\3"]

    assert is_whole(Session(sent, without(sent, *LOST), answer=answer))


@pytest.mark.parametrize("form", [as_rtx, as_rist])
def test_a_capture_is_repaired_with_the_retransmissions_in_it(form):
    resent = edited(later([SENT[index] for index in LOST], 0.1), form)
    assert Received(merged(without(SENT, *LOST), resent)).data == units_of(PICTURES)


@FORMS
def test_stale_answers_are_no_restart(form):
    burst = range(200, 206)
    session = Session(SENT, without(SENT, *burst), 2.6, lambda data: [form(data)], heal_ms=200)
    assert outcomes(session) == {"stale": 6} and session.stats.source_changes == 0
    assert session.units == Session(SENT, without(SENT, *burst), asking=Asking.NEVER).units


@pytest.mark.parametrize("age", [0.5, 2.5, 4])
def test_old_packets_that_nobody_asked_for_are_no_restart(age):
    session = Session(SENT, merged(SENT, later(SENT[100:130], age + 0.01)))
    assert is_whole(session)
    assert session.stats.packets_resent["duplicate"] + session.stats.packets_ignored["other_source"] == 30


def test_a_true_restart_under_the_same_ssrc_loses_nothing():
    assert Session(SENT, SENT + later(SENT, 6.1)).units == 2 * units_of(PICTURES)


@FORMS
@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[:4] + (int.from_bytes(data[4:8]) + 3000).to_bytes(4) + data[8:],
        lambda data: data[:12] + b"\xff" + data[13:],
    ],
)
@pytest.mark.parametrize("round_trip", [0.001, 0.1])
def test_a_corrupt_answer_leaves_the_gap_open_for_a_good_one(form, spoil, round_trip):
    session = Session(SENT, without(SENT, *LOST), round_trip, lambda data: [form(spoil(data)), form(data)])
    assert is_whole(session) and outcomes(session) == {"used": 8, "corrupt": 8}


@FORMS
@pytest.mark.parametrize("stranger", [OTHER, (SENDER[0], 4002)])
def test_a_strangers_answer_is_refused_and_draws_no_feedback(form, stranger):
    forged = edited(later([SENT[index] for index in LOST], 0.05, source=stranger), lambda data: form(data[:-9]))
    session = Session(SENT, merged(without(SENT, *LOST), forged))
    assert is_whole(session) and outcomes(session) == {"used": 8, "stranger": 8}
    assert session.peers == {SENDER}


def test_a_stranger_heals_nothing_where_nothing_is_asked_for():
    late = later([SENT[index] for index in LOST], 0.1)
    forged = edited(later(late, -0.05, source=OTHER), lambda data: data[:-9])
    session = Session(SENT, merged(without(SENT, *LOST), forged, late), asking=Asking.NEVER, heal_ms=500)
    assert is_whole(session) and outcomes(session) == {"stranger": 8}


def test_random_damage_to_answers_never_restarts_the_stream():
    rng = random.Random(0)

    def answer(data):
        spoilt = bytearray(rng.choice([bytes, as_rtx, as_rist])(data))
        spoilt[rng.randrange(14)] ^= 1 << rng.randrange(8)
        return [data, bytes(spoilt[: rng.choice([5, 12, 13, 2000])])]

    assert is_whole(Session(SENT, without(SENT, *range(30, len(SENT) - 30, 11)), answer=answer))


def two_links(first, second, skew, source=OTHER, asking=Asking.NEVER, **options):
    arriving = merged(first, later(second, skew, source=source, link=1))
    return Session(SENT, arriving, links=2, asking=asking, **options)


def link_losses(session):
    return [session.stats.link_packets_lost[link] for link in "12"]


@pytest.mark.parametrize("skew", [0.0001, 0.004, 0.05, 1.0])
@pytest.mark.parametrize("source", [SENDER, OTHER])
def test_the_slower_link_heals_what_the_faster_lost(skew, source):
    session = two_links(without(SENT, *LOST), without(SENT, *(index + 2 for index in LOST[:5])), skew, source)
    assert is_whole(session) and link_losses(session) == [8, 5]
    assert session.stats.link_lag_seconds["2"] == pytest.approx(skew, abs=0.001)
    assert session.stats.packets_duplicate == 0 and session.stats.reorder_wait_seconds < 0.01
    assert session.stats.packets_healed == {0.0001: 0, 0.004: 1}.get(skew, 8)


def test_a_skew_longer_than_the_history(monkeypatch):
    monkeypatch.setattr("proxy.transport.rtp.jitter_buffer.HISTORY", 32)
    session = two_links(without(SENT, *LOST), SENT, 1.0)
    assert is_whole(session) and link_losses(session) == [8, 0]
    assert session.stats.link_lag_seconds["2"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_links_that_take_turns_to_lead(seed):
    rng = random.Random(seed)
    lost = [rng.choices([None, 0, 1], [8, 1, 1])[0] if 9 < at < len(SENT) - 9 else None for at in range(len(SENT))]

    def link(number):
        delays = {time: rng.random() * 0.03 for time in range(len(PICTURES))}
        kept = [each for each, loser in zip(SENT, lost, strict=True) if loser != number]
        return [each._replace(time=each.time + delays[int(each.time * 30)]) for each in kept]

    session = two_links(link(0), link(1), 0)
    assert is_whole(session) and link_losses(session) == [lost.count(0), lost.count(1)]


@pytest.mark.parametrize("skew", [0.01, 1.0])
def test_the_faster_link_fails_and_returns(skew):
    first = [each for each in SENT if not 1 < each.time < 3.5]
    session = two_links(first, SENT, skew)
    assert is_whole(session) and link_losses(session) == [len(SENT) - len(first), 0]


def test_a_link_that_is_down_loses_everything():
    stats = two_links(SENT, [], 0).stats
    assert stats.link_packets_lost["2"] == stats.link_packets_expected["2"] > len(SENT) / 2


@pytest.mark.parametrize("source", [SENDER, OTHER])
def test_joining_mid_stream_and_a_restart_with_a_second_of_skew(source):
    again = rtp_stream(PICTURES, sequence=20000, start=6.1, source=SENDER, ssrc=0x5EED0002)
    arriving = merged(SENT + again, later(SENT + again, 1.0, source=source, link=1))
    session = Session(SENT, [each for each in arriving if each.time >= 1.6], links=2, asking=Asking.NEVER)
    wanted = units_of(PICTURES[50:] + PICTURES)
    assert session.units[-len(wanted) :] == wanted and session.stats.source_changes == 1


def test_a_stranger_on_a_links_port_fills_no_gap():
    forged = edited(later([SENT[index] for index in LOST], -0.05), lambda data: data[:-9])
    arriving = merged(without(SENT, *LOST), later(SENT, 0.1, link=1), later(forged, 0.1, link=1, source=OTHER))
    assert is_whole(Session(SENT, arriving, links=2, asking=Asking.NEVER))


@pytest.mark.parametrize(("skew", "requests"), [(0.02, 1), (0.5, 8)])
def test_only_what_the_other_link_will_not_bring_sooner_is_asked_for(skew, requests):
    session = two_links(without(SENT, *LOST), without(SENT, LOST[0]), skew, asking=Asking.ALWAYS)
    assert is_whole(session) and link_losses(session) == [8, 1]
    assert session.stats.packets_requested == requests and session.stats.round_trip_seconds == pytest.approx(0.1)


def test_plain_ts_is_taken_from_one_link_at_a_time():
    sent = ts_stream(PICTURES)
    session = Session(sent, merged(sent[:150], later(sent, 0.05, link=1)), links=2, asking=Asking.NEVER)
    wanted = units_of(PICTURES)
    assert session.units[:100] == wanted[:100] and session.units[-30:] == wanted[-30:]
    assert session.stats.source_changes == 1
