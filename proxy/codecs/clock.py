"""A source's one clock: how fast POC and the timestamps run, how they are tied, and how far each can be believed.

The parser shows it every picture. The parser's guesses at what a gap held, and the display's, both ask it.
"""

from collections import deque
from fractions import Fraction
from itertools import pairwise
from statistics import median, median_low
from typing import NamedTuple, TypeVar

from conceal.lazy import lazy
from proxy.codecs.picture import CodedPicture
from proxy.snapshot import Flat
from proxy.units import CLOCK_HZ

OUTAGE_TICKS = CLOCK_HZ  # a longer gap is not back-filled: the viewer has sat through it already
_WINDOW = 32  # frames that the step and the period are measured over
_FEW = 12  # with fewer intervals than this, reordering and loss can hide the shortest one
_RATES = 16
_ORDER_FRAMES = 300  # without reordering, after which what it showed is forgotten: it may have been a bit error
_RATE_TOLERANCE = 0.2  # rounding and a capture clock's jitter stay within it
_STEADY_SHARE = 0.8
_SLIP_FRAMES = 0.75

Coded = TypeVar("Coded", bound=CodedPicture)


class _Reading(NamedTuple):
    poc: int
    timestamp: int


class _Step(NamedTuple):
    """From one frame to the next in coding order."""

    poc: int
    ticks: int
    over_gap: bool

    @property
    def rate(self) -> float:
        return self.ticks / self.poc


