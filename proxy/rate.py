"""From timestamps to the frame rate that a header should state."""

from collections import Counter
from fractions import Fraction

from proxy.units import CLOCK_HZ

_MAX_RATE = 1000
_BROADCAST_RATES = [Fraction(rate * 1000, 1001) for rate in (24, 30, 60, 120)]
_PAUSE_PERIODS = 3.5  # an interval of more than this many usual ones is a pause, which says nothing of the rate


def crawls(earlier: int | None, later: int | None) -> bool:
    """Whether two frames' timestamps differ by a few ticks, as when a muxer had none and only kept them distinct."""
    return earlier is not None and later is not None and 0 < abs(later - earlier) < CLOCK_HZ / _MAX_RATE


def frame_rate(period_ticks: float, declared: Fraction | None) -> Fraction:
    """The declared rate if the timestamps bear it out or are no clock at all, else the usual rate nearest to theirs."""
    measured = min(CLOCK_HZ / period_ticks, _MAX_RATE)
    if declared and (abs(measured / declared - 1) < 0.03 or measured == _MAX_RATE > declared):
        return declared
    usual = min([*_BROADCAST_RATES, Fraction(max(1, round(measured)))], key=lambda rate: abs(rate - measured))
    return usual if abs(measured / usual - 1) < 0.02 else Fraction(max(1, round(100 * measured)), 100)


class RateMeter:
    """The mean rate of a whole run, in bounded memory."""

    def __init__(self) -> None:
        self._last_s: float | None = None
        self._counts: Counter[int] = Counter()  # of intervals, by their length in milliseconds
        self._ticks: Counter[int] = Counter()  # their exact sum, likewise

    def add(self, timestamp_s: float) -> None:
        if self._last_s is not None and (ticks := round((timestamp_s - self._last_s) * CLOCK_HZ)) > 0:
            length_ms = -(-1000 * ticks // CLOCK_HZ)
            self._counts[length_ms] += 1
            self._ticks[length_ms] += ticks
        self._last_s = timestamp_s

    def measured(self, declared: Fraction) -> Fraction:
        lengths, rest = sorted(self._counts), self._counts.total() / 2
        median = next((length for length in lengths if (rest := rest - self._counts[length]) <= 0), None)
        if median is None:
            return declared
        kept = [length for length in lengths if length <= _PAUSE_PERIODS * median]
        return frame_rate(sum(map(self._ticks.__getitem__, kept)) / sum(map(self._counts.__getitem__, kept)), declared)
