"""Guesses where lost reference pictures stood in display order, from the pattern that the stream has kept so far.

An anchor is a reference that is displayed after all earlier references. Its span is its distance from the anchor
before it, and its group is the pictures coded from then until the next anchor. Encoders vary the span, but lay out
a given span's group the same way each time. So a gap is explained by the likeliest run of spans whose groups hold
just the missing references and then the picture that did arrive.
"""

from collections import deque
from copy import copy
from functools import cache
from itertools import pairwise
from math import gcd, inf, log
from typing import NamedTuple

_HISTORY = 64  # groups
_DECAY = 0.9  # the weight of a span, against the one after it
_SAME_CONTEXT = 3.0  # the weight of a span that followed the same span as the one to guess does
_UNSEEN = 0.1  # the weight of a span that has not occurred
_USUAL_FRAMES = 4  # spans of up to this many frames are always thought possible
_LOST_PICTURE_COST = 0.7  # minus the log of the chance that a loss takes one picture more
_MAX_GROUP = 32


class Member(NamedTuple):
    offset: int  # its order, less that of the anchor before its group's own
    is_reference: bool
    bidirectional: bool = True


class Arrival(NamedTuple):
    """The picture that follows a gap."""

    poc: int
    is_reference: bool
    bidirectional: bool

    def member(self, base: int) -> Member:
        return Member(self.poc - base, self.is_reference, self.bidirectional)


