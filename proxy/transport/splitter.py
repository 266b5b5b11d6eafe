"""Cuts a byte stream into units at its start codes (H.264 and H.265 Annex B, H.262 5.3)."""

import re
from enum import Enum, auto

from proxy.transport.codec_watch import CodecWatch
from proxy.transport.events import MAX_UNIT_BYTES
from proxy.transport.flow import Context

START_CODE = b"\0\0\1"
START_CODES = re.compile(START_CODE)  # searches twice as fast as bytes.find
# The silence after which the pending unit is offered. It doubles with each offer of the same unit, so that a paced
# link does not have a long slice parsed again after every datagram.
_SILENCE_SECONDS = 0.004


class _SplitState(Enum):
    JOINING = auto()  # looking for the first start code
    AFTER_LOSS = auto()  # looking for the next
    IN_UNIT = auto()  # the buffer begins with a unit's first byte
    IN_DOUBTED_UNIT = auto()  # and something may be missing from that unit


_UNIT_PENDING = (_SplitState.IN_UNIT, _SplitState.IN_DOUBTED_UNIT)


class StartCodeSplitter:
    def __init__(self, context: Context, codec: str) -> None:
        self.timestamp: int | None = None  # for the units that begin from now on
        self.deadline: float | None = None
        self._events = context.events
        self._stats = context.stats
        self._live = context.settings.live
        self._watch = CodecWatch(context.events, codec)
        self._buffer = bytearray()
        self._state = _SplitState.JOINING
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
            self._emit(buffer[begin : found.start()], cut=False)
            self._state, self._unit_timestamp, self._silence = _SplitState.IN_UNIT, self.timestamp, _SILENCE_SECONDS
            begin = search_from = found.end()
        if self._state not in _UNIT_PENDING:
            del buffer[:-2]
        elif begin:
            del buffer[:begin]
        elif len(buffer) > MAX_UNIT_BYTES:
            self._stats.units_oversized += 1
            self.gap(1)
        if self._live and self._state in _UNIT_PENDING:
            self.deadline = now + self._silence

    def hint_end(self) -> None:
        """The picture may end with the bytes fed so far."""
        if self.deadline is not None:
            self.deadline = self._arrival

    def mark_end(self) -> None:
        """The picture does end here, by a sign that this sender is known to get right."""
        if self._live and self._state is _SplitState.AFTER_LOSS:
            self._events.empty_unit(self.timestamp, self._arrival, marked=True)
        self.hint_end()

    def doubt(self) -> None:
        """Something may be missing from the pending unit, at an unknown place."""
        if self._state is _SplitState.IN_UNIT:
            self._state = _SplitState.IN_DOUBTED_UNIT

    def gap(self, packets: int) -> None:
        self.flush(cut=True)
        self._events.gap(packets)
        self.timestamp, self._state = None, _SplitState.AFTER_LOSS

    def poll(self, now: float) -> None:
        if self.deadline is not None and now >= self.deadline:
            self.deadline = None
            self._silence *= 2
            if self._state is _SplitState.IN_UNIT and not self._watch.held:
                if data := self._watch.trimmed(bytes(self._buffer)):
                    self._events.offer(data, self._unit_timestamp, self._arrival)

    def flush(self, cut: bool = False) -> None:
        self._emit(self._buffer, cut)
        self._watch.release()
        self._buffer.clear()
        self._state, self.deadline = _SplitState.JOINING, None

    def _emit(self, unit: bytearray, cut: bool) -> None:
        doubted = self._state is _SplitState.IN_DOUBTED_UNIT
        if self._state in _UNIT_PENDING:
            self._watch.unit(bytes(unit), self._unit_timestamp, self._arrival, cut or doubted)
        if doubted:
            self._watch.release()
            self._events.doubt()
