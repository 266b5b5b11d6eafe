"""Cuts a byte stream into units at its start codes (H.264 and H.265 Annex B, H.262 5.3)."""

import re

from proxy.transport.flow import Context
from proxy.transport.sink import MAX_UNIT_BYTES

START_CODE = b"\0\0\1"
START_CODES = re.compile(START_CODE)  # searches twice as fast as bytes.find
# The silence after which the pending unit is offered. It doubles with each offer of the same unit, so that a paced
# link does not have a long slice parsed again after every datagram.
_SILENCE_SECONDS = 0.004


class Splitter:
    def __init__(self, context: Context, codec: str) -> None:
        self.timestamp: int | None = None  # for the units that begin from now on
        self.deadline: float | None = None
        self._sink = context.sink
        self._stats = context.stats
        self._live = context.settings.live
        self._keeps_zeros = codec == "mpeg2"  # which has no stop bit: a unit's last bytes may be zero
        self._buffer = bytearray()
        self._open = False  # the buffer begins with a unit's first byte
        self._doubted = self._after_gap = False
        self._unit_timestamp: int | None = None
        self._arrival = 0.0
        self._silence = _SILENCE_SECONDS

    def feed(self, data: bytes, now: float) -> None:
        buffer = self._buffer
        search_from = max(0, len(buffer) - 2)
        buffer += data
        self._arrival = now
        begin = 0
        while found := START_CODES.search(buffer, search_from):
            if self._open:
                self._emit(buffer[begin : found.start()], cut=False)
            self._open, self._unit_timestamp, self._silence = True, self.timestamp, _SILENCE_SECONDS
            begin = search_from = found.end()
        if not self._open:
            del buffer[:-2]
        elif begin:
            del buffer[:begin]
        elif len(buffer) > MAX_UNIT_BYTES:
            self._stats.units_oversized += 1
            self.gap(1)
        if self._live and self._open:
            self.deadline = now + self._silence

    def hint_end(self) -> None:
        """The picture may end with the bytes fed so far."""
        if self.deadline is not None:
            self.deadline = self._arrival

    def mark_end(self) -> None:
        """The picture does end here, by a sign that this sender is known to get right."""
        if self._live and self._after_gap and not self._open:
            self._sink.remnant(self.timestamp, self._arrival, marked=True)
        self.hint_end()

    def doubt(self) -> None:
        """Something may be missing from the pending unit, at an unknown place."""
        self._doubted = self._open

    def gap(self, packets: int) -> None:
        self._close(cut=True)
        self._sink.gap(packets)
        self.timestamp, self._after_gap = None, True

    def poll(self, now: float) -> None:
        if self.deadline is not None and now >= self.deadline:
            self.deadline = None
            self._silence *= 2
            if not self._doubted and (data := self._trimmed(self._buffer)):
                self._sink.offer(data, self._unit_timestamp, self._arrival)

    def flush(self, cut: bool = False) -> None:
        self._close(cut)

    def _close(self, cut: bool) -> None:
        if self._open:
            self._emit(self._buffer, cut)
        self._buffer.clear()
        self._open, self.deadline = False, None

    def _emit(self, unit: bytearray, cut: bool) -> None:
        if data := self._trimmed(unit):
            self._sink.unit(data, self._unit_timestamp, self._arrival, cut or self._doubted)
        if self._doubted:
            self._doubted = False
            self._sink.gap(1)

    def _trimmed(self, unit: bytearray) -> bytes:
        return bytes(unit) if self._keeps_zeros else bytes(unit).rstrip(b"\0")
