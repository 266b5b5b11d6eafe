"""Guesses the POCs of lost references from the GOP structure that the stream has kept so far.

An anchor is a reference that is displayed after all earlier references. Its span is its POC less that of the anchor
before it, and its mini-GOP is the pictures coded from then until the next anchor. Encoders vary the span, but lay out
a given span's mini-GOP the same way each time. So a gap is explained by the likeliest run of spans whose mini-GOPs
hold just the missing references and then the picture that did arrive.
"""

from collections import deque
from copy import copy
from functools import cache
from itertools import pairwise
from math import gcd, inf, log
from typing import NamedTuple

from proxy.snapshot import Flat

_HISTORY = 64  # mini-GOPs
_DECAY = 0.9  # the weight of a span, against the one after it
_SAME_CONTEXT = 3.0  # the weight of a span that followed the same span as the one to guess does
_UNSEEN = 0.1  # the weight of a span that has not occurred
_USUAL_FRAMES = 4  # spans of up to this many frames are always thought possible
_LOST_PICTURE_COST = 0.7  # minus the log of the chance that a loss takes one picture more
_MAX_MEMBERS = 32


class GopMember(NamedTuple):
    offset: int  # its POC, less that of the anchor before its mini-GOP's own
    is_reference: bool
    bidirectional: bool = True


class GopFrame(NamedTuple):
    poc: int
    is_reference: bool
    bidirectional: bool

    def member(self, base: int) -> GopMember:
        return GopMember(self.poc - base, self.is_reference, self.bidirectional)


