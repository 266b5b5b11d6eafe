"""A source's two clocks, picture order and timestamps: how fast each runs, and how far each can be believed."""

from collections import deque
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from proxy.codecs.base import CodedPicture
from proxy.units import CLOCK_HZ

OUTAGE_TICKS = CLOCK_HZ  # a longer gap is not back-filled: the viewer has sat through it already
_WINDOW = 32  # frames that the rates are measured over
_FEW = 12  # with fewer intervals than this, reordering and loss can hide the shortest one


class Timeline:
    def __init__(self, usual_step: int) -> None:
        self._usual_step = usual_step
        self._ticks_per_order: float | None = None  # between two successive frames, with no loss if any such came
        self._times: deque[int] = deque(maxlen=_WINDOW)
        self._stamps: deque[int] = deque(maxlen=_WINDOW)
        self._declared_rate: Fraction | None = None
        self._epoch: int | None = None
        self._offset = 0
        self._latest: tuple[int, int | None] = (0, None)  # time and timestamp of the last picture in display order
        self._previous: tuple[int, int, int] | None = None  # epoch, time and timestamp of the last in coding order
        # Whether reordered pictures bear their display time; some senders stamp them in coding order.
        self.stamps_give_order: bool | None = None

    def time_of(self, coded: CodedPicture) -> int:
        """Picture order on one rising scale. A new epoch starts as far on as its timestamp says."""
        if coded.epoch != self._epoch:
            time, stamp = self._latest
            frames = 1
            if stamp is not None and coded.timestamp is not None and 0 < coded.timestamp - stamp <= OUTAGE_TICKS:
                frames = max(1, round((coded.timestamp - stamp) / self.period))
            self._offset = (0 if self._epoch is None else time + frames * self.step) - coded.order
            self._epoch = coded.epoch
            self._latest = (coded.order + self._offset, coded.timestamp)
        return coded.order + self._offset

    def observe(self, coded: CodedPicture, time: int, after_loss: bool) -> None:
        """Note a frame, in coding order."""
        if time > self._latest[0]:
            self._latest = (time, coded.timestamp)
        if coded.invented:
            return
        self._declared_rate = coded.sequence.rate
        self._times.append(time)
        if coded.timestamp is None:
            return
        self._stamps.append(coded.timestamp)
        if self._previous:
            epoch, previous_time, previous_stamp = self._previous
            if epoch == coded.epoch and time != previous_time and not (after_loss and self._ticks_per_order):
                self._ticks_per_order = (coded.timestamp - previous_stamp) / (time - previous_time)
            if epoch == coded.epoch and time < previous_time and not after_loss:
                self.stamps_give_order = coded.timestamp < previous_stamp
        self._previous = (coded.epoch, time, coded.timestamp)

    @property
    def step(self) -> int:
        """Picture order units from one frame to the next."""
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
    def _declared_period(self) -> float:
        return float(CLOCK_HZ / (self._declared_rate or 30))

    def _declared_rate_holds(self) -> bool:
        period = self._declared_period
        if self._ticks_per_order is not None and abs(self._ticks_per_order * self._usual_step / period - 1) > 0.02:
            return False
        return all(_is_multiple(interval, period) for interval in _intervals(self._stamps))

    @property
    def stamps_are_regular(self) -> bool:
        """Whether timestamps can count frames: false for a variable frame rate."""
        intervals, period = _intervals(self._stamps), self.period
        regular = sum(_is_multiple(interval, period, 0.25) for interval in intervals)
        return self.stamps_give_order is not False and regular >= 0.85 * len(intervals)


def _intervals(values: deque[int]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def _adjacent(intervals: list[int]) -> list[int]:
    """Those between adjacent frames, in order, even where half of the frames are missing."""
    ordered = sorted(intervals)
    return [interval for interval in ordered if interval < 1.6 * ordered[len(ordered) // 4]]


def _is_multiple(interval: int, period: float, tolerance: float = 0.02) -> bool:
    frames = interval / period
    return frames > 0.5 and abs(frames - round(frames)) <= tolerance
