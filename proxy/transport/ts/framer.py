"""Finds the packets of a transport stream in datagrams that need not be aligned to them.

A packet's 188 bytes may be followed by 4 (the next one's time code, in M2TS) or 16 (Reed-Solomon parity). Here every
packet runs from its sync byte to the next.
"""

import re
from collections.abc import Iterator
from struct import Struct

from metrics.network import NetworkStats

PACKET_BYTES = 188
STRIDES = (188, 192, 204)
SYNC = 0x47
_RUN = 5  # noise holds a run this long less than once in a terabyte
# A PID or a time code can repeat 0x47 as well, so the adaptation field control must be legal too: it is never 0.
_HEADER = rb"\x47..[^\x00-\x0f\x40-\x4f\x80-\x8f\xc0-\xcf]"
_SYNC_RUNS = {
    stride: re.compile(rb"%s(?:.{%d}%s){%d}" % (_HEADER, stride - 4, _HEADER, _RUN - 1), re.DOTALL)
    for stride in STRIDES
}
_SHORT_RUN = re.compile(rb"\x47(?:(?:.{187}\x47){2}|(?:.{191}\x47){2}|(?:.{203}\x47){2})", re.DOTALL)
_SHORT_RUN_BYTES = 3 * max(STRIDES)  # any piece of a stream this long holds one
_SEARCH_BYTES = _RUN * max(STRIDES)
_LAYOUTS = {stride: Struct(f"!I184s{stride - PACKET_BYTES}x") for stride in STRIDES}

TsPacket = tuple[int, bytes]  # the four bytes of the header, and the rest


def has_sync_bytes(data: bytes, stride: int = PACKET_BYTES) -> bool:
    """Whether there is one at the start, and at every stride from there."""
    return not data[::stride].strip(b"\x47")


def find_sync(data: bytes) -> tuple[int, int] | None:
    """The offset and stride of the first run of packets."""
    runs = [(run.start(), stride) for stride, pattern in _SYNC_RUNS.items() if (run := pattern.search(data))]
    return min(runs, default=None)


class Framer:
    def __init__(self, stats: NetworkStats) -> None:
        self.stride = PACKET_BYTES
        self._stats = stats
        self._locked = False
        self.splits_packets = False  # the sender does
        self._rest = b""  # locked: the start of a packet; otherwise, bytes yet to be searched

    @property
    def aligned(self) -> bool:
        """Whether the last datagram ended with a packet."""
        return self._locked and not self._rest

    def is_whole(self, data: bytes) -> bool:
        return len(data) % self.stride == 0 and has_sync_bytes(data, self.stride)

    def push(self, data: bytes) -> Iterator[TsPacket] | None:
        """The packets that `data` completes. None if it shows no sign of being a transport stream."""
        joined = self._rest + data
        if self._locked and has_sync_bytes(joined, self.stride):
            whole = len(joined) - len(joined) % self.stride
            self._rest = joined[whole:]
            if self._rest:
                self.splits_packets = True
            return _LAYOUTS[self.stride].iter_unpack(joined[:whole])
        return self._resynchronise(data)

    def gap(self) -> None:
        """The next datagram does not continue the last."""
        if self._rest:
            self._rest, self._locked = b"", False

    def flush(self) -> Iterator[TsPacket]:
        rest, self._rest = self._rest, b""
        whole = self._locked and len(rest) >= PACKET_BYTES
        return _LAYOUTS[PACKET_BYTES].iter_unpack(rest[:PACKET_BYTES] if whole else b"")

    def _resynchronise(self, data: bytes) -> Iterator[TsPacket] | None:
        whole = len(data) - len(data) % self.stride
        has_trailer = not self._rest and (self._locked or whole > self.stride) and data[whole : whole + 1] != b"\x47"
        if whole and self.is_whole(data[:whole]) and (whole == len(data) or has_trailer):
            self._stats.ts_errors["sync"] += self._locked and not self.aligned
            self._rest, self._locked = b"", True
            return _LAYOUTS[self.stride].iter_unpack(data[:whole])
        if self._locked and self._is_noise(data):
            return None
        self._stats.ts_errors["sync"] += self._locked
        searched_in_vain = not self._locked and len(self._rest) >= _SEARCH_BYTES
        self._rest += data
        packets: list[TsPacket] = []
        while self._locked or self._lock():
            packets += self._take_run()
            if self._locked:
                break
        self.splits_packets |= self._locked and bool(self._rest)
        return None if searched_in_vain and not (packets or self._locked) else iter(packets)

    def _is_noise(self, data: bytes) -> bool:
        if len(data) < _SHORT_RUN_BYTES:
            return not self.splits_packets and not self._rest
        return not _SHORT_RUN.search(data)

    def _lock(self) -> bool:
        found = find_sync(self._rest)
        if found is None:
            self._rest = self._rest[-_SEARCH_BYTES:]
            return False
        offset, self.stride = found
        self._rest, self._locked = self._rest[offset:], True
        return True

    def _take_run(self) -> Iterator[TsPacket]:
        """Take packets while the sync bytes hold. The one before a missing sync byte may be a splice of two."""
        rest, stride = self._rest, self.stride
        syncs = rest[::stride]
        good = len(syncs) - len(syncs.lstrip(b"\x47"))
        self._locked = good == len(syncs)
        end = len(rest) - len(rest) % stride if self._locked else max(0, good - 1) * stride
        self._rest = rest[end:] if self._locked else rest[end + 1 :]
        return _LAYOUTS[stride].iter_unpack(rest[:end])
