"""The RTP header (RFC 3550, 5.1).

byte 0   version:2 padding:1 extension:1 csrc_count:4
byte 1   marker:1 payload_type:7
2..11    sequence:16 timestamp:32 ssrc:32
then     csrc:32 each; if extension, profile:16 words:16 and that many words; payload; padding, its length last
"""

from dataclasses import dataclass
from struct import Struct

from proxy.transport.clock import signed_difference

NEAR_PACKETS = 64  # a step in sequence numbers up to this is believed at once
HEADER = Struct("!BBHII")
VERSION_2 = 0x80
_VERSION, PADDING, _EXTENSION, _CSRC_COUNT = 0xC0, 0x20, 0x10, 0x0F
_MARKER, _PAYLOAD_TYPE = 0x80, 0x7F
_RTCP_TYPES = frozenset(range(192, 224))


@dataclass(slots=True)
class Packet:
    sequence: int
    timestamp: int
    ssrc: int
    payload_type: int
    marker: bool
    payload: bytes  # empty if the packet only uses up a sequence number
    arrival: float
    data: bytes  # the whole datagram


def are_near(a: Packet, b: Packet) -> bool:
    return 0 < abs(signed_difference(a.sequence, b.sequence, 16)) <= NEAR_PACKETS


def is_rtcp(data: bytes) -> bool:
    """Its packet types equal payload types 64 to 95 with the marker, so the lengths must add up (RFC 3550, A.2)."""
    at = 0
    while begins_rtcp(data, at):
        at += 4 + 4 * int.from_bytes(data[at + 2 : at + 4])
    return at == len(data) >= 8


def begins_rtcp(data: bytes, at: int = 0) -> bool:
    return len(data) >= at + 4 and data[at] & _VERSION == VERSION_2 and data[at + 1] in _RTCP_TYPES


def parse(data: bytes, arrival: float, expected_type: int | None = None) -> Packet | None:
    """None unless the datagram is well-formed RTP. One of the `expected_type` is never taken for RTCP."""
    if len(data) < 12:
        return None
    flags, kind, sequence, timestamp, ssrc = HEADER.unpack_from(data)
    if kind in _RTCP_TYPES and kind & _PAYLOAD_TYPE != expected_type and is_rtcp(data):
        return None
    payload = data[12:] if flags == VERSION_2 else _payload(data, flags)
    if payload is None:
        return None
    return Packet(sequence, timestamp, ssrc, kind & _PAYLOAD_TYPE, kind >= _MARKER, payload, arrival, data)


def _payload(data: bytes, flags: int) -> bytes | None:
    if flags & _VERSION != VERSION_2:
        return None
    start = 12 + 4 * (flags & _CSRC_COUNT)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & PADDING else 0)
    return data[start:end] if start <= end else None