class PictureClock(Flat):
    def __init__(self, usual_step: int) -> None:
        self._usual_step = usual_step
        self._declared_rate: Fraction | None = None
        self.announced_rate: Fraction | None = None  # by an SDP; for a stream that declares none
        self._times: deque[int] = deque(maxlen=_WINDOW)
        self._stamps: deque[int] = deque(maxlen=_WINDOW)
        self._steps: deque[_Step] = deque(maxlen=_RATES)
        self._stride: tuple[int, int] | None = None  # in time and in ticks, to the latest frame from the one before
        self._even_frames = 0  # in a row that had it
        self._serial = -1  # of the last picture placed
        self._after_gap = False
        self._epoch: int | None = None
        self._offset = 0  # from POC to time, in this epoch
        self._previous: _Reading | None = None  # the epoch's last frame in coding order
        self._latest: tuple[int, int | None] = (0, None)  # time and timestamp of the last frame in display order
        # Whether reordered pictures bear their display time; some senders stamp them in coding order.
        self.stamps_give_order: bool | None = None
        self._order_holds_for = 0  # frames
        self.slice_timestamp: int | None = None  # of the latest slice
        self._stamps_each_slice: bool | None = None

    def note_gap(self) -> None:
        self._after_gap = True

    def note_further_slice(self, timestamp: int | None) -> None:
        """It is of the same picture as the last, and no gap lies between them."""
        self._stamps_each_slice = None not in (timestamp, self.slice_timestamp) and timestamp != self.slice_timestamp

    def is_restamped(self, timestamp: int | None) -> bool:
        """Whether a slice with this timestamp cannot be of the same picture as the last."""
        return (
            not self._stamps_each_slice
            and None not in (timestamp, self.slice_timestamp)
            and (timestamp != self.slice_timestamp)
        )

    def place(self, pictures: list[Coded]) -> list[Coded]:
        """Give each new picture its time, and learn from it."""
        for picture in pictures:
            if picture.serial > self._serial:
                if picture.epoch != self._epoch:
                    self._begin_epoch(picture)
                self._serial, picture.time = picture.serial, picture.poc + self._offset
                if not picture.second_field:
                    self._observe(picture)
        return pictures

    @lazy
    def step(self) -> int:
        """POC from one frame to the next."""
        intervals = _intervals(self._times)
        if not intervals or (len(intervals) < _FEW and self._stamps and self._declared_rate_holds()):
            return min([self._usual_step, *intervals])
        return min(intervals) if len(intervals) < _FEW else median_low(_adjacent(intervals))

    @lazy
    def period(self) -> float:
        """Timestamp ticks from one frame to the next."""
        intervals = _intervals(self._stamps)
        if not intervals or (len(intervals) < _FEW and self._declared_rate_holds()):
            return self._declared_period
        adjacent = _adjacent(intervals)
        quarter = len(adjacent) // 4
        return (adjacent[quarter] + adjacent[-1 - quarter]) / 2  # film on video alternates two and three fields

    @property
    def mean_period(self) -> float:
        """As `period`, for an uneven rate."""
        steps = [step for step in self._steps if not step.over_gap and step.rate > 0]
        pocs = sum(abs(step.poc) for step in steps)
        return max(self.period, self.step * sum(abs(step.ticks) for step in steps) / pocs if pocs else 0)

    @property
    def stamps_are_regular(self) -> bool:
        """Whether timestamps can count frames: false for a variable frame rate."""
        intervals, period = _intervals(self._stamps), self.period
        regular = sum(_is_multiple(interval, period, 0.25) for interval in intervals)
        return self.stamps_give_order is not False and regular >= 0.85 * len(intervals)

    @lazy
    def ticks_per_poc(self) -> float | None:
        """None unless steady: some senders vary their frame rate, or stamp pictures in coding order."""
        rate = self._usual_rate
        near = sum([abs(step.ticks / step.poc - rate) <= _RATE_TOLERANCE * rate for step in self._steps])
        return rate if rate > 0 and near >= _STEADY_SHARE * len(self._steps) and not self.has_slipped else None

    @property
    def has_slipped(self) -> bool:
        """Whether the timestamps have lately gained or lost a frame on POC, where no gap explains it."""
        rate = self._usual_rate
        most = _SLIP_FRAMES * self.step * rate
        return any(abs(ticks - poc * rate) > most for poc, ticks, over_gap in self._steps if not over_gap)

    @lazy
    def _usual_rate(self) -> float:
        return median([step.rate for step in self._steps]) if self._steps else 0

    def poc_at(self, timestamp: int | None) -> float | None:
        """Where a timestamp lies if the epoch has gone on."""
        if timestamp is None or self._previous is None or (rate := self.ticks_per_poc) is None:
            return None
        return self._previous.poc + (timestamp - self._previous.timestamp) / rate

    def _begin_epoch(self, picture: CodedPicture) -> None:
        """It starts as far on as its timestamp says."""
        (time, stamp), frames = self._latest, 1
        if stamp is not None and picture.timestamp is not None:
            passed = max(1, round((picture.timestamp - stamp) / self.period))
            frames = passed if picture.timestamp - stamp <= OUTAGE_TICKS else 1
            picture.lateness = passed - 1 or None
        time = 0 if self._epoch is None else time + frames * self.step
        self._epoch, self._offset, self._previous = picture.epoch, time - picture.poc, None
        self._latest = (time, picture.timestamp)

    def _forget_measures(self, frame: CodedPicture) -> None:
        """Unless it is as far from the last as each in the window is from its last: then they stay as they are."""
        stride = None
        if self._times and self._stamps and frame.timestamp is not None and not (self._after_gap or frame.starts_late):
            stride = frame.time - self._times[-1], frame.timestamp - self._stamps[-1]
        self._even_frames = self._even_frames + 1 if stride and all(stride) and stride == self._stride else 0
        self._stride = stride
        if self._even_frames <= _WINDOW:
            for measure in ("step", "period", "_usual_rate", "ticks_per_poc"):
                vars(self).pop(measure, None)

    def _observe(self, frame: CodedPicture) -> None:
        if frame.time > self._latest[0]:
            self._latest = (frame.time, frame.timestamp)
        if frame.invented:
            return
        self._declared_rate = frame.sequence.rate
        if (stamped := self.poc_at(frame.timestamp)) is not None:
            frame.lateness = (stamped - frame.poc) / self.step
        self._forget_measures(frame)
        self._times.append(frame.time)
        if frame.timestamp is None:
            return
        self._order_holds_for -= 1
        if self._order_holds_for == 0:
            self.stamps_give_order = None
        self._stamps.append(frame.timestamp)
        previous, self._previous = self._previous, _Reading(frame.poc, frame.timestamp)
        after_gap, self._after_gap = self._after_gap or frame.starts_late, False
        if previous is not None and frame.poc != previous.poc:
            self._steps.append(_Step(frame.poc - previous.poc, frame.timestamp - previous.timestamp, after_gap))
            if frame.poc < previous.poc and not after_gap:
                self.stamps_give_order = frame.timestamp < previous.timestamp
                self._order_holds_for = _ORDER_FRAMES

    @property
    def _declared_period(self) -> float:
        return float(CLOCK_HZ / (self._declared_rate or self.announced_rate or 30))

    def _declared_rate_holds(self) -> bool:
        period = self._declared_period
        rates = [step.rate for step in self._steps if not step.over_gap] or [step.rate for step in self._steps]
        if rates and abs(median(rates) * self._usual_step / period - 1) > 0.02:  # one odd step must not decide
            return False
        return all(_is_multiple(interval, period) for interval in _intervals(self._stamps))


def _intervals(values: deque[int]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def _adjacent(intervals: list[int]) -> list[int]:
    """Those between adjacent frames, in order, even where half of the frames are missing."""
    ordered = sorted(intervals)
    return [interval for interval in ordered if interval < 1.6 * ordered[len(ordered) // 4]]


def _is_multiple(interval: int, period: float, tolerance: float = 0.02) -> bool:
    frames = interval / period
    return frames > 0.5 and abs(frames - round(frames)) <= tolerance
