"""Which sender is followed, what is said about the others, and whose fault a lost packet is."""

import random

import pytest

from metrics.network import NetworkStats
from proxy.errors import UsageError
from proxy.inputs.datagram import Datagram
from proxy.transport import probation
from proxy.transport.receiver import Receiver, ReceiverSettings
from proxy.transport.settings import MediaDescription
from proxy.units import LossSignal, Start, Unit
from tests.support.packets import (
    SSRC,
    Received,
    chunks,
    made_up_pictures,
    merged,
    paced,
    rtp,
    rtp_stream,
    ts_stream,
    units_of,
)

CAMERA, RESTARTED, STRANGER = ("192.0.2.1", 4000), ("192.0.2.1", 4002), ("192.0.2.9", 4000)
PICTURES, OTHERS = made_up_pictures(45), made_up_pictures(45, seed=1)
UNITS = units_of(PICTURES)


def bare_stream(pictures, size=700):
    return [d for index, (_, data) in enumerate(pictures) for d in paced(chunks(data, size), 0.001, index / 30)]


def stream(kind, pictures, source=CAMERA, start=0.0, ssrc=SSRC):
    sent = {
        "rtp": lambda: rtp_stream(pictures, ssrc=ssrc),
        "ts": lambda: ts_stream(pictures),
        "ts in rtp": lambda: ts_stream(pictures, in_rtp=True),
        "bare": lambda: bare_stream(pictures),
    }[kind]()
    return [datagram._replace(time=datagram.time + start, source=source) for datagram in sent]


def noise(count, source=None, seconds=1.5):
    rng = random.Random(2)
    return [Datagram(seconds * i / count, rng.randbytes(rng.randrange(1400)), source) for i in range(count)]


KINDS = ["rtp", "ts", "ts in rtp", "bare"]


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
@pytest.mark.parametrize("size", [5, 700, 60000])
def test_bare_elementary_streams(codec, size):
    pictures = made_up_pictures(3, codec)
    received = Received(bare_stream(pictures, size))
    assert (received.events[0], received.data) == (Start(codec, LossSignal.NONE), units_of(pictures))


def test_mpeg2_slices_are_not_taken_for_h264_parameter_sets():
    rows = b"".join(b"\0\0\1" + bytes([row]) + b"\x42\x40\x1e" + b"\x55" * 40 for row in range(30, 69))
    pictures = made_up_pictures(3, "mpeg2")
    assert Received(bare_stream([(0, rows), *pictures])).events[0].codec == "mpeg2"


def test_a_short_datagram_offers_the_last_unit_of_a_bare_stream():
    events = Received(bare_stream(PICTURES), live=True).events
    offered = {event.data for event in events if isinstance(event, Unit) and event.provisional}
    assert offered >= {units_of([picture])[-1] for picture in PICTURES}


@pytest.mark.parametrize("kind", KINDS)
def test_noise_is_counted_and_costs_nothing(kind):
    received = Received(merged(stream(kind, PICTURES, start=0.2), noise(300, STRANGER)))
    assert (received.data, received.lost) == (UNITS, 0)
    assert received.stats.packets_malformed + received.stats.packets_ignored["rtcp"] == 300


@pytest.mark.parametrize("kind", KINDS)
def test_a_stray_sender_does_not_take_over_a_running_stream(kind):
    stray = stream("rtp", OTHERS[:30], RESTARTED, start=0.11, ssrc=2)
    received = Received(merged(stream(kind, PICTURES), stray))
    assert received.data == UNITS
    assert received.stats.packets_ignored["other_source"] == len(stray)


def test_a_stray_sender_does_not_take_over_a_slow_stream():
    slow = [datagram._replace(time=datagram.time * 20) for datagram in stream("rtp", PICTURES[:8])]
    assert Received(merged(slow, stream("rtp", OTHERS, RESTARTED, start=1.4, ssrc=2))).data == units_of(PICTURES[:8])


