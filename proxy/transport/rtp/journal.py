"""The journal: lets a packet that comes after its gap was given up undo the damage.

Packets pass straight to the depacketiser. At a gap it is copied, and from there the packets are kept until the gap is
filled or the heal window has passed. When a missing packet comes, the copy takes over and goes through them again.
The repair loop gets a `Checkpoint` for each copy, and that second pass as one `Replay`.

A pass for each late packet would cost the square of the packet rate. So while others are still missing, a pass is
followed by a rest that grows with its length, and the packets that come meanwhile share the next.
"""

from collections.abc import Container
from copy import deepcopy
from itertools import groupby
from math import inf
from typing import NamedTuple

from proxy.transport.clock import signed_difference
from proxy.transport.flow import Context, Stage, earliest
from proxy.transport.rtp.packet import Packet
from proxy.transport.rtp.payload import Depacketiser
from proxy.units import CLOCK_HZ, Replay, Settled, Start, Unit

MAX_PACKETS = 16384  # from the oldest gap on: 2 s at 80 Mbit/s
MAX_BYTES = 32 << 20
MAX_CHECKPOINTS = 64  # further gaps are healed from the last of them
_REST_SECONDS_PER_PACKET = 1e-4  # several times what a packet takes
_LONGEST_REST_SECONDS = 1 / 30
_TIMESTAMP_SLACK_TICKS = CLOCK_HZ  # B pictures step back less than this


class _Copy(NamedTuple):
    checkpoint: int
    payload: Depacketiser
    lost: int  # packets of an earlier gap that no unit has carried yet


