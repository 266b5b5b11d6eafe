"""Sending side of RTP: H.264 (RFC 6184), H.265 (RFC 7798) and transport streams (RFC 2250)."""

import struct
from collections.abc import Iterator

from proxy.loss.coded import START_CODE

HEADER = struct.Struct("!BBHII")  # version, marker and payload type, sequence number, timestamp, SSRC
MAX_PAYLOAD_BYTES = 1200  # fits the smallest IPv6 MTU, as WebRTC's does
TS_PACKETS_PER_DATAGRAM = 7  # as many as fit Ethernet's MTU
DYNAMIC_TYPE = 96
MP2T_TYPE = 33
H264_FRAGMENT = 28  # FU-A
H265_FRAGMENT = 49
FIRST_FRAGMENT = 0x80
LAST_FRAGMENT = 0x40
_VERSION_2 = 0x80
_MARKER = 0x80


class RtpSource:
    """Numbers the packets of one sender."""

    def __init__(self, payload_type: int, ssrc: int, sequence: int = 0) -> None:
        self._payload_type = payload_type
        self._ssrc = ssrc
        self._sequence = sequence

    def packet(self, payload: bytes, timestamp: int, marker: bool = False) -> bytes:
        second_byte = self._payload_type | (_MARKER if marker else 0)
        header = HEADER.pack(_VERSION_2, second_byte, self._sequence % 2**16, timestamp % 2**32, self._ssrc)
        self._sequence += 1
        return header + payload


def payloads(picture: bytes, codec: str) -> Iterator[bytes]:
    """One for each NAL unit that fits a packet, and fragments of those that do not."""
    for padded in picture.split(START_CODE)[1:]:
        unit = padded.rstrip(b"\0")
        if len(unit) > MAX_PAYLOAD_BYTES:
            yield from _fragments(unit, codec)
        elif unit:
            yield unit


def _fragments(unit: bytes, codec: str) -> Iterator[bytes]:
    if codec == "h264":  # RFC 6184, 5.8
        header, unit_type = bytes([unit[0] & 0xE0 | H264_FRAGMENT]), unit[0] & 0x1F
    else:  # RFC 7798, 4.4.3
        header, unit_type = bytes([unit[0] & 0x81 | H265_FRAGMENT << 1, unit[1]]), unit[0] >> 1 & 0x3F
    room = MAX_PAYLOAD_BYTES - len(header) - 1
    starts = range(len(header), len(unit), room)
    for start in starts:
        flags = (FIRST_FRAGMENT if start == starts[0] else 0) | (LAST_FRAGMENT if start == starts[-1] else 0)
        yield header + bytes([flags | unit_type]) + unit[start : start + room]
