"""H.264 and H.265 payloads, as the RFCs have them and as real senders do."""

import pytest

from proxy.transport.rtp import nal
from proxy.transport.settings import MediaDescription
from proxy.units import Start, Unit
from tests.support.packets import (
    Received,
    aggregate,
    edited,
    fragments,
    made_up_pictures,
    rtp_stream,
    units_of,
    without,
)

FLAGS_AT = {"h264": 13, "h265": 14}


@pytest.fixture(params=["h264", "h265"])
def codec(request):
    return request.param


def is_fragment(data, codec):
    return data[12] & 31 == 28 if codec == "h264" else data[12] >> 1 == 49


def with_flags(datagrams, codec, change):
    at = FLAGS_AT[codec]
    return edited(datagrams, lambda d: d[:at] + bytes([change(d[at])]) + d[at + 1 :] if is_fragment(d, codec) else d)


def assert_whole(datagrams, pictures, **settings):
    received = Received(datagrams, **settings)
    assert received.data == units_of(pictures)
    assert not any(unit.cut or unit.gap.least for unit in received.units)
    assert received.lost == received.stats.packets_malformed == 0
    return received


def each_unit(wrap):
    return lambda units: [payload for unit in units for payload in wrap(unit)]


def test_units_come_out_with_their_timestamps_and_markers(codec):
    pictures = made_up_pictures(codec=codec)
    received = assert_whole(rtp_stream(pictures, 600, codec), pictures)
    assert received.events[0] == Start(codec)
    assert [unit.timestamp for unit in received.units if unit.marked] == [timestamp for timestamp, _ in pictures]


def test_aggregates(codec):
    pictures = made_up_pictures(codec=codec, size=300)
    received = assert_whole(rtp_stream(pictures, payloads=lambda units: [aggregate(units, codec)]), pictures)
    assert sum(unit.marked for unit in received.units) == len(pictures)


@pytest.mark.parametrize("padding", [b"\0", b"\0\0", b"\0\0\0\0\0"])
def test_aggregate_ending_in_emptys_or_padding(codec, padding):
    pictures = made_up_pictures(codec=codec, size=300)
    assert_whole(rtp_stream(pictures, payloads=lambda units: [aggregate(units, codec) + padding]), pictures)


def test_aggregate_cut_short_keeps_what_it_has(codec):
    pictures = made_up_pictures(codec=codec, size=300)
    sent = rtp_stream(pictures, payloads=lambda units: [aggregate(units, codec)])
    sent[3] = sent[3]._replace(data=sent[3].data[:-20])
    received = Received(sent)
    assert [unit.data for unit in received.units if unit.cut] == [units_of(pictures[3:4])[-1][:-20]]
    assert received.stats.packets_malformed == 1


def test_fragment_with_start_and_end_bits(codec):
    def wrap(unit):
        first = fragments(unit + bytes(3000), 2000, codec)[0]
        at = FLAGS_AT[codec] - 12
        return [first[:at] + bytes([first[at] | 0x40]) + first[at + 1 : len(unit) + 1]]

    pictures = made_up_pictures(codec=codec)
    assert_whole(rtp_stream(pictures, payloads=each_unit(wrap)), pictures)


def test_fragment_end_bit_never_set(codec):
    pictures = made_up_pictures(codec=codec)
    sent = with_flags(rtp_stream(pictures, 400, codec), codec, lambda flags: flags & ~0x40)
    received = assert_whole(sent, pictures, live=True)
    offered = [event.data for event in received.events if isinstance(event, Unit) and event.provisional]
    assert offered == [units_of([picture])[-1] for picture in pictures]


def test_fragment_reserved_bit_set():
    pictures = made_up_pictures()
    assert_whole(with_flags(rtp_stream(pictures), "h264", lambda flags: flags | 0x20), pictures)


@pytest.mark.parametrize("mark", [lambda d: d[1] | 0x80, lambda d: d[1] & 0x7F], ids=["always", "never"])
def test_markers_on_every_packet_or_on_none(codec, mark):
    pictures = made_up_pictures(codec=codec)
    assert_whole(
        edited(rtp_stream(pictures, 400, codec), lambda d: bytes([d[0], mark(d)]) + d[2:]), pictures, live=True
    )


def test_interleaved_mode_is_named():
    sent = rtp_stream(made_up_pictures(), payloads=lambda units: [b"\x79\0\1\0\2\x41\x9a"])
    received = Received(rtp_stream(made_up_pictures(1), sequence=65480) + sent)
    assert "packetization-mode=1" in received.receiver.trouble


