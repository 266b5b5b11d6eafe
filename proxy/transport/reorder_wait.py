"""The jitter buffer's latency: how long to wait for a missing packet."""

from metrics.network import NetworkStats
from proxy.transport.settings import ReceiverSettings

# The wait is added to the latency of every damaged picture, so it is short until the network shows a need.
SHORTEST_SECONDS = 0.003
LONGEST_SECONDS = 0.2
HURRIED_SECONDS = 0.008  # the longest where late packets heal: under a frame period at 120 Hz
GAPS_TO_TRUST = 8  # waited for in vain, on a link that has never reordered; live, the wait then stops until it does
_MARGIN = 1.5
_HALF_LIFE_SECONDS = 20.0


class ReorderWait:
    def __init__(self, settings: ReceiverSettings, stats: NetworkStats) -> None:
        self._fixed = None if settings.reorder_ms is None else settings.reorder_ms / 1000
        self._longest = HURRIED_SECONDS if settings.hurries else LONGEST_SECONDS
        self._stats = stats
        self._always_waits = not settings.live  # live, from the first reordering on
        self._gaps_in_vain = 0
        self._peak = self._peak_time = 0.0
        self.seconds(0.0)

    def seconds(self, now: float) -> float:
        wait = self._fixed
        if wait is None and not self._always_waits and self._gaps_in_vain >= GAPS_TO_TRUST:
            wait = 0.0
        elif wait is None:
            wait = max(SHORTEST_SECONDS, self._peak * 0.5 ** (max(0.0, now - self._peak_time) / _HALF_LIFE_SECONDS))
        self._stats.reorder_wait_seconds = wait
        return wait

    def note_new_sender(self) -> None:
        """Its link has yet to earn any trust."""
        self._gaps_in_vain = 0

    def note_in_vain(self) -> None:
        """A gap was given up."""
        self._gaps_in_vain += 1

    def observe(self, delay: float, now: float) -> None:
        """A packet came `delay` seconds after one that was sent later."""
        if delay > self._longest:  # no allowed wait would have saved it
            return
        self._always_waits = True
        wanted = min(_MARGIN * delay, self._longest)
        if wanted > self.seconds(now):
            self._peak, self._peak_time = wanted, now
            self.seconds(now)
