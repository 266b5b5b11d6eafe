"""Plays a recording over and over as one stream.

Its sequence numbers, continuity counters and clocks run on from turn to turn, so that a receiver counts no loss at the
seam. The gaps that were recorded stay. The first turn is sent as it is, and measured on the way.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from proxy.inputs.datagram import Datagram
from proxy.transport.clock import signed_difference
from proxy.transport.rtp.packet import Packet, are_near, parse
from proxy.transport.splitter import START_CODE
from proxy.transport.ts.framer import PACKET_BYTES, has_sync_bytes
from proxy.transport.ts.packet import (
    COUNTER,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    NULL_PID,
    SCRAMBLED,
    UNIT_START,
    is_damaged,
    payload_of,
    pid_of,
)
from proxy.transport.ts.pes import parse_header
from proxy.units import CLOCK_HZ

_PAUSE_S = 0.04  # between turns, where the timestamps do not say
_CLOCK_SLACK_S = 1.0
_HAS_PCR = 0x10
_VIDEO_STREAM_IDS = range(0xE0, 0xF0)
_STAMPS_AT = {0b10: (9,), 0b11: (9, 14)}  # in a PES header, by PTS_DTS_flags


@dataclass
class _Span:
    """The range of a number that wraps."""

    bits: int
    last: int
    low: int = 0  # these three from its first value
    high: int = 0
    now: int = 0
    steps: int = 0

    def add(self, value: int) -> None:
        step, self.last = signed_difference(value, self.last, self.bits), value
        self.now += step
        self.low, self.high, self.steps = min(self.low, self.now), max(self.high, self.now), self.steps + bool(step)

    @property
    def period(self) -> int:
        """The range, and one mean step more."""
        return round((self.high - self.low) * (1 + 1 / max(1, self.steps)))


class _Turn:
    """What one turn uses up."""

    def __init__(self) -> None:
        self._previous: Packet | None = None
        self._sequences: dict[int, _Span] = {}  # by SSRC
        self._counters: dict[int, tuple[int, int]] = {}  # by PID, the first and the last
        self._clocks: dict[tuple[bool, int], _Span] = {}  # by whether it is RTP's, and the PID or SSRC

    def measure(self, data: bytes) -> None:
        if packet := parse(data, 0.0):
            self._measure_rtp(packet)
        for _, header, body in _ts_packets(data, packet):
            pid = pid_of(header)
            if header & HAS_PAYLOAD:
                self._counters[pid] = self._counters.get(pid, (header, 0))[0], header
            if (pes := _pes(header, body)) and pes[3] in _VIDEO_STREAM_IDS:
                if (parsed := parse_header(pes)) and parsed.pts is not None:
                    self._clocks.setdefault((False, pid), _Span(33, parsed.pts)).add(parsed.pts)

    def ticks(self, seconds: float) -> int:
        """How long it lasts: by the video's timestamps, if they agree with the `seconds` that it took to send."""
        periods = (span.period for _, span in sorted(self._clocks.items(), key=lambda item: item[0]))
        plausible = (period for period in periods if period and abs(period / CLOCK_HZ - seconds) < _CLOCK_SLACK_S)
        return next(plausible, round((seconds + _PAUSE_S) * CLOCK_HZ))

    def moved_on(self, data: bytes, turns: int, ticks: int) -> bytes:
        moved, packet = bytearray(data), parse(data, 0.0)
        if packet and (span := self._sequences.get(packet.ssrc)):
            _add(moved, 2, 2, turns * (span.high - span.low + 1))
            _add(moved, 4, 4, ticks)
        for at, header, body in _ts_packets(data, packet):
            first, last = self._counters.get(pid_of(header), (1, 0))
            moved[at + 3] = header & 0xF0 | header + turns * (last + 1 - first) & COUNTER
            if header & HAS_ADAPTATION and body[0] >= 7 and body[1] & _HAS_PCR:
                _add(moved, at + 6, 5, ticks << 7)
            pes = _pes(header, body)
            for offset in _STAMPS_AT.get(pes[7] >> 6, ()) if pes else ():
                _add_to_stamp(moved, at + PACKET_BYTES - len(pes) + offset, ticks)
        return bytes(moved)

    def _measure_rtp(self, packet: Packet) -> None:
        """Pieces of a byte stream can look like RTP, but not twice in a row."""
        previous, self._previous = self._previous, packet
        if packet.ssrc not in self._sequences and previous and previous.ssrc == packet.ssrc:
            if are_near(previous, packet):
                self._sequences[packet.ssrc] = _Span(16, previous.sequence)
                self._clocks[True, packet.ssrc] = _Span(32, previous.timestamp)
        if packet.ssrc in self._sequences:
            self._sequences[packet.ssrc].add(packet.sequence)
            self._clocks[True, packet.ssrc].add(packet.timestamp)


def in_turns(turn: Callable[[], Iterable[Datagram]]) -> Iterator[Datagram]:
    """`turn` gives the recording's datagrams, with times from 0."""
    measured, time = _Turn(), None
    for datagram in turn():
        measured.measure(datagram.data)
        time = datagram.time
        yield datagram
    if time is None:
        return
    period = measured.ticks(time)
    for turns in count(1):
        sent = 0
        for datagram in turn():
            time, sent = max(time, datagram.time + turns * period / CLOCK_HZ), sent + 1
            yield datagram._replace(time=time, data=measured.moved_on(datagram.data, turns, turns * period))
        if not sent:
            return


def _ts_packets(data: bytes, rtp: Packet | None) -> Iterator[tuple[int, int, bytes]]:
    """The place, header and body of each, if the datagram carries whole packets."""
    stream = rtp.payload if rtp else data
    if stream and len(stream) % PACKET_BYTES == 0 and has_sync_bytes(stream):
        start = data.index(stream)
        for at in range(start, start + len(stream), PACKET_BYTES):
            header, body = int.from_bytes(data[at : at + 4]), data[at + 4 : at + PACKET_BYTES]
            if pid_of(header) != NULL_PID and not is_damaged(header, body):
                yield at, header, body


def _pes(header: int, body: bytes) -> bytes:
    """The payload, if it holds a whole PES header of the kind that can have timestamps."""
    payload = payload_of(header, body) if header & (UNIT_START | SCRAMBLED) == UNIT_START else b""
    parsed = parse_header(payload) if payload.startswith(START_CODE) else None
    is_whole = parsed and payload[6] >> 6 == 0b10 and parsed.size >= 9 + 5 * len(_STAMPS_AT.get(payload[7] >> 6, ()))
    return payload if is_whole else b""


def _add(data: bytearray, at: int, size: int, amount: int) -> None:
    data[at : at + size] = ((int.from_bytes(data[at : at + size]) + amount) % 256**size).to_bytes(size)


def _add_to_stamp(data: bytearray, at: int, ticks: int) -> None:
    """A prefix, then 3, 15 and 15 bits, each followed by a marker bit. Marker bits pass a carry on."""
    spread = (ticks >> 30 & 7) << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    prefix, markers = data[at] & 0xF0, 0x0100010001
    stamp = (int.from_bytes(data[at : at + 5]) | markers) + spread
    data[at : at + 5] = (prefix << 32 | stamp & 0xFFFFFFFFF | markers).to_bytes(5)
