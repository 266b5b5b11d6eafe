"""MPEG-2 video and transport streams in RTP."""

import pytest

from proxy.units import Start, Unit
from tests.support.packets import Received, chunks, made_up_pictures, rtp_stream, ts_stream, units_of, without

PICTURES = made_up_pictures(codec="mpeg2", slices=3)
PLAIN, EXTENDED = bytes(4), b"\4\0\0\0" + bytes(4)
WITH_EVERYTHING = b"\4\0\0\0" + b"\x40\0\0\1" + bytes(4) + b"\2" + b"\xff" * 7


def mpeg2_stream(header=PLAIN, payload_type=32):
    def payloads(units):
        return [header + part for part in chunks(b"".join(b"\0\0\1" + unit for unit in units), 500)]

    return rtp_stream(PICTURES, payloads=payloads, payload_type=payload_type)


@pytest.mark.parametrize("header, payload_type", [(PLAIN, 32), (PLAIN, 97), (EXTENDED, 32), (WITH_EVERYTHING, 32)])
def test_mpeg2_units_come_out_with_their_timestamps(header, payload_type):
    received = Received(mpeg2_stream(header, payload_type))
    assert received.events[0] == Start("mpeg2")
    assert [(u.timestamp, u.data) for u in received.units] == [(p[0], u) for p in PICTURES for u in units_of([p])]


def test_the_marker_offers_the_last_slice_at_once():
    offered = [e.data for e in Received(mpeg2_stream(), live=True).events if isinstance(e, Unit) and e.provisional]
    assert offered == [units_of([picture])[-1] for picture in PICTURES]


def test_mpeg2_resumes_at_the_slice_after_a_gap():
    received = Received(without(mpeg2_stream(), 7))
    (cut,) = [unit.data for unit in received.units if unit.cut]
    assert any(unit.startswith(cut) for unit in units_of(PICTURES))
    assert all(unit.data in units_of(PICTURES) for unit in received.units if not unit.cut)
    assert len(received.data) >= len(units_of(PICTURES)) - 1


@pytest.mark.parametrize("size", [188, 1316, 1400])
def test_ts_inside_rtp(size):
    pictures = made_up_pictures()
    assert Received(ts_stream(pictures, size=size, in_rtp=True)).data == units_of(pictures)


def test_sequence_numbers_show_a_loss_of_sixteen_ts_packets():
    pictures = made_up_pictures(4, slices=1, size=20000)
    received = Received(without(ts_stream(pictures, size=4 * 188, in_rtp=True), 5, 6, 7, 8))
    assert [unit.cut for unit in received.units] == [False, False, True, False, False, False]
    assert received.lost == 4


def test_losing_only_tables_cuts_no_video():
    pictures = made_up_pictures()
    sent = ts_stream(pictures, size=188, in_rtp=True)
    second_pat = [index for index, datagram in enumerate(sent) if datagram.data[13:15] == b"\x40\0"][1]
    received = Received(without(sent, second_pat))
    assert (received.data, received.lost) == (units_of(pictures), 1)
    assert not any(unit.cut or unit.gap.least for unit in received.units)
