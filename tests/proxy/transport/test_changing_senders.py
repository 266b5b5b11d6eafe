"""Senders that change or mislabel something, and lose nothing: every picture comes out, exact and called clean."""

import struct
from itertools import permutations

import pytest

from proxy.frame import FrameState
from proxy.inputs.datagram import Datagram
from proxy.transport.rtp.packet import is_rtcp
from proxy.units import Start
from tests.support.packets import (
    PERIOD,
    SSRC,
    VIDEO_PID,
    Muxer,
    Received,
    aggregate,
    chunks,
    in_order,
    made_up_pictures,
    merged,
    paced,
    pes,
    rtp,
    rtp_stream,
    ts_packets,
    units_of,
    without,
)
from tests.support.pipeline import clip, repair
from tests.support.video import TICKS, same

CODECS = ["h264", "h265", "mpeg2"]
FORMATS = [*CODECS, "ts"]
FIELDS = {"type": (1, "!B"), "sequence": (2, "!H"), "ssrc": (8, "!I")}


def in_rtp(pictures, codec, carrier=None, **options):
    """Under payload type 96, in payloads small enough that every picture has several."""
    if (carrier or codec) == "ts":
        muxer = Muxer()
        parts = (chunks(b"".join(ts_packets([picture], codec, muxer=muxer)), 376) for picture in pictures)
    elif codec == "mpeg2":
        parts = ([bytes(4) + part for part in chunks(data, 100)] for _, data in pictures)
    else:
        return rtp_stream(pictures, 100, codec, **options)
    return rtp_stream(pictures, payloads=lambda _: next(parts), **options)


def changed(datagrams, first, **steps):
    """With these added to the header's fields, from the datagram `first` on."""
    result = datagrams[:first]
    for datagram in datagrams[first:]:
        data = bytearray(datagram.data)
        for name, step in steps.items():
            at, layout = FIELDS[name]
            value = struct.unpack_from(layout, data, at)[0] + step
            struct.pack_into(layout, data, at, value % 256 ** struct.calcsize(layout))
        result.append(datagram._replace(data=bytes(data)))
    return result


def inside_a_picture(sent, after):
    return next(at for at in range(after, len(sent)) if not sent[at - 1].data[1] & 0x80)


def later(pictures, count):
    return [(timestamp + count * TICKS, data) for timestamp, data in pictures]


def starts(received):
    return [event.codec for event in received.events if isinstance(event, Start)]


def assert_all_clean(datagrams, clean):
    frames, stats = repair(datagrams)
    assert [frame.state for frame in frames] == [FrameState.CLEAN] * len(clean)
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean, strict=True))
    assert stats.network.packets_lost.total() == 0


