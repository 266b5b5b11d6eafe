"""Decides which packets of one source to ask for, and when.

A packet is asked for as soon as a later one shows the gap, or its picture's end is overdue; and again at each timeout,
while an answer could still be used. A packet that comes back unchanged looks like one that was merely overtaken. Only
a copy too many tells them apart, and requests then wait for as long as that overtaking took.
"""

from dataclasses import dataclass
from math import inf

from proxy.transport.flow import Context, earliest
from proxy.transport.retransmission.round_trip import RoundTrip
from proxy.transport.retransmission.throttle import Throttle
from proxy.transport.rtp.flow import RtpFlow

_REMEMBERED = 4096  # requests, to know their answers however late
_BACK_OFF = 1.5  # of the timeout, from the third request on
_OVERTAKING_MARGIN = 1.25
_OVERTAKING_MEMORY_SECONDS = 10.0


@dataclass(slots=True)
class _Request:
    missed_at: float
    due: float
    asks: int = 0
    first_asked_at: float = 0.0
    last_asked_at: float = 0.0
    copies: int = 0
    first_copy_at: float = 0.0


class Requester:
    def __init__(self, context: Context, flow: RtpFlow, now: float) -> None:
        self.outbox: list[int] = []  # indices to put into a NACK
        self.throttle = Throttle(context.stats, now)
        self._context = context
        self._flow = flow
        self._buffer = flow.buffer
        self._round_trip = RoundTrip(context.stats)
        self._open: dict[int, _Request] = {}
        self._asked: dict[int, _Request] = {}  # answered or not, oldest first
        self._due = inf  # no open request is due before this
        self._searched = self._tail = flow.buffer.first  # the highest index looked at, and the last tail asked for
        self._overtaking, self._overtaken_at = 0.0, -inf
        self._hopeless_until = -inf

    @property
    def deadline(self) -> float | None:
        return earliest(self._due if self._open else None, self._tail_overdue_at())

    def expects_answers(self, now: float) -> bool:
        """Whether all that is missing is being asked for, from a sender that answers."""
        return now >= self._hopeless_until and not self.throttle.is_unanswered

    def has_asked(self, index: int) -> bool:
        return index in self._asked

    def is_time_for_answer(self, index: int, now: float) -> bool:
        """Whether a tail that comes in order does so a round trip after its request, and so was not just slow."""
        request, round_trip = self._asked.get(index), self._round_trip
        if request is None or round_trip.seconds is None:
            return False
        return request.first_asked_at + round_trip.seconds / 2 <= now <= request.last_asked_at + round_trip.timeout

    def note_copy(self, index: int, now: float) -> None:
        if (request := self._asked.get(index)) is None:
            return
        self.throttle.note_answer()
        request.copies += 1
        if request.copies == 1:
            request.first_copy_at = now
        if request.copies == request.asks:  # otherwise it is unknown which request this answers: Karn's rule
            self._round_trip.observe(index, now - request.last_asked_at)
        elif self._round_trip.seconds is None:
            self._round_trip.observe(index, now - request.first_asked_at)
        elif request.copies == 2 > request.asks and request.first_copy_at < (request.last_asked_at + now) / 2:
            self._round_trip.observe(index, now - request.last_asked_at)
            self._overtaking = max(self._overtaking_at(now), request.first_copy_at - request.missed_at)
            self._overtaken_at = now

    def poll(self, now: float, next_link_lag: float | None) -> None:
        """`next_link_lag` is how soon another link will bring what this one lost."""
        buffer = self._buffer
        if buffer.highest > self._searched:
            has_gaps = buffer.held or self._flow.journal.missing
            fresh = range(max(self._searched + 1, buffer.oldest_wanted), buffer.highest) if has_gaps else ()
            missing = list(filter(buffer.lacks, fresh))
            self.throttle.note_packets(buffer.highest - self._searched, len(missing), now)
            self._searched = buffer.highest
            if missing:
                self._miss(missing, now, next_link_lag)
        if (overdue_at := self._tail_overdue_at()) is not None and now >= overdue_at:
            self._tail = buffer.highest + 1  # just one: any further number may be the next picture's
            self._miss([self._tail], now, next_link_lag)
        if now >= self._due:
            self._ask(now)

    def _tail_overdue_at(self) -> float | None:
        return self._flow.tail_overdue_at if self._tail <= self._buffer.highest else None

    def _overtaking_at(self, now: float) -> float:
        return self._overtaking if now < self._overtaken_at + _OVERTAKING_MEMORY_SECONDS else 0.0

    def _miss(self, indices: list[int], now: float, next_link_lag: float | None) -> None:
        delay = self._overtaking_at(now)
        if next_link_lag is not None and next_link_lag < (self._round_trip.seconds or self._round_trip.timeout):
            delay = max(delay, next_link_lag + self._context.wait.seconds(now))
        due = now + _OVERTAKING_MARGIN * delay
        for index in indices:
            self._open.setdefault(index, _Request(now, due))
        self._due = min(self._due, due)

    def _ask(self, now: float) -> None:
        patience = self._context.wait.seconds(now) + self._context.heal.seconds
        spare = patience - (self._round_trip.seconds or 0.0)  # how long after a miss a request can still help
        due = []
        for index, request in list(self._open.items()):
            if request.due > now:
                continue
            if not self._buffer.lacks(index):
                del self._open[index]
            elif request.asks and now > request.missed_at + spare:
                self._abandon(index, patience)
            else:
                due.append(index)
        granted = self.throttle.grant(len(due), now, in_time=spare > 0) if due else 0
        for index in due[:granted]:
            self._send(index, now)
        for index in due[granted:]:
            self._abandon(index, patience)
        self._due = min((request.due for request in self._open.values()), default=inf)

    def _send(self, index: int, now: float) -> None:
        request = self._asked[index] = self._open[index]
        if not request.asks:
            request.first_asked_at = now
        request.asks += 1
        request.last_asked_at = now
        request.due = now + self._round_trip.timeout * _BACK_OFF ** max(0, request.asks - 2)
        self.outbox.append(index)
        if len(self._asked) > _REMEMBERED:
            del self._asked[next(iter(self._asked))]

    def _abandon(self, index: int, patience: float) -> None:
        request = self._open.pop(index)
        if index < self._buffer.highest:  # a tail may never have been sent
            self._hopeless_until = max(self._hopeless_until, request.missed_at + patience)
