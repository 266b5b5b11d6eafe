"""The supplemental information that matters here: recovery points, field order and film grain (H.264 D.1)."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from proxy.codecs.bits import BitReader, unescape
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.vui import Vui
from proxy.frame import FieldOrder

PIC_TIMING, RECOVERY_POINT, FILM_GRAIN = 1, 6, 19
MAX_MESSAGES = 32  # a picture has a handful
# Table D-1. The other values of pic_struct leave the field order to the POCs.
_FIELD_ORDERS = dict.fromkeys((3, 5), FieldOrder.TOP_FIRST) | dict.fromkeys((4, 6), FieldOrder.BOTTOM_FIRST)


class SeiHints(NamedTuple):
    recovery_frame_cnt: int | None = None
    field_order: FieldOrder | None = None
    film_grain: bool = False


def read_hints(units: list[bytes], vui: Vui) -> SeiHints:
    """What a picture's SEI units say. A damaged message says nothing."""
    recovery_frame_cnt = field_order = None
    film_grain = False
    for unit in units:
        with suppress(BitstreamError):
            for payload_type, payload in _messages(unescape(unit)):
                film_grain |= payload_type == FILM_GRAIN
                if payload_type == RECOVERY_POINT:
                    recovery_frame_cnt = BitReader(payload).ue(65535)
                elif payload_type == PIC_TIMING and vui.pic_struct_present_flag:
                    field_order = _FIELD_ORDERS.get(BitReader(payload).u(vui.timing_delay_bits + 4) & 15)
    return SeiHints(recovery_frame_cnt, field_order, film_grain)


def _messages(rbsp: bytes) -> Iterator[tuple[int, bytes]]:
    """7.3.2.3.1"""
    at = 1
    for _ in range(MAX_MESSAGES):
        if at + 2 >= len(rbsp):
            return
        payload_type, at = _extended_number(rbsp, at)
        size, at = _extended_number(rbsp, at)
        yield payload_type, rbsp[at : at + size]
        at += size


def _extended_number(rbsp: bytes, start: int) -> tuple[int, int]:
    at = start
    while at < len(rbsp) and rbsp[at] == 255:
        at += 1
    if at >= len(rbsp):
        raise BitstreamError("an SEI message runs past the end of its unit")
    return 255 * (at - start) + rbsp[at], at + 1
