"""Numbers frames in display order.

An *anchor* is an I or P frame. In coding order each is followed by the B frames that lie between it and the anchor
before it. temporal_reference counts from the start of a GOP, so a frame's number is that plus its GOP's `base`.
Where a loss may have hidden the start of a GOP or the end of one, the timestamps give the base; without them it
follows from the length of the last GOP.
"""

from collections import deque
from typing import NamedTuple

from proxy.codecs.clock import PictureClock
from proxy.codecs.mpeg2.headers.syntax import PictureHeader

_WRAP = 1024  # of temporal_reference
_LONGEST_JUMP = 4096  # frames; a timestamp that says more is of another clock
_USUAL_SPAN, _LONGEST_SPAN = 3, 17


class GopPosition(NamedTuple):
    number: int
    base: int  # the number of its GOP's first frame
    is_anchor: bool
    guessed: bool = False


class GopTracker:
    def __init__(self, clock: PictureClock) -> None:
        self.past: int | None = None  # the last two anchors
        self.future: int | None = None
        self.loss_since_anchor = False  # the last one that came with its header
        self.base = 0
        self.shown = -1  # every frame up to this number has come or is lost
        self.future_guessed = False  # `future` came without a header
        self.length = 0  # of the last whole GOP, in frames
        self.is_regular = False  # the last two were equally long
        self.spans: deque[int] = deque(maxlen=16)  # from anchor to anchor
        self._clock = clock

    @property
    def span(self) -> int:
        return max(self.spans, key=self.spans.count, default=_USUAL_SPAN)

    @property
    def is_in_order(self) -> bool:
        """Whether the latest anchor can be shown at once, as those before it could."""
        return max(self.spans, default=0) == 1 and self.past is not None and self.future == self.past + 1

    def note_loss(self) -> None:
        self.loss_since_anchor = True

    def position_of(self, header: PictureHeader) -> GopPosition:
        """Changes no state."""
        base, reference = self._base_of(header), header.temporal_reference
        return GopPosition(base + reference, base, header.is_anchor)

    def number_at(self, timestamp: int | None) -> float | None:
        poc = self._clock.poc_at(timestamp)
        return None if poc is None else poc / 2

    def _base_of(self, header: PictureHeader) -> int:
        if self.future is None:
            return 0
        reference = header.temporal_reference
        floor = self.shown if self.future_guessed or not header.is_anchor else self.future  # the frame lies after this
        by_clock = self.number_at(header.timestamp) if self.loss_since_anchor or self.future_guessed else None
        if by_clock is not None and floor < round(by_clock) < floor + _LONGEST_JUMP:
            base = round(by_clock) - reference
            if base > max(self.base, floor) or (base == self.base and not header.starts_gop):
                return base
        if header.starts_gop:
            return self.future + 1
        bases = [self.base, self.base + _WRAP, self.base - _WRAP]
        if self.future_guessed and self.past is not None:
            bases.append(self.past + 1)  # The anchor that came without a header began a GOP.
        for base in bases:
            taken = base + reference == self.future and not self.future_guessed
            if floor < base + reference < floor + _WRAP // 2 and not taken:
                return base
        if self.loss_since_anchor or not (header.is_anchor or self.shown + 1 < self.future):  # A GOP began unseen.
            return max(self.future + 1, self.base + self.length)
        if header.is_anchor:  # A count that starts again near 0 is a GOP without a header; any other is wrong.
            return self.future + 1 - (reference if reference >= _LONGEST_SPAN else 0)
        return self.shown + 1 - reference

    def enter(self, position: GopPosition) -> None:
        """Note a frame, in coding order."""
        if position.base > self.base and not self.loss_since_anchor:
            self.is_regular = position.base - self.base == self.length
            self.length = position.base - self.base
        self.base = position.base
        if position.is_anchor:
            self._enter_anchor(position)
            return
        self.shown = position.number
        if self.future is not None and self.future_guessed and position.number >= self.future:
            self.future = position.number + 1

    def _enter_anchor(self, position: GopPosition) -> None:
        if self.future is not None:
            latest = position.base - 1 if position.base > self.shown + 1 else position.number - 1
            is_corrected = self.future_guessed and not position.guessed
            self.past = self.shown = min(self.future, latest) if is_corrected else self.future
            is_plausible = not self.loss_since_anchor or position.number - self.past <= _USUAL_SPAN
            if is_plausible and not (self.future_guessed or position.guessed):
                self.spans.append(position.number - self.past)
        self.future, self.future_guessed = position.number, position.guessed
        self.loss_since_anchor = self.loss_since_anchor and position.guessed
