"""Transport streams: continuity, PES packets and the early release of pictures."""

import random

import pytest

from proxy.units import Unit
from tests.support.packets import (
    VIDEO_PID,
    Muxer,
    Received,
    chunks,
    in_order,
    made_up_pictures,
    paced,
    pes,
    ts_packets,
    ts_stream,
    units_of,
    without,
)
from tests.support.video import TICKS

PICTURES = made_up_pictures(8, slices=2, size=8000)
UNITS = units_of(PICTURES)
PACKETS = ts_packets(PICTURES)


def receive(packets, **settings):
    return Received(paced(chunks(b"".join(packets), 1316), 0.01), **settings)


def is_video(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO_PID


def with_counter(packet, counter):
    return packet[:3] + bytes([packet[3] & 0xF0 | counter % 16]) + packet[4:]


def empty_packet(counter, flags=0):
    return b"\x47\x01\x00" + bytes([0x20 | counter % 16, 183, flags]) + b"\xff" * 182


def assert_whole(received, units=UNITS):
    assert (received.data, received.lost) == (units, 0)
    assert not any(unit.cut or unit.gap.least for unit in received.units)


def picture_by_picture(pictures):
    """As a sender that flushes after each picture."""
    muxer = Muxer()
    bursts = [b"".join(muxer.tables({VIDEO_PID: "h264"}) + muxer.packets(VIDEO_PID, pes(d, t))) for t, d in pictures]
    return [paced(chunks(burst, 1316), 0.001, index / 30) for index, burst in enumerate(bursts)]


@pytest.mark.parametrize("count", [1, 7, 15])
def test_a_gap_cuts_the_unit_and_data_resumes_unstamped_at_the_next_start_code(count):
    received = receive(without(PACKETS, *range(5, 5 + count)))
    cut, following, _ = received.units[2:5]
    assert cut.cut and UNITS[2].startswith(cut.data) and len(cut.data) > 500
    assert (following.data, following.gap.least, following.timestamp) == (UNITS[3], count, None)
    assert received.units[4].timestamp == TICKS
    assert (received.lost, received.stats.packets_expected) == (count, len(PACKETS))


def test_a_loss_of_sixteen_shows_in_a_pes_length_that_has_been_right():
    packets = ts_packets(PICTURES, length=None)
    start = [index for index, packet in enumerate(packets) if packet[1] == 0x41][2]
    received = receive(without(packets, *range(start + 2, start + 18)))
    assert [unit.timestamp for unit in received.units if unit.cut] == [2 * TICKS]


def test_a_loss_of_sixteen_shows_in_another_pids_counter():
    muxer = Muxer()
    packets = [x for i, p in enumerate(PACKETS) for x in [p, *muxer.packets(0x101, bytes(184 * (i % 4 == 0)))]]
    received = receive(without(packets, *range(6, 26)))
    assert any(unit.cut for unit in received.units) and received.lost == 4


def test_packet_flagged_with_a_transport_error():
    received = receive([b"\x47\x81" + p[2:] if index == 6 else p for index, p in enumerate(PACKETS)])
    assert [unit.cut for unit in received.units].index(True) == 2
    assert received.stats.ts_errors["transport_error"] == 1


def test_an_adaptation_field_longer_than_its_packet_is_a_gap():
    broken = PACKETS[6][:3] + bytes([PACKETS[6][3] | 0x20, 200]) + PACKETS[6][5:]
    assert receive([*PACKETS[:6], broken, *PACKETS[7:]]).units[2].cut


def test_duplicates_and_adaptation_only_packets():
    packets = []
    for index, packet in enumerate(PACKETS):
        packets += [packet] + [packet if index % 2 else empty_packet(packet[3])] * (is_video(packet) and index % 5 == 0)
    assert_whole(receive(packets))


def test_adaptation_only_packets_that_wrongly_advance_the_counter():
    packets, counter = PACKETS[:2], 0
    for index, packet in enumerate(filter(is_video, PACKETS)):
        packets += [with_counter(packet, counter)] + [empty_packet(counter + 1)] * (index % 9 == 4)
        counter += 1 + (index % 9 == 4)
    assert_whole(receive(packets))


def test_a_counter_that_never_moves():
    assert_whole(receive([with_counter(packet, 0) for packet in PACKETS]))


@pytest.mark.parametrize("in_own_packet", [False, True])
def test_a_signalled_discontinuity_is_no_loss(in_own_packet):
    muxer = Muxer()
    packets = ts_packets(PICTURES[:4], muxer=muxer)
    muxer.counters[VIDEO_PID] += 5
    data = pes(PICTURES[4][1], 10**9)
    packets += [empty_packet(muxer.counters[VIDEO_PID], 0x80)] * in_own_packet
    packets.append(muxer.packet(VIDEO_PID, data[:100], start=True, flags=0 if in_own_packet else 0x80))
    packets += [muxer.packet(VIDEO_PID, part) for part in chunks(data[100:], 184)]
    assert_whole(receive(packets), units_of(PICTURES[:5]))


def test_a_restart_without_a_signal_is_not_counted_as_loss():
    received = receive(ts_packets([(t + 10**6, data) for t, data in PICTURES]) + PACKETS)
    assert (received.data, received.lost) == (UNITS * 2, 0)


def test_timestamps_wrap():
    pictures = [(t + 2**33 - 3 * TICKS, data) for t, data in PICTURES]
    assert sorted({unit.timestamp for unit in receive(ts_packets(pictures)).units}) == [t for t, _ in pictures]


@pytest.mark.parametrize("length", [2, 100, 65535])
def test_pes_length_is_nonsense(length):
    assert_whole(receive(ts_packets(PICTURES, length=length)))


def test_pes_packets_that_ignore_picture_bounds():
    parts = chunks(b"".join(data for _, data in PICTURES), 3001)
    assert_whole(receive(ts_packets(list(enumerate(parts)), length=None)))


def test_a_pes_header_split_over_packets():
    muxer = Muxer()
    packets = muxer.tables({VIDEO_PID: "h264"})
    for timestamp, data in PICTURES:
        whole = pes(data, timestamp)
        packets += [muxer.packet(VIDEO_PID, whole[:2], start=True), muxer.packet(VIDEO_PID, whole[2:11])]
        packets += [muxer.packet(VIDEO_PID, part) for part in chunks(whole[11:], 184)]
    received = receive(packets)
    assert_whole(received)
    assert received.units[-1].timestamp == PICTURES[-1][0]


def test_mpeg2_units_keep_their_zero_bytes():
    units = [b"\xb3\x0b\0\x90\x15\xff\xff\xe0\x18", b"\0", b"\x01\x22\0", b"\x02" + b"\x33" * 900 + b"\0\0\0", b"\xb7"]
    assert receive(ts_packets([(0, b"".join(b"\0\0\1" + unit for unit in units))], "mpeg2")).data == units


def test_the_last_slice_is_offered_before_the_next_picture_and_comes_again():
    received = Received([datagram for burst in picture_by_picture(PICTURES) for datagram in burst], live=True)
    offered = [event.data for event in received.events if isinstance(event, Unit) and event.provisional]
    assert offered == [units_of([picture])[-1] for picture in PICTURES]
    assert_whole(received)


def test_a_paced_link_does_not_have_a_slice_offered_after_every_datagram():
    sent = paced([datagram.data for datagram in ts_stream(made_up_pictures(1, slices=1, size=60000))], 0.3)
    offers = [event for event in Received(sent, live=True).events if isinstance(event, Unit) and event.provisional]
    assert len(sent) > 20 and 1 <= len(offers) <= 4


def test_stuffing_that_has_proved_right_ends_a_damaged_picture():
    bursts = picture_by_picture(made_up_pictures(14, slices=1, size=12000))
    del bursts[2][1], bursts[12][1]
    received = Received([datagram for burst in bursts for datagram in burst], live=True)
    assert [round(unit.arrival * 30) for unit in received.units if unit.marked and not unit.data] == [12]


@pytest.mark.parametrize("middle", [[11, 10, 12, 13], [12, 10, 11, 13], [11, 12, 13, 10], [10, 10, 11, 12, 10, 13]])
@pytest.mark.parametrize("size", [188, 1316])
def test_plain_udp_datagrams_swapped_or_duplicated(middle, size):
    sent = paced(chunks(b"".join(PACKETS), size), 0.01)
    received = Received(in_order(sent, [*range(10), *middle, *range(14, len(sent))]))
    assert_whole(received)
    assert received.stats.packets_duplicate == len(middle) - 4


def test_late_plain_udp_datagrams_lengthen_the_wait():
    sent = paced(chunks(b"".join(ts_packets(made_up_pictures(30, size=12000))), 1316), 1.5)
    order = [index + (1, 1, 1, -3)[index % 20 - 10] if 10 <= index % 20 < 14 else index for index in range(380)]
    received = Received(in_order(sent, order))
    assert received.stats.packets_late >= 1 and received.stats.packets_reordered >= 10
    assert received.data[-21:-1] == Received(sent[:380]).data[-21:-1]


def test_heavy_loss_is_not_taken_for_reordering():
    rng = random.Random(0)
    sent = paced(chunks(b"".join(ts_packets(made_up_pictures(100, size=6000))), 1316), 0.1)
    received = Received([datagram for datagram in sent if rng.random() > 0.2])
    assert (received.stats.packets_late, received.stats.reorder_wait_seconds) == (0, 0.003)


def test_pieces_of_a_file_are_never_reordered():
    pieces = chunks(b"".join(PACKETS), 1316)
    pieces[10], pieces[11] = pieces[11], pieces[10]
    assert Received(paced(pieces, seconds=0)).stats.packets_reordered == 0
