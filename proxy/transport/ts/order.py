"""Orders the datagrams of a plain transport stream by the video's continuity counters.

Four bits fit by chance one time in sixteen, so a network is taken to keep order until it shows otherwise: by
datagrams that have no gap in another order, or by one that fills exactly a gap already given up. From then on,
whichever continues the counter goes first, and one that fits nowhere is dropped as late.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from proxy.transport.flow import Context
from proxy.transport.patience import LONGEST_SECONDS
from proxy.transport.ts.packet import COUNTER

MAX_HELD_DATAGRAMS = 12
_REMEMBERED_GAPS = 4
_DISORDER_SECONDS = 30.0  # how long a sign of reordering is believed


@dataclass(eq=False, slots=True)
class Span:
    """A datagram, or a gap."""

    data: bytes
    time: float
    first: int  # the counter of its first video packet
    following: int  # the one that follows its last
    overtaken: bool = False

    @property
    def packets(self) -> int:
        return self.following - self.first & COUNTER


class CounterOrder:
    def __init__(self, context: Context, deliver: Callable[[bytes, float], object], expected: Callable[[], int]):
        self.held: list[Span] = []  # in order of arrival
        self._stats = context.stats
        self._wait = context.wait
        self._deliver = deliver
        self._expected = expected
        self._gaps: deque[Span] = deque(maxlen=_REMEMBERED_GAPS)
        self._disordered_until = float("-inf")

    @property
    def deadline(self) -> float:
        since = self.held[0].time
        return since + self._wait.seconds(since)

    def hold(self, span: Span) -> None:
        held = self.held
        held.append(span)
        if any(a.following != b.first for a, b in pairwise(held)):
            if self._is_whole() or self._fills_a_gap(held[0], exactly=True) and held[1].first == self._expected():
                self._disordered_until = span.time + _DISORDER_SECONDS
            self._release()
        if len(held) > MAX_HELD_DATAGRAMS:
            self._give_up()

    def expire(self, now: float) -> None:
        while self.held and now >= self.deadline:
            self._give_up()

    def _is_whole(self) -> bool:
        """Whether all that is held continues the counter, in some order."""
        counter, rest = self._expected(), list(self.held)
        while span := next((span for span in rest if span.first == counter), None):
            rest.remove(span)
            counter = span.following
        return not rest

    def _fills_a_gap(self, span: Span, exactly: bool) -> Span | None:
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
                return place if place == 0 or span.time < self._disordered_until else None
        return None

    def _release(self) -> None:
        while (place := self._next_place()) is not None:
            self._take(place)

    def _take(self, place: int) -> None:
        span = self.held.pop(place)
        if place and not self._fills_a_gap(self.held[0], exactly=True):
            self._stats.packets_reordered += 1
            self._wait.observe(span.time - self.held[0].time, span.time)
        for earlier in self.held[:place]:
            earlier.overtaken = True
        self._deliver(span.data, span.time)

    def _give_up(self) -> None:
        oldest, *others = self.held
        disordered = oldest.time < self._disordered_until
        gap = self._fills_a_gap(oldest, exactly=False)
        if disordered and (gap or oldest.overtaken) and all(other.first != oldest.following for other in others):
            self._stats.packets_late += 1
            self._wait.observe(oldest.time - (gap or oldest).time, oldest.time)
            del self.held[0]
        else:
            place = next(
                (n for n, span in enumerate(self.held[:3]) if disordered and span.following == oldest.first), 0
            )
            self._gaps.appendleft(Span(b"", oldest.time, self._expected(), self.held[place].first))
            self._take(place)
        self._release()
