"""How long to wait for a missing packet."""

from metrics.network import NetworkStats

# The wait is added to the latency of every damaged picture, so it is short until the network shows a need.
SHORTEST_SECONDS = 0.003
LONGEST_SECONDS = 0.2
_MARGIN = 1.5
_HALF_LIFE_SECONDS = 20.0


class ReorderWait:
    def __init__(self, fixed_ms: float | None, stats: NetworkStats) -> None:
        self._fixed = None if fixed_ms is None else fixed_ms / 1000
        self._stats = stats
        self._peak = 0.0
        self._peak_time = 0.0
        self.seconds(0.0)

    def seconds(self, now: float) -> float:
        wait = self._fixed
        if wait is None:
            wait = max(SHORTEST_SECONDS, self._peak * 0.5 ** (max(0.0, now - self._peak_time) / _HALF_LIFE_SECONDS))
        self._stats.reorder_wait_seconds = wait
        return wait

    def observe(self, delay: float, now: float) -> None:
        """A packet came `delay` seconds after one that was sent later."""
        if delay > LONGEST_SECONDS:  # no allowed wait would have saved it
            return
        wanted = min(_MARGIN * delay, LONGEST_SECONDS)
        if wanted > self.seconds(now):
            self._peak, self._peak_time = wanted, now
            self.seconds(now)
