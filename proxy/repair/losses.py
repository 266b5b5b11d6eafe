"""The account of lost pictures: the one place where they are counted.

A parser must guess where a lost reference belongs before it sees the pictures around it, and cannot see any other
lost picture. Only in display order is it clear where pictures are missing. A step in the timestamps, or else in POC,
is a hole only if packets were lost near it: a sender that pauses has lost nothing.
"""

from collections import deque
from typing import NamedTuple

from proxy.codecs.clock import OUTAGE_TICKS, PictureClock
from proxy.units import Gap

_REORDER_REACH = 18  # frames: a lost reference is displayed after at most this many that were coded later


class Instant(NamedTuple):
    """When a frame is displayed."""

    epoch: int
    time: int
    timestamp: int | None


class _Loss(NamedTuple):
    pictures: int  # the most that it can have taken
    position: int  # frames that had been received before it


class LossAccount:
    def __init__(self, clock: PictureClock) -> None:
        self._clock = clock
        self._open: deque[_Loss] = deque(maxlen=4 * _REORDER_REACH)  # those that may still show as a hole
        self._latest: _Loss | None = None
        self._received = 0
        self._displayed = 0

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def is_within(self, frames: int) -> bool:
        """Whether anything was lost in the last so many frames."""
        return self._latest is not None and self._received - self._latest.position <= frames

    def note_gap(self, gap: Gap) -> None:
        """Each picture takes a packet at least."""
        self._latest = _Loss(gap.most, self._received)
        self._open.append(self._latest)

    def note_received(self) -> None:
        self._received += 1

    def note_displayed(self, reordered: bool, timestamp_guessed: bool) -> None:
        """Only a true timestamp can show all that was lost before it."""
        self._displayed += 1
        horizon = self._displayed - (_REORDER_REACH if reordered else 0)
        while not timestamp_guessed and self._open and self._open[0].position < horizon:
            self._open.popleft()

    def missing_between(self, last: Instant, this: Instant, invented: int) -> int:
        """The pictures lost between two frames that follow each other. The parser `invented` so many there."""
        if not self._open:
            return 0
        clock, possible = self._clock, sum(loss.pictures for loss in self._open)
        missing = by_poc = max(0, round((this.time - last.time) / clock.step) - 1)
        if last.timestamp is not None and this.timestamp is not None:
            ticks = this.timestamp - last.timestamp
            if ticks - clock.period > OUTAGE_TICKS or (-OUTAGE_TICKS < ticks <= 0 and clock.stamps_are_regular):
                return 0
            by_stamps = round(ticks / clock.period) - 1
            if ticks > 0 and clock.stamps_are_regular:
                missing = by_stamps if by_stamps <= possible else min(by_stamps, by_poc)
            elif this.epoch != last.epoch:
                missing = invented
        elif by_poc * clock.period > OUTAGE_TICKS:
            return 0
        # A transport stream's counter wraps, so it may have lost more packets than it says.
        return max(0, missing if missing == by_poc and this.epoch == last.epoch else min(missing, possible))