@pytest.mark.parametrize("carrier", FORMATS)
@pytest.mark.parametrize(
    "steps",
    [{"ssrc": 1}, {"sequence": -2}, {"sequence": -30}, {"sequence": 20000}, {"type": 1}, {"ssrc": 1, "sequence": 500}],
    ids=str,
)
def test_labels_change_inside_a_picture(carrier, steps):
    codec = "h264" if carrier == "ts" else carrier
    pictures, clean = clip(codec=codec)
    sent = in_rtp(pictures, codec, carrier)
    assert_all_clean(changed(sent, inside_a_picture(sent, len(sent) // 2), **steps), clean)


@pytest.mark.parametrize("codec", CODECS)
def test_a_loss_that_a_new_numbering_hides_is_not_called_clean(codec):
    pictures, clean = clip(codec=codec, count=12)
    sent = in_rtp(pictures, codec)
    for lost in range(20, len(sent) - 3, len(sent) // 12):
        frames, _ = repair(without(changed(sent, lost, sequence=20000), lost), method="copy")
        assert len(frames) <= len(clean)
        for frame in frames:
            assert frame.state is not FrameState.CLEAN or any(same(frame.planes, planes) for planes in clean), lost


def test_on_a_lossy_link_nothing_is_joined_across_a_renumbering():
    pictures = made_up_pictures()
    sent = rtp_stream(pictures)
    at = next(at for at in range(30, len(sent)) if sent[at].data[12:14] == b"\x5c\x41")  # a unit's last fragment
    lost = next(at for at, datagram in enumerate(sent) if datagram.data[12] == 0x68)
    renumbered = changed(sent, at, sequence=20000)
    assert Received(renumbered).data == units_of(pictures)
    assert sum(unit not in units_of(pictures) for unit in Received(without(renumbered, lost)).data) == 1


def test_a_new_ssrc_is_followed_without_a_wait_through_reordering_and_loss():
    pictures = made_up_pictures(size=300)
    sent, units = changed(rtp_stream(pictures), 10, ssrc=1), units_of(pictures)
    swapped = Received(in_order(sent, [*range(9), 10, 9, *range(11, len(sent))]), reorder_ms=50)
    assert (swapped.data, swapped.lost, starts(swapped)) == (units, 0, ["h264"])
    lossy = Received(without(sent, 10), live=True)
    assert (lossy.data, lossy.lost, starts(lossy)) == (without(units, 10), 1, ["h264"])


def test_a_twin_stream_with_the_same_numbering_is_not_mixed_in():
    pictures = made_up_pictures(30)
    twin = rtp_stream(made_up_pictures(30, seed=1, size=2000), ssrc=2, start=0.001)
    assert Received(merged(rtp_stream(pictures), twin)).data == units_of(pictures)


@pytest.mark.parametrize("payload_type", range(64, 96))
def test_payload_types_that_look_like_rtcp(payload_type):
    pictures = made_up_pictures()
    sent = rtp_stream(pictures, sequence=0, payload_type=payload_type)
    report = Datagram(0.1, b"\x80\xc8\0\6" + SSRC.to_bytes(4) + bytes(20))
    received = Received(merged(sent, [report]))
    assert (received.data, received.lost, received.stats.packets_ignored["rtcp"]) == (units_of(pictures), 0, 1)


def test_a_sequence_number_that_equals_the_rtcp_length():
    pictures = made_up_pictures(1, size=300)
    sent = rtp_stream(pictures, sequence=0, payload_type=72)
    last = rtp(b"\x41" * 8, len(sent), TICKS, True, payload_type=72)
    assert is_rtcp(last)
    assert Received([*sent, Datagram(PERIOD, last)]).data == [*units_of(pictures), b"\x41" * 8]


@pytest.mark.parametrize("first, second", list(permutations(FORMATS, 2)))
def test_the_format_changes_under_one_payload_type(first, second):
    codecs = [each.replace("ts", "h264") for each in (first, second)]
    (before, shown), (after, shown_after) = (clip(codec=codec, count=12) for codec in codecs)
    sent = in_rtp(before, codecs[0], first, sequence=0)
    sent += in_rtp(later(after, 12), codecs[1], second, sequence=len(sent), start=12 * PERIOD)
    assert_all_clean(sent, shown + shown_after)


@pytest.mark.parametrize("first, second", [("h264", "h265"), ("h265", "h264")])
def test_the_new_codec_opens_with_an_aggregate(first, second):
    before, after = made_up_pictures(codec=first), made_up_pictures(codec=second, size=300)
    sent = rtp_stream(before, codec=first, sequence=0)
    sent += rtp_stream(after, payloads=lambda units: [aggregate(units, second)], sequence=len(sent), start=0.4)
    received = Received(sent)
    assert (received.data, starts(received)) == (units_of(before + after), [first, second])


def multiplexed(parts):
    """Each part is some pictures, and the codec that the PMT names meanwhile."""
    muxer = Muxer()
    packets = [packet for pictures, named in parts for packet in ts_packets(pictures, named, muxer=muxer)]
    return paced(chunks(b"".join(packets), 7 * 188), 0.8)


@pytest.mark.parametrize("codec, named", [*permutations(CODECS, 2), *(("h264", kind) for kind in (0x06, 0x10, "aac"))])
def test_a_pmt_that_names_the_wrong_codec(codec, named):
    pictures, clean = clip(codec=codec, count=12)
    assert_all_clean(multiplexed([(pictures, named)]), clean)


@pytest.mark.parametrize("named", ["mpeg2", 0x06, 0x10])
def test_a_wrong_pmt_keeps_the_sound_and_the_programme_number(named):
    pictures, muxer = made_up_pictures(), Muxer()
    packets = muxer.tables({VIDEO_PID: named, 0x101: "aac"})
    for timestamp, data in pictures:
        packets += muxer.packets(VIDEO_PID, pes(data, timestamp))
    received = Received(paced(chunks(b"".join(packets), 7 * 188)), audio=True, program=1)
    start = [event for event in received.events if isinstance(event, Start)][-1]
    assert (received.data, start.codec, start.has_audio) == (units_of(pictures), "h264", True)


@pytest.mark.parametrize("first, second", list(permutations(CODECS, 2)))
@pytest.mark.parametrize("table_at", [8, 12, 16, 24, None], ids=["early", "on time", "late", "never", "bare"])
def test_the_codec_changes_in_a_byte_stream(first, second, table_at):
    (before, shown), (after, shown_after) = (clip(codec=codec, count=12) for codec in (first, second))
    pictures = before + later(after, 12)
    if table_at is None:
        sent = paced(chunks(b"".join(data for _, data in pictures), 1316))
    else:
        sent = multiplexed([(pictures[:table_at], first), (pictures[table_at:], second)])
    assert_all_clean(sent, shown + shown_after)


@pytest.mark.parametrize("rows", [range(1, 69), [1, 39, 40, 41], [1, 39, 1, 2]], ids=["whole", "a loss", "two losses"])
def test_mpeg2_slices_are_no_change_of_codec(rows):
    slices = b"".join(b"\0\0\1" + bytes([row]) + b"\x42\x40\x1e" + b"\x55" * 40 for row in rows)
    pictures = [(timestamp, data + slices) for timestamp, data in made_up_pictures(3, "mpeg2")]
    received = Received(multiplexed([(pictures, "mpeg2")]))
    assert (received.data, starts(received)) == (units_of(pictures), ["mpeg2"])
