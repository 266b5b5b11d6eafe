"""Numbers frames in display order, and works out which were lost.

An *anchor* is an I or P frame. In coding order each is followed by the B frames that lie between it and the anchor
before it. temporal_reference counts from the start of a group, so a frame's number is that plus its group's `base`.
Where a loss may have hidden the start of a group or the end of one, the timestamps give the base; without them it
follows from the length of the last group.
"""

from collections import deque
from typing import NamedTuple

from proxy.codecs.clock import PictureClock

_WRAP = 1024  # of temporal_reference
_LONGEST_JUMP = 4096  # frames; a timestamp that says more is of another clock
_MAX_INVENTED = 2  # no picture predicts from further back
_USUAL_SPAN, _LONGEST_SPAN = 3, 17


class Label(NamedTuple):
    """What a picture's headers say of its place."""

    temporal_reference: int
    is_anchor: bool
    starts_group: bool
    timestamp: int | None


class Place(NamedTuple):
    number: int
    base: int
    is_anchor: bool
    guessed: bool = False


class Numbering:
    def __init__(self, clock: PictureClock) -> None:
        self.past: int | None = None  # the last two anchors
        self.future: int | None = None
        self.doubt = False  # something was lost since the last anchor that came with its header
        self._base = 0
        self._shown = -1  # every frame up to this number has come or is lost
        self._guessed = False  # `future` is
        self._group_length = 0
        self._groups_are_regular = False  # the last two were equally long
        self._spans: deque[int] = deque(maxlen=16)  # from anchor to anchor
        self._clock = clock

    @property
    def _span(self) -> int:
        return max(self._spans, key=self._spans.count, default=_USUAL_SPAN)

    @property
    def is_in_order(self) -> bool:
        """Whether the latest anchor can be shown at once, as those before it could."""
        return max(self._spans, default=0) == 1 and self.past is not None and self.future == self.past + 1

    def place_of(self, label: Label) -> Place:
        """Changes no state."""
        base, reference = self._base_of(label), label.temporal_reference
        return Place(base + reference, base, label.is_anchor)

    def can_time(self, label: Label) -> bool:
        return self._number_at(label.timestamp) is not None

    def _number_at(self, timestamp: int | None) -> float | None:
        poc = self._clock.poc_at(timestamp)
        return None if poc is None else poc / 2

    def _base_of(self, label: Label) -> int:
        if self.future is None:
            return 0
        reference = label.temporal_reference
        floor = self._shown if self._guessed or not label.is_anchor else self.future  # the frame lies after this
        by_clock = self._number_at(label.timestamp) if self.doubt or self._guessed else None
        if by_clock is not None and floor < round(by_clock) < floor + _LONGEST_JUMP:
            base = round(by_clock) - reference
            if base > self._base or (base == self._base and not label.starts_group):
                return base
        if label.starts_group:
            return self.future + 1
        bases = [self._base, self._base + _WRAP, self._base - _WRAP]
        if self._guessed and self.past is not None:
            bases.append(self.past + 1)  # The anchor that came without a header began a group.
        for base in bases:
            taken = base + reference == self.future and not self._guessed
            if floor < base + reference < floor + _WRAP // 2 and not taken:
                return base
        if self.doubt:  # A group began unseen.
            return max(self.future + 1, self._base + self._group_length)
        if label.is_anchor:  # A count that starts again near 0 is a group without a header; any other is wrong.
            return self.future + 1 - (reference if reference >= _LONGEST_SPAN else 0)
        return self._shown + 1 - reference

    def lost_anchors(self, place: Place, after_gap: bool) -> list[Place]:
        """Those that must have come before this frame, as far as it or later frames predict from them."""
        if self.future is None or place.number <= self.future:
            return []
        if place.is_anchor:
            numbers = self._anchors_before(place) if self.doubt else []
        elif self._guessed and (not after_gap or place.number < (self.past or 0) + self._span):
            numbers = []  # It was guessed too near.
        else:
            later = self._anchor_after(place)
            earlier = place.base - 1 if later - self._span < place.base else later - self._span
            numbers = [number for number in (min(earlier, place.number - 1), later) if number > self.future]
        return [Place(number, place.base, True, True) for number in numbers]

    def _anchors_before(self, place: Place) -> list[int]:
        assert self.future is not None
        numbers: list[int] = []
        number = place.number
        while len(numbers) < _MAX_INVENTED:
            if number - self._span < place.base <= number and place.base - 1 > self.future:
                number = place.base - 1  # A group ends on an anchor.
            elif self._spans and number - self.future > max(self._spans):
                number -= self._span
            else:
                break
            numbers.append(number)
        return numbers[::-1]

    def _anchor_after(self, place: Place) -> int:
        assert self.future is not None
        start = max(self.future, place.base - 1)
        number = start + self._span * ((place.number - start) // self._span + 1)
        last_of_group = place.base + self._group_length - 1
        return last_of_group if self._groups_are_regular and place.number < last_of_group < number else number

    def missing_before(self, place: Place) -> list[Place]:
        """Frames that have not come and could be the one coded just before this: the likelier first."""
        if self.future is None:
            return []
        anchors = self.lost_anchors(place, True)
        edges = [self.future, *(anchor.number for anchor in anchors)]
        number = (edges[-1] if place.is_anchor else place.number) - 1
        waiting = number > self._shown and number not in edges and (self.past is not None or number > self.future)
        return [Place(number, place.base if anchors else self._base, False)] * waiting + anchors[-1:]

    def awaited_at(self, timestamp: int | None) -> list[Place]:
        """The B frame that is still to come and would bear this timestamp, if there is one."""
        number = self._number_at(timestamp)
        if number is None or self.past is None or self.future is None or not self._shown < round(number) < self.future:
            return []
        return [Place(round(number), self._base, False)]

    def expected(self) -> list[Place]:
        """The next frame in coding order if it is a B frame, and if it is an anchor: the likelier first."""
        if self.future is None:
            return []
        anchor = Place(self._anchor_after(Place(self.future, self._base, True)), self._base, True, True)
        if self.past is not None and self._shown + 1 < self.future:
            return [Place(self._shown + 1, self._base, False), anchor]
        return [anchor, Place(self.future + 1, self._base, False)][: 1 + (self._span > 1)]

    def enter(self, place: Place) -> None:
        """Note a frame, in coding order."""
        if place.base > self._base and not self.doubt:
            self._groups_are_regular = place.base - self._base == self._group_length
            self._group_length = place.base - self._base
        self._base = place.base
        if place.is_anchor:
            self._enter_anchor(place)
            return
        self._shown = place.number
        if self.future is not None and self._guessed and place.number >= self.future:
            self.future = place.number + 1

    def _enter_anchor(self, place: Place) -> None:
        if self.future is not None:
            latest = place.base - 1 if place.base > self._shown + 1 else place.number - 1
            self.past = self._shown = min(self.future, latest) if self._guessed and not place.guessed else self.future
            if not (self._guessed or place.guessed) and (not self.doubt or place.number - self.past <= _USUAL_SPAN):
                self._spans.append(place.number - self.past)
        self.future, self._guessed = place.number, place.guessed
        self.doubt = self.doubt and place.guessed