class GopModel(Flat):
    def __init__(self) -> None:
        self._spans: deque[int] = deque(maxlen=_HISTORY)
        self._mini_gops: dict[int, tuple[GopMember, ...]] = {}
        self._steps: deque[int] = deque(maxlen=_HISTORY)
        self._looks_ahead = True  # the last B picture had a reference that is displayed after it
        self._lag = 0  # how far a picture has been seen to lie before its mini-GOP's earlier anchor
        self.pyramid = False  # B pictures serve as references, or are expected to
        self.restart()

    def restart(self) -> None:
        """POC starts afresh; the pattern holds."""
        self.anchor: int | None = None
        self.base: int | None = None  # the anchor before it
        self._members: list[GopMember] = []
        self._trusted = False  # both anchors arrived
        self._anchor_guessed = self._whole = False

    @property
    def step(self) -> int:
        """The POC units that frames lie apart, or a divisor of that."""
        return gcd(2, *self._steps)

    @property
    def longest_span(self) -> int:
        return max([*self._spans, _USUAL_FRAMES * self.step])

    def note_loss(self) -> None:
        self._whole = False

    def observe(self, picture: GopFrame, guessed: bool = False) -> None:
        """Note a frame, in coding order."""
        if self.anchor is not None and not (guessed or self._anchor_guessed):
            self._steps.append(abs(picture.poc - self.anchor))
            if picture.bidirectional and self._whole:
                self._looks_ahead = picture.poc < self.anchor
        if picture.is_reference and (self.anchor is None or picture.poc > self.anchor):
            self._start_mini_gop(picture.poc, guessed)
        elif self.base is not None and len(self._members) < _MAX_MEMBERS:
            self._members.append(picture.member(self.base))
            if self._trusted and self._whole:
                self.pyramid |= picture.is_reference
                self._lag = max(self._lag, min(self.base - picture.poc, self.longest_span))

    def admits(self, count: int, after: GopFrame) -> bool:
        """Whether this picture could follow the loss of that many references."""
        if self.anchor is None:
            return False
        base = self.anchor if self.base is None else self.base
        if after.poc < base - self._lag or after.poc in self._known_pocs(base, self.anchor):
            return False
        spare = len(self._pending_references(after))
        if after.poc < self.anchor:
            return count <= spare + (self._lag > 0) or self._within_mini_gop(count, after) is not None
        reach = after.poc - self.anchor + after.bidirectional * self.longest_span
        return count <= spare + reach // self.step and after.poc - self.anchor <= (count + 1) * self.longest_span

    def afresh(self, poc: int) -> "GopModel":
        """A copy that has just seen an IDR picture, on which to try the idea that one was lost."""
        other = copy(self)
        other.restart()
        other.anchor = poc
        return other

    def guess(self, count: int, after: GopFrame) -> list[int]:
        """The POCs of `count` lost references, in coding order."""
        if self.anchor is None:
            return self._evenly(after.poc - (count + 1) * self.step, count, after)
        pending = self._pending_references(after)
        if after.poc <= self.anchor and len(pending) >= count:
            return pending[:count]
        if pocs := self._within_mini_gop(count, after):
            return pocs
        for taken in range(min(count, len(pending)), -1, -1):
            if (pocs := self._search(self.anchor, count - taken, after)) is not None:
                return pending[:taken] + pocs
        return self._evenly(self.anchor, count, after)

    def _start_mini_gop(self, poc: int, guessed: bool) -> None:
        if self.anchor is not None and self.base is not None and self._trusted and self._whole:
            self._mini_gops[self.anchor - self.base] = tuple(self._members)
            if len(self._members) > 1:
                self.pyramid = any(member.is_reference for each in self._mini_gops.values() for member in each)
        self._trusted = self.anchor is not None and not (guessed or self._anchor_guessed)
        if self.anchor is not None and self._trusted:
            self._spans.append(poc - self.anchor)
            self._mini_gops = {span: members for span, members in self._mini_gops.items() if span in self._spans}
        self.base, self.anchor, self._anchor_guessed = self.anchor, poc, guessed
        self._members, self._whole = [], True

    def _mini_gop(self, span: int, step: int) -> tuple[GopMember, ...]:
        """As last seen; or else B pictures in display order, after the middle one if that may be a reference."""
        if span in self._mini_gops:
            return self._mini_gops[span]
        frames = min(span // step, _MAX_MEMBERS)
        middle = [frames // 2] if self.pyramid and frames > 2 else []
        places = middle + [place for place in range(1, frames) if place not in middle]
        return tuple(GopMember(place * step, place in middle) for place in places)

    def _known_pocs(self, base: int, anchor: int) -> list[int]:
        return [base, anchor, *(base + member.offset for member in self._members)]

    def _pending_references(self, after: GopFrame) -> list[int]:
        """Those of the current mini-GOP that were still to come before `after`."""
        if self.anchor is None or self.base is None:
            return []
        pending: list[int] = []
        for member in self._mini_gop(self.anchor - self.base, self.step):
            if self.base + member.offset == after.poc:
                break
            if member in self._members:
                pending.clear()
            elif member.is_reference:
                pending.append(self.base + member.offset)
        return pending

    def _within_mini_gop(self, count: int, after: GopFrame) -> list[int] | None:
        """A pyramid of a shape not seen yet. Each reference halves the earliest stretch that is still unfilled."""
        if not self.pyramid or self._lag or self.anchor is None or self.base is None or after.poc >= self.anchor:
            return None
        step = self.step
        known = self._known_pocs(self.base, self.anchor)
        for _ in range(count):
            for low, high in pairwise(sorted(known)):
                free = [poc for poc in range(low + step, high, step)[:_MAX_MEMBERS] if poc != after.poc]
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

    def _search(self, start: int, count: int, after: GopFrame) -> list[int] | None:
        step = self.step
        in_lost_mini_gop = after.bidirectional and self._looks_ahead
        costs = cache(lambda previous: self._span_costs(previous, step))

        @cache
        def best(anchor: int, previous: int, count: int) -> tuple[float, tuple[int, ...]]:
            if count == 0:
                own = costs(previous).get(after.poc - anchor, 2 * max(costs(previous).values()))
                return inf if in_lost_mini_gop or after.poc <= anchor else own * after.is_reference, ()
            options: list[tuple[float, tuple[int, ...]]] = [(inf, ())]
            for span, cost in costs(previous).items():
                pocs, cost = [anchor + span], cost + _LOST_PICTURE_COST
                for member in self._mini_gop(span, step):
                    if member == after.member(anchor) and len(pocs) == count:
                        options.append((cost, tuple(pocs)))
                    pocs += [anchor + member.offset] * member.is_reference
                    cost += _LOST_PICTURE_COST
                if len(pocs) <= count and anchor + span < after.poc:
                    rest_cost, rest = best(anchor + span, span, count - len(pocs))
                    options.append((cost + rest_cost, (*pocs, *rest)))
            return min(options)

        cost, pocs = best(start, self._spans[-1] if self._spans else 0, count)
        return list(pocs) if cost < inf else None

    def _evenly(self, start: int, count: int, after: GopFrame) -> list[int]:
        """Where no pattern fits: spread out before `after`, but for a B picture's later reference and any excess."""
        step = self.step
        room = max(0, (after.poc - start - 1) // step)
        before = min(room, max(0, count - (after.bidirectional and self._looks_ahead)))
        pocs = [start + step * ((room + 1) * index // (before + 1)) for index in range(1, before + 1)]
        span = self._spans[-1] if self._spans and after.poc < start else step
        return pocs + [max(start, after.poc) + span * index for index in range(1, count - before + 1)]
