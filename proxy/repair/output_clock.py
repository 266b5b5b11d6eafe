"""The output's clock: the sender's, from zero, with its jumps taken out."""

from proxy.rate import crawls
from proxy.units import CLOCK_HZ

_LONGEST_PAUSE_S = 10  # a longer step forward is taken for a jump
# A shorter step back is a stray timestamp or a spare frame. Moving the origin for each would add up to drift.
_LONGEST_SLIP_S = 1
_SLIPS_TO_A_JUMP = 16  # frames in a row that do not move the sender's clock on: it has stopped


class OutputClock:
    def __init__(self) -> None:
        self._now_s: float | None = None
        self._origin_s: float | None = None  # on the sender's clock
        self._slips = 0
        self._timestamp: int | None = None  # the last frame's

    def tick(self, timestamp: int | None, period_s: float) -> float:
        """The next frame's time, which is always later than the last."""
        steady_s = 0.0 if self._now_s is None else self._now_s + period_s
        is_clock, self._timestamp = not crawls(self._timestamp, timestamp), timestamp
        if timestamp is not None and self._now_s is not None and self._origin_s is not None:
            step_s = timestamp / CLOCK_HZ - self._origin_s - self._now_s
            self._slips = self._slips + 1 if step_s < period_s / 10 else 0
            if -_LONGEST_SLIP_S < step_s <= _LONGEST_PAUSE_S and self._slips < _SLIPS_TO_A_JUMP:
                self._now_s += max(step_s, period_s / 10 if is_clock else period_s)
                return self._now_s
        if timestamp is not None:
            self._origin_s = timestamp / CLOCK_HZ - steady_s
        self._now_s = steady_s
        return steady_s
