"""The generic NACK (RFC 4585, 6.2.1).

byte 0   version:2 padding:1 format:5 = 1
byte 1   packet_type = 205
2..11    length:16 own_ssrc:32 media_ssrc:32
then     pid:16 blp:16 each: a lost sequence number, and a mask of the 16 after it, the nearest in the lowest bit
"""

from collections.abc import Iterable, Iterator
from struct import Struct

MAX_SEQUENCES = 256  # in one NACK, so that it fits any MTU however scattered they are
_HEADER = Struct("!BBHII")
_ENTRY = Struct("!HH")
_OPENING = bytes([0x81, 205])
_MASK_BITS = 16


def pack_nack(own_ssrc: int, media_ssrc: int, indices: Iterable[int]) -> bytes:
    """`indices` are sequence numbers, extended past 16 bits."""
    masks: dict[int, int] = {}
    first = None
    for index in sorted(set(indices)):
        if first is None or index - first > _MASK_BITS:
            first, masks[index] = index, 0
        else:
            masks[first] |= 1 << index - first - 1
    entries = b"".join(_ENTRY.pack(index & 0xFFFF, mask) for index, mask in masks.items())
    return _HEADER.pack(*_OPENING, 2 + len(masks), own_ssrc, media_ssrc) + entries


def split_nacks(compound: bytes) -> tuple[list[tuple[int, int]], bytes]:
    """The first packets that compound RTCP asks for, as SSRC and sequence number; and the rest of it."""
    wanted: list[tuple[int, int]] = []
    rest, at = [], 0
    while at < len(compound):
        size = 4 + 4 * int.from_bytes(compound[at + 2 : at + 4])
        packet, at = compound[at : at + size], at + size
        if packet.startswith(_OPENING) and len(packet) == size >= _HEADER.size:
            ssrc = _HEADER.unpack_from(packet)[-1]
            if len(wanted) < MAX_SEQUENCES:
                entries = packet[_HEADER.size :][: MAX_SEQUENCES * _ENTRY.size]
                wanted += ((ssrc, sequence) for sequence in _sequences(entries))
        else:
            rest.append(packet)
    return wanted, b"".join(rest)


def _sequences(entries: bytes) -> Iterator[int]:
    for first, mask in _ENTRY.iter_unpack(entries):
        yield first
        yield from ((first + bit + 1) & 0xFFFF for bit in range(_MASK_BITS) if mask >> bit & 1)
