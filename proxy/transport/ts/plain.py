"""A transport stream straight over UDP, which has no sequence numbers.

A datagram that does not continue the video's counter may be a duplicate or out of order, and is held back for a
moment. Datagrams that are not aligned to packets pass as they come.
"""

from collections import deque

from proxy.transport.flow import Context, Flow, earliest
from proxy.transport.rtp.packet import HEADER, VERSION_2
from proxy.transport.ts.demuxer import Demuxer
from proxy.transport.ts.framer import PACKET_BYTES, has_sync_bytes
from proxy.transport.ts.order import ContinuityOrder, CounterSpan
from proxy.transport.ts.packet import COUNTER, HAS_PAYLOAD, NULL_PID, TRANSPORT_ERROR, pid_of

_RECENT_DATAGRAMS = 64
_RECENT_WITHOUT_VIDEO = 4  # audio and tables may rightly repeat, counters included, but not this soon


class PlainTsFlow(Flow):
    def __init__(self, context: Context, now: float) -> None:
        self._began = now
        self.demuxer = Demuxer(context, in_rtp=False)
        self._context = context
        self._stats = context.stats
        self._order = ContinuityOrder(context, self._deliver, self._expected)
        self._held = self._order.held
        self._recent: deque[bytes] = deque(maxlen=_RECENT_DATAGRAMS)

    @property
    def deadline(self) -> float | None:
        return earliest(self._order.deadline, self.demuxer.deadline) if self._held else self.demuxer.deadline

    @property
    def trouble(self) -> str | None:
        return self.demuxer.trouble

    def push(self, data: bytes, now: float) -> bool:
        if self._held and not self._context.settings.live:
            self._order.expire(now)
        reader, framer = self.demuxer.reader, self.demuxer.framer
        if reader and not self._held and int.from_bytes(data[:4]) == reader.next_header:
            return self._deliver(data, now)
        if data[0] == VERSION_2 and _is_ts_in_rtp(data):
            return False
        if not (reader and reader.checks_counter and framer.aligned and framer.is_whole(data)):
            return self._deliver(data, now)
        counters = _counters(data, framer.stride, reader.stream.pid)
        if not counters:
            return self._is_repeat(data) or self._deliver(data, now)
        if not self._held and counters[0] == self._expected():
            return self._deliver(data, now)
        if data in self._recent or any(data == held.data for held in self._held):
            self._stats.packets_duplicate += 1
        elif now == self._began:  # pieces of a file: they have no clock, and are in order
            self._deliver(data, now)
        else:
            self._order.hold(CounterSpan(data, now, counters[0], counters[-1] + 1 & COUNTER))
        return True

    def poll(self, now: float) -> None:
        self._order.expire(now)
        self.demuxer.poll(now)

    def flush(self) -> None:
        self._order.expire(float("inf"))
        self.demuxer.flush()
        self._recent.clear()

    def _deliver(self, data: bytes, now: float) -> bool:
        if not self.demuxer.push(data, now):
            return False
        self._recent.appendleft(data)
        self._stats.packets_expected += round(len(data) / self.demuxer.framer.stride)
        return True

    def _is_repeat(self, data: bytes) -> bool:
        recent = self._recent
        if pid_of(int.from_bytes(data[:4])) == NULL_PID:
            return False
        repeat = any(data == recent[age] for age in range(min(len(recent), _RECENT_WITHOUT_VIDEO)))
        self._stats.packets_duplicate += repeat
        return repeat

    def _expected(self) -> int:
        reader = self.demuxer.reader
        return reader.next_header & COUNTER if reader else -1


def _is_ts_in_rtp(data: bytes) -> bool:
    payload = data[HEADER.size :]
    return len(payload) > 0 and len(payload) % PACKET_BYTES == 0 and has_sync_bytes(payload)


def _counters(data: bytes, stride: int, pid: int) -> list[int]:
    headers = (int.from_bytes(data[at : at + 4]) for at in range(0, len(data), stride))
    return [h & COUNTER for h in headers if pid_of(h) == pid and h & (HAS_PAYLOAD | TRANSPORT_ERROR) == HAS_PAYLOAD]
