"""The time from a request to its answer, as the latest answers show it."""

from statistics import median

from metrics.network import NetworkStats

_SAMPLES = 16
_FIRST_TIMEOUT_SECONDS = 0.25
_MARGIN = 1.1
_SLACK_SECONDS = 0.015  # a sender that is busy with a picture answers late


class RoundTrip:
    def __init__(self, stats: NetworkStats) -> None:
        self.seconds: float | None = None
        self.timeout = _FIRST_TIMEOUT_SECONDS  # after this, a request or its answer was lost
        self._stats = stats
        self._samples: dict[int, float] = {}  # by the packet's index, oldest first

    def observe(self, index: int, seconds: float) -> None:
        """A second sample of one packet replaces the first, which turned out to be no answer."""
        self._samples[index] = max(0.0, seconds)
        if len(self._samples) > _SAMPLES:
            del self._samples[next(iter(self._samples))]
        ordered = sorted(self._samples.values())
        self.seconds = self._stats.round_trip_seconds = median(ordered)
        self.timeout = _MARGIN * ordered[len(ordered) * 9 // 10] + _SLACK_SECONDS
