"""Orders the datagrams of a plain transport stream by the video's continuity counters.

Four bits fit by chance one time in sixteen, and loss is far commoner than reordering. So at first only a few
datagrams that have no gap in another order are swapped. Such swaps, and datagrams that fill exactly a gap already
given up, are signs of reordering. While there are too many of them for chance, whichever datagram continues the
counter goes first, one that fits nowhere is dropped as late, and the wait adapts.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from proxy.transport.flow import Context
from proxy.transport.reorder_wait import LONGEST_SECONDS
from proxy.transport.ts.packet import COUNTER

MAX_HELD_DATAGRAMS = 12
_REMEMBERED_GAPS = 4
_PLAIN_SWAP_DATAGRAMS = 4
_SIGNS_TO_BELIEVE, _MAX_SIGNS = 2.5, 8.0
_SIGNS_KEPT_PER_GAP = 0.9


@dataclass(eq=False, slots=True)
class CounterSpan:
    """A datagram, or a gap."""

    data: bytes
    time: float
    first: int  # the counter of its first video packet
    following: int  # the one that follows its last
    overtaken: bool = False

    @property
    def packets(self) -> int:
        return self.following - self.first & COUNTER


class ContinuityOrder:
    def __init__(self, context: Context, deliver: Callable[[bytes, float], object], expected: Callable[[], int]):
        self.held: list[CounterSpan] = []  # in order of arrival
        self._stats = context.stats
        self._wait = context.wait
        self._deliver = deliver
        self._expected = expected
        self._gaps: deque[CounterSpan] = deque(maxlen=_REMEMBERED_GAPS)
        self._signs = 0.0
        self._resumes_at: int | None = None  # where the counter will go on if the last datagram let through was late

    @property
    def deadline(self) -> float:
        since = self.held[0].time
        return since + self._wait.seconds(since)

    def hold(self, span: CounterSpan) -> None:
        held = self.held
        held.append(span)
        resumes_at, self._resumes_at = self._resumes_at, None
        if len(held) == 2 and self._fills_a_gap(held[0], exactly=True):
            resumes_at = self._expected()
        broken = any(a.following != b.first for a, b in pairwise(held))
        whole = broken and self._is_whole()
        if whole or span.first == resumes_at:
            self._signs = min(self._signs + 1, _MAX_SIGNS)
        self._release(overtake=self._disordered or whole and len(held) <= _PLAIN_SWAP_DATAGRAMS)
        if len(held) > MAX_HELD_DATAGRAMS:
            self._give_up()

    def expire(self, now: float) -> None:
        while self.held and now >= self.deadline:
            self._give_up()

    @property
    def _disordered(self) -> bool:
        return self._signs >= _SIGNS_TO_BELIEVE

    def _is_whole(self) -> bool:
        """Whether all that is held continues the counter, in some order."""
        counter, rest = self._expected(), list(self.held)
        while span := next((span for span in rest if span.first == counter), None):
            rest.remove(span)
            counter = span.following
        return not rest

    def _fills_a_gap(self, span: CounterSpan, exactly: bool) -> CounterSpan | None:
        for gap in self._gaps:
            room = gap.packets - span.packets - (span.first - gap.first & COUNTER)
            if span.time - gap.time < LONGEST_SECONDS and room >= 0 and (span.packets == gap.packets or not exactly):
                return gap
        return None

    def _next_place(self) -> int | None:
        """That of a datagram that continues the counter, and not merely by continuing those behind a gap."""
        held, expected = self.held, self._expected()
        for place, span in enumerate(held):
            if span.first == expected and (place == 0 or held[place - 1].following != expected):
                return place
        return None

    def _release(self, overtake: bool) -> None:
        while (place := self._next_place()) is not None and (overtake or place == 0):
            self._take(place)

    def _take(self, place: int) -> None:
        span = self.held.pop(place)
        if place and not self._fills_a_gap(self.held[0], exactly=True):
            self._stats.packets_reordered += 1
            if self._disordered:
                self._wait.observe(span.time - self.held[0].time, span.time)
        for earlier in self.held[:place]:
            earlier.overtaken = True
        self._deliver(span.data, span.time)

    def _give_up(self) -> None:
        oldest, *others = self.held
        disordered = self._disordered
        gap = self._fills_a_gap(oldest, exactly=False)
        if disordered and (gap or oldest.overtaken) and all(other.first != oldest.following for other in others):
            self._stats.packets_late += 1
            self._wait.observe(oldest.time - (gap or oldest).time, oldest.time)
            del self.held[0]
        else:
            before = (place for place, span in enumerate(self.held[:3]) if span.following == oldest.first)
            place = next(before, 0) if disordered else 0
            self._resumes_at = self._expected() if self._fills_a_gap(oldest, exactly=True) else None
            self._gaps.appendleft(CounterSpan(b"", oldest.time, self._expected(), self.held[place].first))
            self._signs *= _SIGNS_KEPT_PER_GAP
            self._take(place)
        self._release(overtake=disordered)