@pytest.mark.parametrize("count", [1, 3])
def test_stray_packets_from_another_source_first(count):
    stray = stream("rtp", OTHERS, RESTARTED, ssrc=2)[:count]
    assert Received(stray + stream("rtp", PICTURES, start=0.01)).data[-len(UNITS) :] == UNITS


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
@pytest.mark.parametrize("source, pause", [(RESTARTED, 0.0), (STRANGER, 5.0)])
def test_a_sender_restarts_or_another_follows_and_nothing_is_lost(first, second, source, pause):
    later = stream(second, OTHERS, source, start=1.5 + pause, ssrc=2)
    received = Received(stream(first, PICTURES) + later)
    assert received.data == UNITS + units_of(OTHERS)
    assert (received.stats.source_changes, received.lost) == (1, 0)


@pytest.mark.parametrize("first, second", [(a, b) for a in KINDS for b in KINDS if a != b])
def test_the_same_socket_changes_format(first, second):
    received = Received(stream(first, PICTURES) + stream(second, OTHERS, start=2.5, ssrc=2))
    assert received.data == UNITS + units_of(OTHERS)


def test_a_transport_stream_that_ends_inside_a_packet_does_not_swallow_what_follows():
    unaligned = [datagram._replace(source=CAMERA) for datagram in ts_stream(PICTURES, size=1000)[:-3]]
    received = Received(unaligned + stream("rtp", OTHERS, start=2.5))
    assert received.data[-80:] == units_of(OTHERS)[-80:]


def test_a_short_last_sender_is_not_lost_at_the_end_of_a_capture():
    later = stream("rtp", OTHERS[:2], RESTARTED, start=1.5, ssrc=2)
    assert Received(stream("rtp", PICTURES) + later).data == UNITS + units_of(OTHERS[:2])


def test_an_rtp_sender_that_changes_address_goes_on():
    sent = stream("rtp", PICTURES)
    received = Received(sent[:50] + [datagram._replace(source=STRANGER) for datagram in sent[50:]])
    assert (received.data, received.stats.source_changes) == (UNITS, 0)


def test_a_stream_without_video_yields_to_one_with():
    radio = [d._replace(source=STRANGER) for d in ts_stream([(t, b"\1" * 900) for t in range(90)], "aac")]
    assert Received(merged(radio, stream("ts", PICTURES, start=0.3))).data == UNITS


@pytest.mark.parametrize("payload_type, first_byte", [(0, 0x41), (111, 0x78), (111, 0x7C), (111, 0x68), (97, 0)])
def test_audio_and_rtcp_on_the_media_port(payload_type, first_byte):
    rng = random.Random(3)
    sounds = [rtp(bytes([first_byte]) + rng.randbytes(80), i, 960 * i, False, 7, payload_type) for i in range(100)]
    reports = paced([b"\x80\xc8\0\6" + SSRC.to_bytes(4) + bytes(20)] * 4, 2.0, source=CAMERA)
    received = Received(merged(paced(sounds, 2.0, source=CAMERA), reports, stream("rtp", PICTURES, start=0.5)))
    assert (received.data, received.stats.source_changes) == (UNITS, 0)
    assert received.stats.packets_ignored == {"rtcp": 4, "other_source": 100}


@pytest.mark.parametrize("source", ["192.0.2.1", "192.0.2.1:4000", "::ffff:192.0.2.1"])
def test_source_restricts_the_sender(source):
    sent = merged(stream("rtp", OTHERS, STRANGER, ssrc=2), stream("rtp", PICTURES, start=0.3))
    assert Received(sent, source=source).data == UNITS


def test_an_excluded_sender_is_named():
    assert "192.0.2.1:4000" in Received(stream("rtp", PICTURES), source="[2001:db8::1]:9").receiver.trouble


@pytest.mark.parametrize("source", ["camera.local", "1.2.3", "192.0.2.1:99999", ":", "[::1]:x"])
def test_a_source_that_is_no_address_is_refused(source):
    with pytest.raises(UsageError, match="--source"):
        Receiver(ReceiverSettings(source=source), NetworkStats())


