"""Mangled packets of every kind: the receiver never raises or spins, and takes up the next sane stream."""

import pytest

from proxy.inputs.datagram import Datagram
from proxy.transport.hold_back import HoldBack
from proxy.transport.receiver import Lane
from proxy.transport.settings import Asking
from proxy.units import Start, Unit
from tests.support.fuzz import fuzz, mutate
from tests.support.packets import (
    AUDIO_PID,
    PMT_PID,
    SSRC,
    VIDEO_PID,
    Muxer,
    Received,
    aggregate,
    chunks,
    crc32,
    made_up_pictures,
    paced,
    pat,
    pes,
    pmt,
    protected,
    rtp_stream,
    ts_stream,
    units_of,
)
from tests.support.resending import Session, as_rist, as_rtx

H264, H265, MPEG2 = (made_up_pictures(codec=codec) for codec in ("h264", "h265", "mpeg2"))
STREAMS = {
    "h264": rtp_stream(H264),
    "h264 aggregates": rtp_stream(H264, payloads=lambda units: [aggregate(units)]),
    "h265": rtp_stream(H265, codec="h265"),
    "mpeg2": rtp_stream(MPEG2, payloads=lambda units: [bytes(4) + b"\0\0\1" + u for u in units], payload_type=32),
    "fec": protected(rtp_stream(H264, 200), 4, 4),
    "ts": ts_stream(H264, size=376),
    "ts unaligned": ts_stream(MPEG2, "mpeg2", size=700),
    "ts in rtp": ts_stream(H265, "h265", size=376, in_rtp=True),
    "bare": paced(chunks(b"".join(data for _, data in H264), 500)),
}
SENDER_REPORT = b"\x80\xc8\0\6" + SSRC.to_bytes(4) + bytes(20)
SANE = rtp_stream(H264, ssrc=99, source=("192.0.2.7", 1))


def check(datagrams, rng):
    end = max((datagram.time for datagram in datagrams), default=0) + 10
    settings = {name: rng.random() < 0.5 for name in ("live", "audio", "fec")}
    received = Received([*datagrams, *(d._replace(time=d.time + end) for d in SANE)], **settings)
    assert received.data[-len(units_of(H264)) :] == units_of(H264)
    received.events = HoldBack().take(received.events)
    assert isinstance(received.events[0], Start) and min(received.stats.packets_lost.values()) >= 0
    final = [
        event for event in received.events if isinstance(event, Start | Unit) and not getattr(event, "provisional", 0)
    ]
    for event, following in zip(final, final[1:], strict=False):
        assert not getattr(event, "cut", False) or isinstance(following, Start) or following.gap


@pytest.mark.parametrize("kind", STREAMS)
def test_mangled_datagrams(kind):
    def attempt(rng):
        rate, time, datagrams = rng.choice([0.03, 0.2, 0.9]), 0.0, []
        for datagram in STREAMS[kind]:
            time += rng.choice([0, 0.001, 0.03, 3]) if rng.random() < rate else 1e-4
            extra = [rng.choice(STREAMS[kind]), rng.choice(rng.choice([*STREAMS.values()])), Datagram(0, SENDER_REPORT)]
            for each in [datagram, *(rng.sample(extra, 1) if rng.random() < rate else [])]:
                data = mutate(each.data, rng) if rng.random() < rate else each.data
                lane = rng.choice(list(Lane)) if rng.random() < rate / 9 else each.lane
                datagrams += [Datagram(time, data, None, None, lane)] * (rng.random() > rate / 5)
        check(datagrams, rng)

    fuzz(attempt, rounds=25)


def test_mangled_answers_to_nacks_and_copies_from_another_link():
    def attempt(rng):
        sent, links = STREAMS[rng.choice(["h264", "h265", "mpeg2", "ts in rtp"])], rng.choice([1, 2])
        rate, arriving = rng.choice([0.03, 0.2, 0.6]), []

        def spoilt(data):
            return mutate(data, rng) if rng.random() < rate else data

        for link, skew in enumerate([0, rng.choice([0.001, 0.1, 1.5])][:links]):
            copies = [each._replace(time=each.time + skew, link=link) for each in sent if rng.random() > 0.15]
            arriving += [each._replace(data=spoilt(each.data)) for each in copies]
            arriving += [each._replace(data=spoilt(SENDER_REPORT), lane=Lane.RTCP) for each in copies[::9]]
        arriving += [each._replace(time=each.time + 20) for each in SANE]
        form, asking = rng.choice([bytes, as_rtx, as_rist]), rng.choice([Asking.ALWAYS, Asking.RIST])

        def answer(data):
            return [spoilt(form(data)) for _ in range(rng.randrange(3))]

        session = Session(sent, arriving, rng.choice([0.001, 0.1, 0.7]), answer, asking=asking, links=links)
        assert session.units[-len(units_of(H264)) :] == units_of(H264)

    fuzz(attempt, rounds=30)


def test_mangled_tables_and_pes_headers_that_pass_their_checks():
    def resealed(section, rng):
        body = mutate(section[3:-4], rng) if rng.random() < 0.6 else section[3:-4]
        data = section[:1] + (0xB000 | len(body) + 4).to_bytes(2) + body
        return data + crc32(data)

    def attempt(rng):
        muxer, packets = Muxer(), []
        for timestamp, data in H264:
            packets += muxer.table(0, resealed(pat({1: PMT_PID, 2: PMT_PID}), rng))
            streams = {VIDEO_PID: rng.choice(["h264", "h264", "mpeg2"]), AUDIO_PID: rng.choice(["aac", 6])}
            packets += muxer.table(PMT_PID, resealed(pmt(rng.choice([1, 2]), streams, b"\5\4AC-3"), rng))
            for pid in streams:
                packets += muxer.packets(pid, mutate(pes(data, timestamp, rng.choice([0, None])), rng))
        check(paced(chunks(b"".join(packets), 1316), rng.choice([0.1, 5])), rng)

    fuzz(attempt, rounds=40)