class Cadence:
    def __init__(self) -> None:
        self._spans: deque[int] = deque(maxlen=_HISTORY)
        self._groups: dict[int, tuple[Member, ...]] = {}
        self._steps: deque[int] = deque(maxlen=_HISTORY)
        self._looks_ahead = True  # the last B picture had a reference that is displayed after it
        self._lag = 0  # how far a picture has been seen to lie before its group's earlier anchor
        self.pyramid = False  # B pictures serve as references, or are expected to
        self.restart()

    def restart(self) -> None:
        """Picture order starts afresh; the pattern holds."""
        self.anchor: int | None = None
        self.base: int | None = None  # the anchor before it
        self._members: list[Member] = []
        self._trusted = False  # both anchors arrived
        self._anchor_guessed = self._whole = False

    @property
    def step(self) -> int:
        """The order units that frames lie apart, or a divisor of that."""
        return gcd(2, *self._steps)

    @property
    def longest_span(self) -> int:
        return max([*self._spans, _USUAL_FRAMES * self.step])

    def note_loss(self) -> None:
        self._whole = False

    def observe(self, picture: Arrival, guessed: bool = False) -> None:
        """Note a frame, in coding order."""
        if self.anchor is not None and not (guessed or self._anchor_guessed):
            self._steps.append(abs(picture.poc - self.anchor))
            if picture.bidirectional and self._whole:
                self._looks_ahead = picture.poc < self.anchor
        if picture.is_reference and (self.anchor is None or picture.poc > self.anchor):
            self._start_group(picture.poc, guessed)
        elif self.base is not None and len(self._members) < _MAX_GROUP:
            self._members.append(picture.member(self.base))
            if self._trusted and self._whole:
                self.pyramid |= picture.is_reference
                self._lag = max(self._lag, min(self.base - picture.poc, self.longest_span))

    def admits(self, count: int, after: Arrival) -> bool:
        """Whether this picture could follow the loss of that many references."""
        if self.anchor is None or after.poc == self.anchor:
            return False
        base = self.anchor if self.base is None else self.base
        if (
            after.poc < base - self._lag
            or after.poc == base
            or any(base + member.offset == after.poc for member in self._members)
        ):
            return False
        spare = len(self._pending_references(after))
        if after.poc < self.anchor:
            return count <= spare + (self._lag > 0) or self._within_group(count, after) is not None
        reach = after.poc - self.anchor + after.bidirectional * self.longest_span
        return count <= spare + reach // self.step and after.poc - self.anchor <= (count + 1) * self.longest_span

    def afresh(self, poc: int) -> "Cadence":
        """A copy that has just seen a key picture, on which to try the idea that one was lost."""
        other = copy(self)
        other.restart()
        other.anchor = poc
        return other

    def guess(self, count: int, after: Arrival) -> list[int]:
        """The orders of `count` lost references, in coding order."""
        if self.anchor is None:
            return self._evenly(after.poc - (count + 1) * self.step, count, after)
        pending = self._pending_references(after)
        if after.poc <= self.anchor and len(pending) >= count:
            return pending[:count]
        if orders := self._within_group(count, after):
            return orders
        for taken in range(min(count, len(pending)), -1, -1):
            if (orders := self._search(self.anchor, count - taken, after)) is not None:
                return pending[:taken] + orders
        return self._evenly(self.anchor, count, after)

    def _start_group(self, poc: int, guessed: bool) -> None:
        if self.anchor is not None and self.base is not None and self._trusted and self._whole:
            self._groups[self.anchor - self.base] = tuple(self._members)
            if len(self._members) > 1:
                self.pyramid = any(member.is_reference for group in self._groups.values() for member in group)
        self._trusted = self.anchor is not None and not (guessed or self._anchor_guessed)
        if self.anchor is not None and self._trusted:
            self._spans.append(poc - self.anchor)
            self._groups = {span: group for span, group in self._groups.items() if span in self._spans}
        self.base, self.anchor, self._anchor_guessed = self.anchor, poc, guessed
        self._members, self._whole = [], True

    def _group(self, span: int, step: int) -> tuple[Member, ...]:
        """As last seen; or else B pictures in display order, after the middle one if that may be a reference."""
        if span in self._groups:
            return self._groups[span]
        frames = min(span // step, _MAX_GROUP)
        middle = [frames // 2] if self.pyramid and frames > 2 else []
        places = middle + [place for place in range(1, frames) if place not in middle]
        return tuple(Member(place * step, place in middle) for place in places)

    def _pending_references(self, after: Arrival) -> list[int]:
        """Those of the current group that were still to come before `after`."""
        if self.anchor is None or self.base is None:
            return []
        pending: list[int] = []
        for member in self._group(self.anchor - self.base, self.step):
            if self.base + member.offset == after.poc:
                break
            if member in self._members:
                pending.clear()
            elif member.is_reference:
                pending.append(self.base + member.offset)
        return pending

    def _within_group(self, count: int, after: Arrival) -> list[int] | None:
        """A pyramid of a shape not seen yet. Each reference halves the earliest stretch that is still unfilled."""
        if not self.pyramid or self._lag or self.anchor is None or self.base is None or after.poc >= self.anchor:
            return None
        step = self.step
        known = [self.base, self.anchor, *(self.base + member.offset for member in self._members)]
        for _ in range(count):
            for low, high in pairwise(sorted(known)):
                free = [poc for poc in range(low + step, high, step)[:_MAX_GROUP] if poc != after.poc]
                if free:
                    known.append(min((abs(2 * poc - low - high), -poc, poc) for poc in free)[-1])
                    break
            else:
                return None
        return known[len(known) - count :]

    def _span_costs(self, previous: int, step: int) -> dict[int, float]:
        weights = dict.fromkeys(range(step, (_USUAL_FRAMES + 1) * step, step), _UNSEEN)
        spans = list(self._spans)
        for age, (before, span) in enumerate(reversed(list(zip([0, *spans], spans, strict=False)))):
            weights[span] = weights.get(span, _UNSEEN) + _DECAY**age * (_SAME_CONTEXT if before == previous else 1)
        total = sum(weights.values())
        return {span: log(total / weight) for span, weight in sorted(weights.items())}

    def _search(self, start: int, count: int, after: Arrival) -> list[int] | None:
        step = self.step
        in_lost_group = after.bidirectional and self._looks_ahead
        costs = cache(lambda previous: self._span_costs(previous, step))

        @cache
        def best(anchor: int, previous: int, count: int) -> tuple[float, tuple[int, ...]]:
            if count == 0:
                own = costs(previous).get(after.poc - anchor, 2 * max(costs(previous).values()))
                return inf if in_lost_group or after.poc <= anchor else own * after.is_reference, ()
            options: list[tuple[float, tuple[int, ...]]] = [(inf, ())]
            for span, cost in costs(previous).items():
                orders, cost = [anchor + span], cost + _LOST_PICTURE_COST
                for member in self._group(span, step):
                    if member == after.member(anchor) and len(orders) == count:
                        options.append((cost, tuple(orders)))
                    orders += [anchor + member.offset] * member.is_reference
                    cost += _LOST_PICTURE_COST
                if len(orders) <= count and anchor + span < after.poc:
                    rest_cost, rest = best(anchor + span, span, count - len(orders))
                    options.append((cost + rest_cost, (*orders, *rest)))
            return min(options)

        cost, orders = best(start, self._spans[-1] if self._spans else 0, count)
        return list(orders) if cost < inf else None

    def _evenly(self, start: int, count: int, after: Arrival) -> list[int]:
        """Where no pattern fits: spread out before `after`, but for a B picture's later reference and any excess."""
        step = self.step
        room = max(0, (after.poc - start - 1) // step)
        before = min(room, max(0, count - (after.bidirectional and self._looks_ahead)))
        orders = [start + step * ((room + 1) * index // (before + 1)) for index in range(1, before + 1)]
        span = self._spans[-1] if self._spans and after.poc < start else step
        return orders + [max(start, after.poc) + span * index for index in range(1, count - before + 1)]