@pytest.mark.parametrize("start_code", [b"\0\0\1", b"\0\0\0\1"])
@pytest.mark.parametrize("size", [400, 9000])
def test_start_codes_inside_a_unit(codec, start_code, size):
    pictures = made_up_pictures(codec=codec)
    assert_whole(rtp_stream(pictures, payloads=lambda units: fragments(start_code.join(units), size, codec)), pictures)


def test_start_code_before_and_zeros_after_each_unit(codec):
    pictures = made_up_pictures(codec=codec)
    assert_whole(rtp_stream(pictures, payloads=each_unit(lambda unit: [b"\0\0\0\1" + unit + b"\0\0"])), pictures)


def test_padding_only_packets_between_fragments(codec):
    pictures = made_up_pictures(codec=codec)
    sent = rtp_stream(pictures, payloads=each_unit(lambda u: [p for f in fragments(u, 400, codec) for p in (b"", f)]))
    assert_whole(edited(sent, lambda d: d if d[12:] else b"\xa0" + d[1:] + b"\0\0\0\4"), pictures)


def test_csrc_extension_and_padding(codec):
    pictures = made_up_pictures(codec=codec)
    extras = bytes(8) + b"\xbe\xde\0\2" + bytes(range(8))
    sent = edited(rtp_stream(pictures, 400, codec), lambda d: b"\xb2" + d[1:12] + extras + d[12:] + b"\7\7\3")
    assert_whole(sent, pictures)


def test_reserved_unit_types_are_ignored(codec):
    reserved = b"\x1e\x01\x02" if codec == "h264" else b"\x7c\x01\x02"
    pictures = made_up_pictures(codec=codec)
    assert_whole(rtp_stream(pictures, payloads=lambda units: [*units, reserved]), pictures)


def test_a_gap_cuts_its_unit_and_the_rest_only_marks_the_end(codec):
    pictures = made_up_pictures(codec=codec, slices=1, size=4000)
    sent = rtp_stream(pictures, 400, codec)
    start = next(index for index, datagram in enumerate(sent) if datagram.time > 0.1)
    received = Received(without(sent, start + 2))
    cut, empty, following = received.units[[unit.cut for unit in received.units].index(True) :][:3]
    assert cut.data == units_of(pictures[3:4])[0][: 2 * 397 + FLAGS_AT[codec] - 12]
    assert (empty.data, empty.marked, empty.gap.least, empty.timestamp) == (b"", True, 1, pictures[3][0])
    assert (following.data, following.gap.least) == (units_of(pictures[4:5])[0], 1)


def test_a_picture_whose_first_fragment_is_lost_still_shows_its_timestamp(codec):
    pictures = made_up_pictures(codec=codec, slices=1, size=4000)
    sent = rtp_stream(pictures, 400, codec)
    start = next(index for index, datagram in enumerate(sent) if datagram.time > 0.1)
    received = Received(without(sent, start))
    assert received.data == units_of(without(pictures, 3))
    assert {unit.timestamp for unit in received.units if not unit.data} == {pictures[3][0]}


def test_joining_inside_a_unit_is_no_loss(codec):
    pictures = made_up_pictures(codec=codec, slices=1, size=4000)
    sent = [datagram for datagram in rtp_stream(pictures, 400, codec) if datagram.time > 0.1]
    assert_whole(sent[1:], pictures[4:])


def test_parameter_sets_only_in_the_description(codec):
    pictures = made_up_pictures(3, codec, slices=1)
    *parameter_sets, first_slice = units_of(pictures[:1])
    sent = rtp_stream([(0, b"\0\0\1" + first_slice), *pictures[1:]], 2000, codec)
    assert_whole(sent, pictures, description=MediaDescription(codec, 96, tuple(parameter_sets)))


def test_the_content_overrules_a_wrong_description(codec):
    pictures = made_up_pictures(codec=codec)
    wrong = MediaDescription("h265" if codec == "h264" else "h264", 96, (b"\x67\x42",))
    assert assert_whole(rtp_stream(pictures, 400, codec), pictures, description=wrong).events[0] == Start(codec)


def test_an_endless_unit_is_cut_at_the_limit_and_the_stream_goes_on(codec, monkeypatch):
    monkeypatch.setattr(nal, "MAX_UNIT_BYTES", 5000)
    pictures = made_up_pictures(codec=codec, slices=1)
    pictures[2] = pictures[2][0], pictures[2][1] + b"\1" * 20000
    received = Received(rtp_stream(pictures, 400, codec))
    assert received.stats.units_oversized == 1
    assert max(map(len, received.data)) < 5500
    assert received.data[-9:] == units_of(pictures)[-9:]
