"""Transport streams: framing, tables and the choice of programme."""

import random

import pytest

from proxy.inputs.datagram import Datagram
from proxy.units import Audio, LossSignal, Start, Track
from tests.support.packets import (
    AUDIO_PID,
    PMT_PID,
    VIDEO_PID,
    Muxer,
    Received,
    chunks,
    made_up_pictures,
    paced,
    pat,
    pes,
    pmt,
    ts_packets,
    ts_stream,
    units_of,
)

PICTURES = made_up_pictures()
OTHER = made_up_pictures(codec="mpeg2", seed=1)
NULL = b"\x47\x1f\xff\x10" + b"\xff" * 184


def receive(packets, size=1316, seconds=0.4, **settings):
    return Received(paced(chunks(b"".join(packets), size), seconds), **settings)


def is_video(packet, pid=VIDEO_PID):
    return int.from_bytes(packet[1:3]) & 0x1FFF == pid


def scrambled(packets, pid=VIDEO_PID):
    return [p[:3] + bytes([p[3] | 0x80]) + p[4:] if is_video(p, pid) else p for p in packets]


def multiplex(first_present=True):
    """Programme 5 is radio, 7 is H.264 and 9 is MPEG-2, whose packets come first."""
    muxer, packets = Muxer(), []
    for one, other in zip(PICTURES, OTHER, strict=True):
        packets += muxer.packets(0x200, pes(other[1], other[0]))
        packets += muxer.table(0, pat({0: 0x10, 5: 0x50, 7: 0x70, 9: 0x70}))
        packets += muxer.table(0x70, pmt(9, {0x200: "mpeg2"}) + pmt(7, {VIDEO_PID: "h264"}))
        packets += muxer.table(0x50, pmt(5, {AUDIO_PID: "aac"}))
        packets += muxer.packets(VIDEO_PID, pes(one[1], one[0])) * first_present
    return packets


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
@pytest.mark.parametrize("size", [188, 1316, 1472, 100, 65424])
def test_datagrams_of_any_size_and_alignment(codec, size):
    pictures = made_up_pictures(codec=codec)
    received = Received(ts_stream(pictures, codec, size))
    assert received.events[0] == Start(codec, LossSignal.CONTINUITY_COUNTER)
    assert [(u.timestamp, u.data) for u in received.units] == [(p[0], u) for p in pictures for u in units_of([p])]
    assert received.lost == received.stats.ts_errors.total() == 0


@pytest.mark.parametrize("before, after", [(b"", bytes(16)), (b"\x12\x34\x56\x78", b""), (b"\x47\x47\0\0", b"")])
@pytest.mark.parametrize("per_datagram", [1, 7])
def test_192_and_204_byte_packets(before, after, per_datagram):
    packets = [before + packet + after for packet in ts_packets(PICTURES)]
    assert receive(packets, per_datagram * len(packets[0])).data == units_of(PICTURES)


def test_null_packets():
    received = receive([packet for video in ts_packets(PICTURES) for packet in (video, *[NULL] * 15)])
    assert (received.data, received.stats.packets_duplicate) == (units_of(PICTURES), 0)


def test_a_trailer_on_every_datagram():
    sent = [d._replace(data=d.data + b"\1\2\3\4") for d in ts_stream(PICTURES)]
    assert Received(sent).data == units_of(PICTURES)


@pytest.mark.parametrize("inserted, removed", [(0, 50), (77, 0), (5000, 3)])
def test_lost_sync_costs_only_the_units_around_it(inserted, removed):
    stream = b"".join(ts_packets(PICTURES))
    received = receive([stream[:9000], random.Random(0).randbytes(inserted), stream[9000 + removed :]])
    whole = [unit.data for unit in received.units if not unit.cut]
    assert set(whole) <= set(units_of(PICTURES)) and len(whole) >= len(units_of(PICTURES)) - 3
    assert received.stats.ts_errors["sync"] >= 1


@pytest.mark.parametrize("size", [1316, 1472])
def test_noise_from_the_senders_own_socket_costs_nothing(size):
    rng = random.Random(1)
    sent = [x for d in ts_stream(PICTURES, size=size) for x in (d, Datagram(d.time, rng.randbytes(1000)))]
    received = Received(sent)
    assert received.data == units_of(PICTURES)
    assert received.stats.packets_malformed == len(sent) // 2


def test_video_before_the_first_tables_is_kept():
    assert receive(ts_packets(PICTURES)[2:]).data == units_of(PICTURES)


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
def test_a_stream_without_tables_is_known_by_its_content(codec):
    pictures = made_up_pictures(codec=codec)
    received = receive(filter(is_video, ts_packets(pictures, codec)))
    assert (received.events[0], received.data) == (Start(codec, LossSignal.CONTINUITY_COUNTER), units_of(pictures))


