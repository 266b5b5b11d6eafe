"""NAL units in RTP: H.264 (RFC 6184) and H.265 (RFC 7798), in their non-interleaved modes.

Both send a unit whole, several in an aggregate with a 16-bit size before each, or one in fragments. Faults of real
senders that are put up with: start and end bit on one fragment, an end bit that is never set, the reserved bit set,
start codes before or inside a unit, empty units in an aggregate, and zero bytes after a unit.
"""

from proxy.transport.clock import Unwrapper
from proxy.transport.events import MAX_UNIT_BYTES
from proxy.transport.flow import Context
from proxy.transport.rtp.packet import Packet
from proxy.transport.rtp.payload import Depacketiser
from proxy.transport.splitter import START_CODES

_FORBIDDEN = 0x80
_FRAGMENT_START, _FRAGMENT_END = 0x80, 0x40


class NalDepacketiser(Depacketiser):
    codec: str
    header_bytes: int
    type_shift: int
    type_mask: int
    aggregate_type: int
    fragment_type: int
    last_defined_type: int
    interleaved_types: tuple[int, ...] = ()

    def __init__(self, context: Context) -> None:
        self._events = context.events
        self._stats = context.stats
        self._live = context.settings.live
        self._unwrap = Unwrapper(32)
        self._stamp = -1  # as sent
        self._timestamp = 0
        self._arrival = 0.0
        self._fragments = bytearray()
        self._marked = False  # the last of them had the marker bit
        self._doubted = False  # some of them may be missing
        self._after_loss = False  # fragments now would be of a unit whose start was lost
        self._emitted_timestamp: int | None = None  # of the last unit
        self._interleaved = False
        self._events.start(self.codec)
        description = context.settings.description
        if description and description.encoding == self.codec:
            for parameter_set in description.parameter_sets:
                self._events.unit(parameter_set, None, 0.0)

    @property
    def trouble(self) -> str | None:
        return "interleaved H.264 is not supported; set packetization-mode=1" if self._interleaved else None

    def push(self, packet: Packet) -> None:
        payload = packet.payload
        kind = payload[0] >> self.type_shift & self.type_mask
        if kind == self.fragment_type and len(payload) > self.header_bytes:
            self._fragment(packet, payload[self.header_bytes])
            return
        if kind > self.last_defined_type:  # RFC 6184, 5.2: to be ignored
            return
        self._begin(packet)
        if kind == self.aggregate_type:
            self._aggregate(payload, packet.marker)
        elif kind < self.aggregate_type and not payload[0] & _FORBIDDEN:
            self._emit(payload, marked=packet.marker)
        else:
            self._interleaved |= kind in self.interleaved_types
            self._malformed()

    def skip(self, packet: Packet) -> None:
        if packet.marker and self._fragments:
            self._offer()

    def gap(self, packets: int) -> None:
        self._close(cut=True)
        self._events.gap(packets)
        self._after_loss = True

    def doubt(self) -> None:
        if self._fragments:
            self._doubted = True
        else:
            self._events.doubt()
            self._after_loss = True

    def give_up_picture(self) -> None:
        self.gap(1)
        self._events.empty_unit(self._timestamp, self._arrival, marked=True)

    def flush(self) -> None:
        self._close(cut=not self._marked)

    def _begin(self, packet: Packet) -> None:
        self._close()  # a unit whose end bit never came, though nothing is missing
        self._after_loss = False
        self._take_time(packet)

    def _take_time(self, packet: Packet) -> None:
        self._arrival = packet.arrival
        if packet.timestamp != self._stamp:
            self._stamp, self._timestamp = packet.timestamp, self._unwrap(packet.timestamp)

    def _fragment(self, packet: Packet, flags: int) -> None:
        payload, fragments = packet.payload, self._fragments
        if self._doubted and packet.timestamp != self._stamp:
            self._close()
        if flags & _FRAGMENT_START:
            self._begin(packet)
            others = payload[0] & ~(self.type_mask << self.type_shift)
            fragments.append(others | (flags & self.type_mask) << self.type_shift)
            fragments += payload[1 : self.header_bytes]
        elif not fragments:
            self._orphan(packet)
            return
        fragments += payload[self.header_bytes + 1 :]
        self._arrival, self._marked = packet.arrival, packet.marker
        if flags & _FRAGMENT_END:
            self._close(marked=packet.marker)
        elif len(fragments) > MAX_UNIT_BYTES:
            self._stats.units_oversized += 1
            self.gap(1)
        elif packet.marker:
            self._offer()

    def _orphan(self, packet: Packet) -> None:
        """A fragment without its start is of no use, but it shows that its picture was sent, and where that ends."""
        if self._emitted_timestamp is None:  # joined in the middle of a unit
            return
        if not self._after_loss:
            self._malformed()
        self._take_time(packet)
        if packet.marker or self._timestamp != self._emitted_timestamp:
            self._emitted_timestamp = self._timestamp
            self._events.empty_unit(self._timestamp, self._arrival, packet.marker)

    def _aggregate(self, payload: bytes, marked: bool) -> None:
        units, at = [], self.header_bytes
        while at + 2 < len(payload):
            size = payload[at] << 8 | payload[at + 1]
            if size:
                units.append(payload[at + 2 : at + 2 + size])
            at += 2 + size
        overrun = at > len(payload)
        for count, unit in enumerate(units, 1):
            last = count == len(units)
            self._emit(unit, cut=last and overrun, marked=last and marked and not overrun)
        if overrun:
            self._malformed()

    def _malformed(self) -> None:
        self._stats.packets_malformed += 1
        self.gap(1)

    def _offer(self) -> None:
        if self._live and not self._doubted and not START_CODES.search(self._fragments):
            self._events.offer(bytes(self._fragments).rstrip(b"\0"), self._timestamp, self._arrival)

    def _close(self, cut: bool = False, marked: bool = False) -> None:
        if self._fragments:
            self._emit(bytes(self._fragments), cut or self._doubted, marked)
            self._fragments.clear()
            if self._doubted:
                self._doubted = False
                self.doubt()

    def _emit(self, data: bytes, cut: bool = False, marked: bool = False) -> None:
        self._emitted_timestamp, self._interleaved = self._timestamp, False
        *earlier, last = START_CODES.split(data)
        for unit in earlier:
            if unit := unit.rstrip(b"\0"):
                self._events.unit(unit, self._timestamp, self._arrival)
        if last := last.rstrip(b"\0"):
            self._events.unit(last, self._timestamp, self._arrival, cut, marked)


class H264Depacketiser(NalDepacketiser):
    """The header is forbidden:1 nal_ref_idc:2 type:5."""

    codec = "h264"
    header_bytes, type_shift, type_mask = 1, 0, 31
    aggregate_type, fragment_type = 24, 28  # STAP-A (5.7.1) and FU-A (5.8)
    last_defined_type = 29
    interleaved_types = (25, 26, 27, 29)


class H265Depacketiser(NalDepacketiser):
    """The header is forbidden:1 type:6 layer_id:6 temporal_id_plus1:3."""

    codec = "h265"
    header_bytes, type_shift, type_mask = 2, 1, 63
    aggregate_type, fragment_type = 48, 49  # AP (4.4.2) and FU (4.4.3)
    last_defined_type = 50
