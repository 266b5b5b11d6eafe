"""A transport stream straight over UDP, which has no sequence numbers.

The video's continuity counters still show most duplicated and swapped datagrams. One that does not continue the
counter is held for the reordering wait, and the held ones are put in another order only if that order has no gap
and the order of arrival has more than one. Datagrams that are not aligned to packets pass as they come.
"""

from collections import deque
from typing import NamedTuple

from proxy.transport.flow import Context, Flow, earliest
from proxy.transport.patience import LONGEST_SECONDS
from proxy.transport.ts.demuxer import Demuxer
from proxy.transport.ts.framer import PACKET_BYTES, SYNC
from proxy.transport.ts.packet import COUNTER, HAS_PAYLOAD, NULL_PID, pid_of

MAX_HELD_DATAGRAMS = 8  # with more, four bits would fit by chance too often
_RECENT_DATAGRAMS = 64
_RECENT_WITHOUT_VIDEO = 4  # audio and tables may rightly repeat, counters included, but not this soon
_RTP_HEADER_BYTES = 12


class _Held(NamedTuple):
    data: bytes
    time: float
    first: int  # the counter of its first video packet
    following: int  # the one that follows its last


class PlainTsFlow(Flow):
    def __init__(self, context: Context) -> None:
        self.demuxer = Demuxer(context, counts_loss=True)
        self._context = context
        self._stats = context.stats
        self._held: list[_Held] = []
        self._recent: deque[bytes] = deque(maxlen=_RECENT_DATAGRAMS)
        self._given_up = _Held(b"", float("-inf"), 0, 0)  # the latest gap

    @property
    def deadline(self) -> float | None:
        return earliest(self._gap_deadline(), self.demuxer.deadline) if self._held else self.demuxer.deadline

    @property
    def trouble(self) -> str | None:
        return self.demuxer.trouble

    def push(self, data: bytes, now: float) -> bool:
        if self._held and not self._context.settings.live:
            self._expire(now)
        reader, framer = self.demuxer.reader, self.demuxer.framer
        if reader and not self._held and int.from_bytes(data[:4]) == reader.next_header:
            return self._deliver(data, now)
        if data[0] & 0xC0 == 0x80 and _is_ts_in_rtp(data):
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
        else:
            self._hold(_Held(data, now, counters[0], counters[-1] + 1 & COUNTER))
        return True

    def poll(self, now: float) -> None:
        self._expire(now)
        self.demuxer.poll(now)

    def flush(self) -> None:
        self._expire(float("inf"))
        self.demuxer.flush()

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

    def _hold(self, datagram: _Held) -> None:
        held = self._held
        held.append(datagram)
        if not _is_chain(held):
            if order := _chain_from(self._expected(), held):
                self._stats.packets_reordered += 1
                self._context.wait.observe(datagram.time - held[0].time, datagram.time)
                held[:] = order
            elif held[1].first == self._expected() and self._is_late(held[0]):
                self._stats.packets_late += 1
                self._context.wait.observe(held[0].time - self._given_up.time, datagram.time)
                del held[0]
            self._release()
        if len(held) > MAX_HELD_DATAGRAMS:
            self._give_up()

    def _is_late(self, datagram: _Held) -> bool:
        gap = self._given_up
        fits = (datagram.first, datagram.following) == (gap.first, gap.following)
        return fits and datagram.time - gap.time < LONGEST_SECONDS

    def _release(self) -> None:
        while self._held and self._held[0].first == self._expected():
            self._deliver_first()

    def _deliver_first(self) -> None:
        datagram = self._held.pop(0)
        self._deliver(datagram.data, datagram.time)

    def _give_up(self) -> None:
        self._given_up = _Held(b"", self._held[0].time, self._expected(), self._held[0].first)
        self._deliver_first()
        self._release()

    def _gap_deadline(self) -> float:
        since = self._held[0].time
        return since + self._context.wait.seconds(since)

    def _expire(self, now: float) -> None:
        while self._held and now >= self._gap_deadline():
            self._give_up()


def _is_ts_in_rtp(data: bytes) -> bool:
    payload = data[_RTP_HEADER_BYTES:]
    return len(payload) % PACKET_BYTES == 0 and set(payload[::PACKET_BYTES]) == {SYNC}


def _counters(data: bytes, stride: int, pid: int) -> list[int]:
    high, low = divmod(pid, 256)
    headers = zip(data[1::stride], data[2::stride], data[3::stride], strict=True)
    return [c & COUNTER for a, b, c in headers if b == low and a & 0x9F == high and c & HAS_PAYLOAD]


def _is_chain(datagrams: list[_Held]) -> bool:
    return all(a.following == b.first for a, b in zip(datagrams, datagrams[1:], strict=False))


def _chain_from(counter: int, datagrams: list[_Held]) -> list[_Held] | None:
    """All of them, in an order that continues `counter` without a gap."""
    order, rest = [], list(datagrams)
    while rest:
        fitting = next((datagram for datagram in rest if datagram.first == counter), None)
        if fitting is None:
            return None
        rest.remove(fitting)
        order.append(fitting)
        counter = fitting.following
    return order
