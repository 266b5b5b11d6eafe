"""Notices when a byte stream's codec is not, or no longer, the one that it was taken for.

A PMT can be wrong or late, and a bare stream has none. So a unit that looks like the start of another codec's
sequence is held, with the few after it, until they have shown whether it is.
"""

from proxy.transport.detect import FIRST_UNITS, stream_codec
from proxy.transport.events import EventQueue

_MAX_HELD_UNITS = 6  # a delimiter, some parameter sets, and what follows them
_SAMPLE_BYTES = 600
_H264_PPS = 8
_MPEG2_SLICES = range(0x01, 0xB0)


class CodecWatch:
    def __init__(self, events: EventQueue, codec: str) -> None:
        self.codec = codec
        self.held: list[tuple[bytes, int | None, float, bool]] = []
        self._events = events
        self._previous = 0  # the first byte of the last unit

    def unit(self, data: bytes, timestamp: int | None, arrival: float, cut: bool) -> None:
        """`data` has any zero bytes that followed it."""
        if not data:
            return
        if self.held or FIRST_UNITS[self.codec].match(data) and not self._is_next_row(data[0]):
            self.held.append((data, timestamp, arrival, cut))
            self._decide()
        else:
            self._pass_on(data, timestamp, arrival, cut)

    def release(self) -> None:
        held, self.held = self.held, []
        for unit in held:
            self._pass_on(*unit)

    def trimmed(self, data: bytes) -> bytes:
        """MPEG-2 has no stop bit, so a unit's last bytes may be zero."""
        return data if self.codec == "mpeg2" else data.rstrip(b"\0")

    def _is_next_row(self, code: int) -> bool:
        """An MPEG-2 slice's start code is its row, and can equal a NAL header."""
        return self.codec == "mpeg2" and self._previous in _MPEG2_SLICES and 0 <= code - self._previous <= 1

    def _decide(self) -> None:
        codec = stream_codec(b"".join(b"\0\0\1" + data[:_SAMPLE_BYTES] for data, *_ in self.held))
        if codec == "h264" and not any(data[0] & 31 == _H264_PPS for data, *_ in self.held):
            codec = None  # MPEG-2 rows between two losses can pass for less
        if codec and codec != self.codec:
            self.codec = codec
            self._events.change_codec(codec)
        if codec or len(self.held) == _MAX_HELD_UNITS:
            self.release()

    def _pass_on(self, data: bytes, timestamp: int | None, arrival: float, cut: bool) -> None:
        if data := self.trimmed(data):
            self._previous = data[0]
            self._events.unit(data, timestamp, arrival, cut)
