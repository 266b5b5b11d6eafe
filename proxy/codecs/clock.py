"""A source's one clock: how fast POC and the timestamps run, how they are tied, and how far each can be believed.

The parser shows it every picture. The parser's guesses at what a gap held, and the display's, both ask it.
"""

from collections import deque
from fractions import Fraction
from itertools import pairwise
from statistics import median, median_low
from typing import NamedTuple, TypeVar

from proxy.codecs.picture import CodedPicture
from proxy.snapshot import Flat
from proxy.units import CLOCK_HZ

OUTAGE_TICKS = CLOCK_HZ  # a longer gap is not back-filled: the viewer has sat through it already
_WINDOW = 32  # frames that the step and the period are measured over
_FEW = 12  # with fewer intervals than this, reordering and loss can hide the shortest one
_RATES = 16
_RATE_TOLERANCE = 0.2  # rounding and a capture clock's jitter stay within it
_STEADY_SHARE = 0.8

Coded = TypeVar("Coded", bound=CodedPicture)


class _Reading(NamedTuple):
    poc: int
    timestamp: int


class PictureClock(Flat):
    def __init__(self, usual_step: int) -> None:
        self._usual_step = usual_step
        self._declared_rate: Fraction | None = None
        self.announced_rate: Fraction | None = None  # by an SDP; for a stream that declares none
        self._times: deque[int] = deque(maxlen=_WINDOW)
        self._stamps: deque[int] = deque(maxlen=_WINDOW)
        self._rates: deque[float] = deque(maxlen=_RATES)  # ticks for a unit of POC, between successive frames
        self._sure_rate: float | None = None  # the latest of them with no gap between, if any such came
        self._serial = -1  # of the last picture placed
        self._after_gap = False
        self._epoch: int | None = None
        self._offset = 0  # from POC to time, in this epoch
        self._previous: _Reading | None = None  # the epoch's last frame in coding order
        self._latest: tuple[int, int | None] = (0, None)  # time and timestamp of the last frame in display order
        # Whether reordered pictures bear their display time; some senders stamp them in coding order.
        self.stamps_give_order: bool | None = None

    def note_gap(self) -> None:
        self._after_gap = True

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

    @property
    def step(self) -> int:
        """POC from one frame to the next."""
        intervals = _intervals(self._times)
        if not intervals or (len(intervals) < _FEW and self._stamps and self._declared_rate_holds()):
            return min([self._usual_step, *intervals])
        return min(intervals) if len(intervals) < _FEW else median_low(_adjacent(intervals))

    @property
    def period(self) -> float:
        """Timestamp ticks from one frame to the next."""
        intervals = _intervals(self._stamps)
        if not intervals or (len(intervals) < _FEW and self._declared_rate_holds()):
            return self._declared_period
        adjacent = _adjacent(intervals)
        quarter = len(adjacent) // 4
        return (adjacent[quarter] + adjacent[-1 - quarter]) / 2  # film on video alternates two and three fields

    @property
    def stamps_are_regular(self) -> bool:
        """Whether timestamps can count frames: false for a variable frame rate."""
        intervals, period = _intervals(self._stamps), self.period
        regular = sum(_is_multiple(interval, period, 0.25) for interval in intervals)
        return self.stamps_give_order is not False and regular >= 0.85 * len(intervals)

    @property
    def ticks_per_poc(self) -> float | None:
        """None unless steady: some senders vary their frame rate, or stamp pictures in coding order."""
        rate = median(self._rates) if self._rates else 0
        near = sum(abs(other - rate) <= _RATE_TOLERANCE * rate for other in self._rates)
        return rate if rate > 0 and near >= _STEADY_SHARE * len(self._rates) else None

    def poc_at(self, timestamp: int | None) -> float | None:
        """Where a timestamp lies if the epoch has gone on."""
        if timestamp is None or self._previous is None or (rate := self.ticks_per_poc) is None:
            return None
        return self._previous.poc + (timestamp - self._previous.timestamp) / rate

    def _begin_epoch(self, picture: CodedPicture) -> None:
        """It starts as far on as its timestamp says."""
        (time, stamp), frames = self._latest, 1
        if stamp is not None and picture.timestamp is not None and 0 < picture.timestamp - stamp <= OUTAGE_TICKS:
            frames = max(1, round((picture.timestamp - stamp) / self.period))
        time = 0 if self._epoch is None else time + frames * self.step
        self._epoch, self._offset, self._previous = picture.epoch, time - picture.poc, None
        self._latest = (time, picture.timestamp)

    def _observe(self, frame: CodedPicture) -> None:
        if frame.time > self._latest[0]:
            self._latest = (frame.time, frame.timestamp)
        if frame.invented:
            return
        self._declared_rate = frame.sequence.rate
        self._times.append(frame.time)
        if frame.timestamp is None:
            return
        self._stamps.append(frame.timestamp)
        previous, self._previous = self._previous, _Reading(frame.poc, frame.timestamp)
        after_gap, self._after_gap = self._after_gap or frame.starts_late, False
        if previous is not None and frame.poc != previous.poc:
            self._rates.append((frame.timestamp - previous.timestamp) / (frame.poc - previous.poc))
            if not (after_gap and self._sure_rate):
                self._sure_rate = self._rates[-1]
            if frame.poc < previous.poc and not after_gap:
                self.stamps_give_order = frame.timestamp < previous.timestamp

    @property
    def _declared_period(self) -> float:
        return float(CLOCK_HZ / (self._declared_rate or self.announced_rate or 30))

    def _declared_rate_holds(self) -> bool:
        period = self._declared_period
        if self._sure_rate is not None and abs(self._sure_rate * self._usual_step / period - 1) > 0.02:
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