def test_tables_that_span_packets():
    muxer = Muxer()
    packets = muxer.table(0, pat({**{n: 0x500 + n for n in range(2, 90)}, 1: PMT_PID}))
    packets += muxer.table(PMT_PID, pmt(1, {VIDEO_PID: "h264"}, descriptors=(b"\x80\xc8" + bytes(200)) * 2))
    assert receive([*packets, *filter(is_video, ts_packets(PICTURES))], program=1).data == units_of(PICTURES)


def test_a_corrupt_table_is_counted_and_not_believed():
    packets = ts_packets(PICTURES)
    at = [index for index, packet in enumerate(packets) if is_video(packet, PMT_PID)][1]
    packets[at] = packets[at].replace(b"\x1b\xe1\0", b"\x1b\xe2\0")
    received = receive(packets)
    assert (received.data, received.stats.ts_errors["table"]) == (units_of(PICTURES), 1)


@pytest.mark.parametrize("pid", [VIDEO_PID, 0x200])
def test_video_pid_or_codec_changes_under_the_same_table_version(pid):
    received = receive(ts_packets(PICTURES) + ts_packets(OTHER, "mpeg2", pid))
    assert [event.codec for event in received.events if isinstance(event, Start)] == ["h264", "mpeg2"]
    assert (received.data, received.lost) == (units_of(PICTURES + OTHER), 0)


def test_the_first_programme_with_video_is_the_default():
    assert receive(multiplex()).data == units_of(PICTURES)


def test_a_programme_can_be_chosen():
    assert receive(multiplex(), program=9).data == units_of(OTHER)


@pytest.mark.parametrize("seconds", [0.0, 3.0])
def test_a_programme_that_is_listed_but_absent_is_passed_over(seconds):
    assert receive(multiplex(first_present=False), seconds=seconds).data == units_of(OTHER)


def test_a_scrambled_programme_is_passed_over():
    assert receive(scrambled(multiplex())).data == units_of(OTHER)


@pytest.mark.parametrize("program, cause", [(3, "no programme 3"), (5, "programme 5 has no video")])
def test_a_wrong_programme_gets_the_list(program, cause):
    received = receive(multiplex(), program=program)
    assert received.events == []
    assert cause in received.receiver.trouble and "5 (no video), 7 (h264), 9 (mpeg2)" in received.receiver.trouble


@pytest.mark.parametrize("program", [None, 1])
def test_scrambling_is_named(program):
    received = receive(scrambled(ts_packets(PICTURES)), program=program)
    assert received.data == [] and "scrambled" in received.receiver.trouble


def test_scrambling_inside_pes_packets_is_named():
    received = receive([packet.replace(b"\xe0\0\0\x80\x80", b"\xe0\0\0\xa0\x80") for packet in ts_packets(PICTURES)])
    assert received.data == [] and "scrambled" in received.receiver.trouble


def test_video_appears_once_the_descrambler_has_started():
    pictures = made_up_pictures(40)
    packets = ts_packets(pictures)
    received = receive(scrambled(packets[:30]) + packets[30:])
    assert received.data[-60:] == units_of(pictures)[-60:] and received.receiver.trouble is None


@pytest.mark.parametrize("stream_type, words", [(0x10, "MPEG-4 Part 2"), (0x33, "H.266"), (0x0F, "no video")])
def test_what_cannot_be_shown_is_named(stream_type, words):
    pictures = [(index, bytes(range(256)) * 4) for index in range(5)]
    assert words in receive(ts_packets(pictures, stream_type)).receiver.trouble


@pytest.mark.parametrize("length", [0, None])
def test_audio_comes_in_packets_up_to_any_gap_when_asked_for(length):
    muxer, packets, sounds = Muxer(), [], []
    for timestamp, data in PICTURES:
        sounds.append(Audio("aac", random.Random(timestamp).randbytes(500), timestamp + 5, Track(AUDIO_PID, "aac")))
        packets += muxer.tables({VIDEO_PID: "h264", AUDIO_PID: "aac"}) + muxer.packets(VIDEO_PID, pes(data, timestamp))
        packets += muxer.packets(AUDIO_PID, pes(sounds[-1].data, timestamp + 5, length, stream_id=0xC0))
    del packets[[index for index, packet in enumerate(packets) if is_video(packet, AUDIO_PID)][4]]
    sounds[1].data, sounds[1].cut = sounds[1].data[: 184 - 14], True
    received = receive(packets, audio=True)
    assert received.events[0].has_audio
    assert [event for event in received.events if isinstance(event, Audio)] == sounds
    assert received.data == units_of(PICTURES)
    assert not any(isinstance(event, Audio) for event in receive(packets).events)
