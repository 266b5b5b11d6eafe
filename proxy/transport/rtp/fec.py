"""Row and column parity (SMPTE 2022-1, the Pro-MPEG Code of Practice 3).

A parity packet is the XOR of `count` media packets, `offset` sequence numbers apart. After its RTP header:

    sn_base:16 length_recovery:16 | E:1 pt_recovery:7 mask:24 | ts_recovery:32 |
    X:1 D:1 type:3 index:3 offset:8 count:8 sn_base_extension:8

The padding, extension, CSRC count and marker bits are recovered from those of its own RTP header (RFC 2733, 7).
"""

from dataclasses import dataclass
from struct import Struct

from proxy.transport.rtp.jitter_buffer import JitterBuffer
from proxy.transport.rtp.packet import HEADER, NEAR_PACKETS, VERSION_2, Packet, parse

PORT_OFFSETS = (2, 4)  # of the columns and the rows, from the media port
_FEC_HEADER = Struct("!HHIIBBBB")
_PAYLOAD_AT = HEADER.size + _FEC_HEADER.size
_E_AND_MASK, _E_ALONE = 0x80FFFFFF, 0x80000000
_IS_ROW = 0x40
MAX_MATRIX_PACKETS = 400  # 20 by 20, the most that senders offer; the standard stops at 100
_USUAL_MATRIX_PACKETS = 100
_MAX_PARITIES = 256
_REMEMBERED = 512  # delivered packets: more than a matrix, and a divisor of 2**16
_MAX_PROTECTED_BYTES = 9216  # a jumbo frame


@dataclass(slots=True)
class Parity:
    base: int
    offset: int
    count: int
    is_row: bool
    flags: int  # here and below, the XOR over the protected packets
    kind: int
    timestamp: int
    length: int
    body: bytes


def parse_parity(data: bytes) -> Parity | None:
    if not _PAYLOAD_AT <= len(data) <= _MAX_PROTECTED_BYTES or data[0] & 0xC0 != VERSION_2:
        return None
    base, length, word, timestamp, shape, offset, count, _ = _FEC_HEADER.unpack_from(data, HEADER.size)
    if word & _E_AND_MASK != _E_ALONE or shape & ~_IS_ROW or not 0 < offset * count <= MAX_MATRIX_PACKETS:
        return None
    kind = data[1] & 0x80 | word >> 24 & 0x7F
    return Parity(base, offset, count, bool(shape), data[0] & 0x3F, kind, timestamp, length, data[_PAYLOAD_AT:])


class FecDecoder:
    """Rebuilds packets into a jitter buffer."""

    def __init__(self, buffer: JitterBuffer, ssrc: int) -> None:
        self._buffer = buffer
        self._ssrc = ssrc
        self._parities: dict[range, Parity] = {}  # by the indices that each protects, oldest first
        self._delivered: list[Packet | None] = [None] * _REMEMBERED
        self._row = self._matrix = 0  # in packets

    def remember(self, packet: Packet) -> None:
        self._delivered[packet.sequence % _REMEMBERED] = packet if len(packet.data) <= _MAX_PROTECTED_BYTES else None

    def add(self, parity: Parity) -> None:
        first = self._buffer.index_of(parity.base)
        if parity.is_row:
            self._row = parity.count
        else:
            self._row, self._matrix = parity.offset, parity.offset * parity.count
        self._parities[range(first, first + parity.offset * parity.count, parity.offset)] = parity
        if len(self._parities) > _MAX_PARITIES:
            del self._parities[next(iter(self._parities))]

    def may_yet_help(self) -> bool:
        """Whether parity for the first gap may still come. Columns trail their packets by up to a matrix."""
        buffer = self._buffer
        if not self._matrix and buffer.highest - buffer.first < 2 * _USUAL_MATRIX_PACKETS:
            return True  # too early to tell that no columns are sent
        return buffer.highest - min(buffer.held) < 2 * (self._matrix + self._row)

    def correct(self, now: float, ended: bool) -> None:
        """Rebuild all that can be: each packet may complete another row or column.

        Unless the stream has `ended`, a packet past the highest is not missing, but on its way.
        """
        while packet := self._rebuild_one(now, ended):
            self.remember(packet)
            self._buffer.insert_rebuilt(packet)

    def _find(self, index: int) -> Packet | None:
        if index >= self._buffer.expected:
            return self._buffer.held.get(index)
        packet = self._delivered[index % _REMEMBERED]
        return packet if packet and packet.sequence == index & 0xFFFF else None

    def _rebuild_one(self, now: float, ended: bool) -> Packet | None:
        buffer = self._buffer
        oldest = buffer.oldest_wanted
        for indices, parity in list(self._parities.items()):
            missing = [index for index in indices if not self._find(index)] if indices[-1] >= oldest else []
            if len(missing) > 1 or missing and missing[0] > buffer.highest + ended * NEAR_PACKETS:
                continue
            del self._parities[indices]
            if missing and buffer.wants(missing[0]) and missing[0] >= buffer.first - MAX_MATRIX_PACKETS:
                present = [packet for index in indices if (packet := self._find(index))]
                if packet := self._rebuild(parity, present, missing[0], now):
                    return packet
        return None

    def _rebuild(self, parity: Parity, present: list[Packet], index: int, now: float) -> Packet | None:
        flags, kind, timestamp, length = parity.flags, parity.kind, parity.timestamp, parity.length
        body = int.from_bytes(parity.body, "little")  # so that shorter packets are padded at their end
        for packet in present:
            flags ^= packet.data[0] & 0x3F
            kind ^= packet.data[1]
            timestamp ^= packet.timestamp
            length ^= len(packet.data) - HEADER.size
            body ^= int.from_bytes(packet.data[HEADER.size :], "little")
        if length > len(parity.body) or body.bit_length() > 8 * length:  # the parity is of other packets
            return None
        header = HEADER.pack(VERSION_2 | flags, kind, index & 0xFFFF, timestamp, self._ssrc)
        return parse(header + body.to_bytes(length, "little"), now)