@pytest.mark.parametrize(
    "payloads, words",
    [
        ([datagram.data for datagram in noise(200)], "not RTP"),
        ([rtp(b"\xd5" * 160, index, payload_type=8) for index in range(20)], "only RTP audio"),
        ([rtp(bytes(100), index, payload_type=26) for index in range(20)], "JPEG"),
        ([rtp(b"\x90\x80\x05" + bytes(99), index) for index in range(20)], "unsupported codec"),
        ([rtp(b"\0\0\1\xba" + bytes(99), index) for index in range(20)], "program stream"),
        ([b"\0\0\1\xb0\1\0\0\1\xb5" + bytes(99)], "MPEG-4 Part 2"),
    ],
)
def test_input_that_is_not_usable_video_is_named(payloads, words):
    received = Received(paced(payloads))
    assert received.events == [] and words in received.receiver.trouble


def test_the_reason_does_not_describe_a_sender_that_has_left():
    def packets(payload, payload_type, start, source=CAMERA):
        return paced([rtp(payload, index, payload_type=payload_type) for index in range(20)], 0.4, start, source)

    jpeg, audio = packets(bytes(100), 26, 0), packets(b"\xd5" * 160, 8, 10)
    assert "only RTP audio" in Received(jpeg + audio).receiver.trouble_since(9)
    assert "only RTP audio" in Received(stream("rtp", PICTURES) + audio).receiver.trouble_since(9)
    stranger = packets(bytes(100), 26, 5, STRANGER)
    assert "--source" in Received(stream("rtp", PICTURES) + stranger, source=CAMERA[0]).receiver.trouble_since(4)
    assert Received(stranger, source=CAMERA[0]).receiver.trouble_since(9) is None


def test_a_flood_of_senders_neither_grows_nor_hides_the_stream(monkeypatch):
    monkeypatch.setattr(probation, "MAX_HELD_DATAGRAMS", 500)
    flood = [Datagram(i / 2000, rtp(b"\x41\x9a", 0, ssrc=i), (STRANGER[0], i)) for i in range(4000)]
    receiver = Receiver(ReceiverSettings(), stats := NetworkStats())
    for datagram in merged(flood, stream("rtp", PICTURES, start=0.3)):
        receiver.push(datagram.data, datagram.time, datagram.source)
    assert [unit.data for unit in receiver.poll(2.0)[1:]] == UNITS
    assert stats.packets_malformed == 4000 - 500


def test_a_new_session_starts_at_once_with_its_own_parameter_sets():
    receiver = Receiver(ReceiverSettings(), NetworkStats())
    for datagram in stream("rtp", PICTURES):
        receiver.push(datagram.data, datagram.time)
    receiver.poll(1.5)
    receiver.describe(MediaDescription("h264", 96, (b"\x67\x42",)))
    for datagram in stream("rtp", OTHERS[1:2], ssrc=2):
        receiver.push(datagram.data, 1.5)
    start, *units = receiver.poll(1.51)
    assert (start, [unit.data for unit in units]) == (Start("h264"), [b"\x67\x42", *units_of(OTHERS[1:2])])


@pytest.mark.parametrize("kind, each", [("rtp", 1), ("ts in rtp", 1), ("ts", 7)])
def test_each_lost_packet_is_counted_once_under_its_cause(kind, each):
    sent = stream(kind, made_up_pictures(4, size=20000))
    receiver = Receiver(ReceiverSettings(), stats := NetworkStats())
    for index, datagram in enumerate(sent):
        if index == 10:
            receiver.note_dropped("kernel")
        elif index == 20:
            receiver.note_dropped("simulated", data=datagram.data)
        elif index != 5:
            receiver.push(datagram.data, datagram.time)
        receiver.poll(datagram.time + 0.004)
    receiver.flush()
    assert stats.packets_lost == {"network": each, "kernel": each, "simulated": each, "overload": 0}
    assert stats.packets_expected == (len(sent) if each == 1 else sum(len(d.data) for d in sent) // 188)
