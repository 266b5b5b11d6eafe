"""The account of lost pictures: the one place where they are counted.

A parser must guess where a lost reference belongs before it sees the pictures around it, and cannot see any other
lost picture. Only in display order is it clear where pictures are missing. A step is a hole only if packets were lost
near it: a sender that pauses has lost nothing.

POC and the timestamps both measure a hole, and either is believed only while it has counted the frames that did
arrive. POC comes first. It starts again with each epoch and comes round in a long outage; there the timestamps count,
or else the length of the last GOP.
"""

from collections import deque
from math import ceil, floor
from typing import NamedTuple

from proxy.codecs.clock import OUTAGE_TICKS, PictureClock
from proxy.repair.allowance import Allowance
from proxy.snapshot import Flat

_REORDER_REACH = 18  # frames: a lost reference is displayed after at most this many that were coded later
_MEMORY_FRAMES = 64  # for which a clock that has miscounted is not believed
_SHORTEST_CYCLE = 4  # frames that POC can overlook; timestamps that claim fewer have slipped
_JITTER_FRAMES = 0.35
_UNEVENNESS = 1.6  # a run of frames can come this much faster than the mean


class Instant(NamedTuple):
    """When a frame is displayed."""

    epoch: int
    time: int
    timestamp: int | None


class _Loss(NamedTuple):
    pictures: int  # the most that it can have taken, less those counted
    position: int  # frames that had been received before it


class LossAccount(Flat):
    def __init__(self, clock: PictureClock, allowance: Allowance) -> None:
        self._clock = clock
        self._allowance = allowance
        self._open: deque[_Loss] = deque(maxlen=4 * _REORDER_REACH)  # those that may still show as a hole
        self._latest: int | None = None  # the position of the last
        self._received = 0
        self._displayed = 0
        self._poc_wrong_at = self._stamps_wrong_at = -_MEMORY_FRAMES  # in frames displayed
        self._intervals: deque[int] = deque(maxlen=_MEMORY_FRAMES)  # in ticks, between frames with none missing
        self._epoch_frames = 1  # so far, lost ones too
        self._gop_frames: int | None = None  # of the epoch before

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def is_within(self, frames: int) -> bool:
        """Whether anything was lost in the last so many frames."""
        return self._latest is not None and self._received - self._latest <= frames

    def note_gap(self, pictures: int) -> None:
        """It took at most so many whole pictures."""
        self._latest = self._received
        self._open.append(_Loss(pictures, self._received))

    def note_received(self) -> None:
        self._received += 1

    def note_displayed(self, reordered: bool, timestamp_guessed: bool) -> None:
        """Only a true timestamp can show all that was lost before it."""
        self._displayed += 1
        horizon = self._displayed - (_REORDER_REACH if reordered else 0)
        while not timestamp_guessed and self._open and self._open[0].position < horizon:
            self._open.popleft()

    def missing_between(self, last: Instant, this: Instant, invented: int, place: int, misplaced: int) -> int:
        """The pictures lost between two frames that follow each other. The parser `invented` so many there.

        `place` is the number of frames that POC puts before `this` in its epoch. `misplaced` frames have a POC between
        the two, and are shown elsewhere for their timestamps.
        """
        ticks = None if last.timestamp is None or this.timestamp is None else this.timestamp - last.timestamp
        by_poc = max(0, round((this.time - last.time) / self._clock.step) - 1 - misplaced)
        possible, missing = sum(loss.pictures for loss in self._open), 0
        if possible and this.epoch == last.epoch:
            missing = self._within_epoch(by_poc, ticks, possible, invented)
        elif possible:
            missing = self._across_epochs(by_poc, ticks, possible, invented, place)
        elif this.epoch == last.epoch and by_poc:
            self._poc_wrong_at = self._displayed
        if ticks is not None and not (possible and ticks > self._clock.period * _SHORTEST_CYCLE):
            self._check_stamps(ticks, missing)
        self._follow_gop(this.epoch != last.epoch, missing, place)
        if self._is_outage(missing, ticks):
            return 0
        self._settle(missing)
        return self._allowance.grant(missing) if missing else 0

    def _within_epoch(self, by_poc: int, ticks: int | None, possible: int, invented: int) -> int:
        by_stamps, poc_counts = self._by_stamps(ticks), self._displayed - self._poc_wrong_at >= _MEMORY_FRAMES
        if by_stamps is not None:
            overrules = by_stamps <= possible and (not poc_counts or by_stamps >= by_poc + _SHORTEST_CYCLE)
            if overrules:
                return by_stamps
            slipped_back = by_poc == invented < by_stamps + _SHORTEST_CYCLE
            return min(by_poc if slipped_back else min(by_poc, by_stamps), possible)
        if ticks is not None and not (poc_counts and self._fits(by_poc, ticks)):
            by_poc = min(by_poc, self._roughly(ticks))
        return min(by_poc, possible)

    def _across_epochs(self, by_poc: int, ticks: int | None, possible: int, invented: int, place: int) -> int:
        if ticks is None:
            return min(by_poc, possible)
        if (by_stamps := self._by_stamps(ticks)) is not None and by_stamps <= possible:
            return by_stamps
        by_gop = place + (self._gop_frames or 0) - self._epoch_frames
        if self._gop_frames and place <= by_gop <= possible and self._fits(by_gop, ticks):
            return by_gop
        at_least = max(invented, place, self._at_least(ticks) if by_stamps is None else 0)
        return min(at_least if self._fits(at_least, ticks) else self._roughly(ticks), possible)

    def _fits(self, missing: int, ticks: int) -> bool:
        """Whether so many pictures can lie within a step of uneven timestamps. One that goes back says nothing."""
        return ticks <= 0 or missing <= _UNEVENNESS * ticks / self._clock.mean_period

    def _by_stamps(self, ticks: int | None) -> int | None:
        """None unless the timestamps count frames."""
        if ticks is None or ticks <= 0 or self._displayed - self._stamps_wrong_at < _MEMORY_FRAMES:
            return None
        frames = floor(ticks / self._clock.period + _JITTER_FRAMES)
        return max(0, frames - 1) if self._clock.stamps_are_regular else None

    def _roughly(self, ticks: int) -> int:
        return max(0, floor(ticks / self._clock.mean_period) - 1)

    def _at_least(self, ticks: int) -> int:
        """If no frame lasted longer than any has lately."""
        by_longest = ceil(ticks / max(1, *self._intervals, self._clock.period)) - 1
        return min(by_longest, self._roughly(ticks))

    def _check_stamps(self, ticks: int, missing: int) -> None:
        if not missing:
            self._intervals.append(ticks)
        if abs(ticks / self._clock.period - 1 - missing) > 0.5:
            self._stamps_wrong_at = self._displayed

    def _follow_gop(self, begins: bool, missing: int, place: int) -> None:
        self._epoch_frames += missing + 1
        if begins:
            self._gop_frames, self._epoch_frames = self._epoch_frames - place - 1, place + 1

    def _is_outage(self, missing: int, ticks: int | None) -> bool:
        period = self._clock.period
        return (missing * period if ticks is None else ticks - period) > OUTAGE_TICKS

    def _settle(self, pictures: int) -> None:
        """No packet is counted twice."""
        for index, loss in enumerate(list(self._open)):
            taken = min(pictures, loss.pictures)
            self._open[index], pictures = _Loss(loss.pictures - taken, loss.position), pictures - taken
