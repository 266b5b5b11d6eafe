"""Ties picture order to timestamps, for streams in which the two rise in step."""

from collections import deque
from statistics import median

_HISTORY = 16
_TOLERANCE = 0.2  # of a rate: rounding and a capture clock's jitter stay within it
_STEADY_SHARE = 0.8


class OrderClock:
    def __init__(self) -> None:
        self._rates: deque[float] = deque(maxlen=_HISTORY)
        self._last: tuple[int, int] | None = None  # order and timestamp

    def restart(self) -> None:
        """Picture order starts afresh; its rate holds."""
        self._last = None

    def observe(self, order: int, timestamp: int | None) -> None:
        if timestamp is None:
            return
        if self._last is not None and order != self._last[0]:
            self._rates.append((timestamp - self._last[1]) / (order - self._last[0]))
        self._last = (order, timestamp)

    def ticks_per_order(self) -> float | None:
        """None unless steady: some senders vary their frame rate, or stamp pictures in coding order."""
        rate = median(self._rates) if self._rates else 0
        near = sum(abs(other - rate) <= _TOLERANCE * rate for other in self._rates)
        return rate if rate > 0 and near >= _STEADY_SHARE * len(self._rates) else None

    def order_at(self, timestamp: int | None) -> float | None:
        rate = self.ticks_per_order()
        if rate is None or timestamp is None or self._last is None:
            return None
        return self._last[0] + (timestamp - self._last[1]) / rate