class Journal(Stage):
    """Packets are named by their index: the sequence number, extended."""

    def __init__(self, context: Context, payload: Depacketiser, payload_type: int) -> None:
        self.missing: dict[int, float] = {}  # the packets still worth having, in order, and when each was missed
        self._context = context
        self._events = context.events
        self._payload = payload
        self.payload_type = payload_type
        self._copies: dict[int, _Copy] = {}  # by the index of the packet that each would take next, in order
        self._packets: dict[int, Packet] = {}  # from the first copy on
        self._size_bytes = 0
        self._end = 0  # the next index in order
        self._filled: dict[int, float] = {}  # came late, and are yet to be replayed; with when each was missed
        self._rest_until = -inf
        self._starts = self._events.starts

    @property
    def deadline(self) -> float | None:
        if self._filled and self.missing and self._rest_until > -inf:
            return earliest(self._payload.deadline, self._rest_until)
        if not self.missing:
            return self._payload.deadline
        return earliest(self._payload.deadline, next(iter(self.missing.values())) + self._context.heal.seconds)

    @property
    def trouble(self) -> str | None:
        return self._payload.trouble

    def push(self, index: int, packet: Packet) -> None:
        """Take the next packet in order."""
        if self._copies:
            self._review(packet.arrival)
        self._end = index + 1
        if index in self.missing:  # the tail that was given up
            self.fill(index, packet)
            self._rest_until = -inf  # the depacketiser knows of no gap here, so it must not go on without it
            return
        if self._copies:
            self._keep(index, packet)
        self._feed(packet)

    def gap(self, indices: range, since: float) -> None:
        self._review(since)
        if len(indices) <= MAX_PACKETS:
            self._miss(indices, since)
        self._end = indices.stop
        self._payload.gap(len(indices))

    def give_up_picture(self, now: float) -> None:
        """The rest of the current picture is overdue."""
        self._review(now)
        self._miss(range(self._end, self._end + 1), now)
        self._payload.give_up_picture()

    def may_take(self, packet: Packet) -> bool:
        return not packet.payload or self._payload.may_take(packet.payload)

    def fill(self, index: int, packet: Packet) -> bool:
        """Take a packet that was given up. False if it is not wanted, or its timestamp is of another time."""
        if index not in self.missing or not self._fits(packet):
            return False
        self._filled[index] = self.missing.pop(index)
        self._keep(index, packet)
        return True

    def poll(self, now: float) -> None:
        if self._copies:
            self._review(now)
        self._payload.poll(now)

    def renumber(self, on_lossy_link: bool) -> None:
        """The indices start afresh, so nothing shows whether packets are missing here."""
        self._close()
        if on_lossy_link:  # an MPEG-2 slice with a hole reads as whole one time in twenty or so
            self._payload.gap(1)
        else:
            self._payload.doubt()

    def flush(self) -> None:
        self._close()
        self._payload.flush()

    def _close(self) -> None:
        self.missing.clear()
        self._review(0.0)

    def _feed(self, packet: Packet) -> None:
        if packet.payload_type == self.payload_type:
            if packet.payload:
                self._payload.push(packet)
            else:
                self._payload.skip(packet)

    def _fits(self, packet: Packet) -> bool:
        if not self._packets:
            return True
        ends = next(iter(self._packets.values())), self._packets.get(self._end - 1) or packet
        after_first, after_last = (signed_difference(packet.timestamp, end.timestamp, 32) for end in ends)
        reach = _TIMESTAMP_SLACK_TICKS + self._context.heal.seconds * CLOCK_HZ
        return min(after_first, after_last) > -reach and after_last < _TIMESTAMP_SLACK_TICKS

    def _keep(self, index: int, packet: Packet) -> None:
        self._packets[index] = packet
        self._size_bytes += len(packet.data)

    def _miss(self, indices: range, since: float) -> None:
        if self._context.heal.seconds:
            self._copy(indices.start)
            self.missing.update(dict.fromkeys(indices, since))

    def _copy(self, index: int) -> None:
        if index not in self._copies and len(self._copies) < MAX_CHECKPOINTS:
            shared = {id(each): each for each in (self._context, self._events, self._context.stats)}
            self._starts = self._events.starts
            self._copies[index] = _Copy(self._events.checkpoint(), deepcopy(self._payload, shared), self._events.lost)

    def _review(self, now: float) -> None:
        """Replay what has been filled, and forget what cannot be any more."""
        if self._starts != self._events.starts:  # the repair loop has begun afresh, and has no checkpoints
            self.missing.clear()
            self._filled.clear()
        if self._filled:
            if self.missing and now < self._rest_until:
                return
            packets = self._end - self._copy_for(min(self._filled))
            self._rest_until = now + min(packets * _REST_SECONDS_PER_PACKET, _LONGEST_REST_SECONDS)
            self._replay()
        while self.missing:
            index, since = next(iter(self.missing.items()))
            is_full = self._size_bytes > MAX_BYTES or self._end - index > MAX_PACKETS
            if now < since + self._context.heal.seconds and not is_full:
                break
            del self.missing[index]
            self._context.heal.note_in_vain()
            self._settle()
        if not self.missing:
            self._settle()

    def _settle(self) -> None:
        start = self._copy_for(next(iter(self.missing))) if self.missing else self._end + 1
        if stale := [index for index in self._copies if index < start]:
            self._events.pending.append(Settled(self._copies[stale[-1]].checkpoint))
            for index in stale:
                del self._copies[index]
            self._release_from(stale[0])

    def _release_from(self, start: int) -> None:
        """Forget the packets that no copy lies before any more."""
        for index in range(start, min(self._copies, default=self._end + 1)):
            if packet := self._packets.pop(index, None):
                self._size_bytes -= len(packet.data)

    def _copy_for(self, index: int) -> int:
        return max(start for start in self._copies if start <= index)

    def _replay(self) -> None:
        filled, self._filled = self._filled, {}
        start = self._copy_for(min(filled))
        copy = self._copies[start]
        self._copies = {index: other for index, other in self._copies.items() if index < start}
        self._payload = copy.payload
        with self._events.again(copy.lost) as events:
            places = self._feed_again(range(start, self._end), filled)
            if self._end in self.missing:
                self._copy(self._end)
                self._payload.give_up_picture()
        self._release_from(start)
        units = [(at, each) for at, each in enumerate(events) if isinstance(each, Unit) and not each.provisional]
        for place in places:
            for _, unit in [(at, unit) for at, unit in units if at >= place.start][: len(place) + 1]:
                unit.late = True
        seamless = any(unit.data and at >= places[-1].start for at, unit in units)
        end = next((at for at, event in enumerate(events) if isinstance(event, Start)), len(events))
        self._events.pending += [Replay(copy.checkpoint, events[:end], seamless, min(filled.values())), *events[end:]]

    def _feed_again(self, indices: range, filled: Container[int]) -> list[range]:
        """Returns, for each late packet, the places of the events that it gave at once."""
        places, events = [], self._events.pending
        for present, group in groupby(indices, self._packets.__contains__):
            run = list(group)
            if not present:
                if run[-1] in self.missing:
                    self._copy(run[0])
                self._payload.gap(len(run))
            for index in run if present else ():
                before = len(events)
                self._feed(self._packets[index])
                if index in filled:
                    places.append(range(before, len(events)))
        return places
