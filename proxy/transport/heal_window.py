"""How long a packet that was given up is still worth having."""

from metrics.network import NetworkStats
from proxy.transport.settings import ReceiverSettings

LONGEST_SECONDS = 2.0  # two links a second apart, several round trips, or a slow stream's FEC matrix
SHORTEST_SECONDS = 0.5
PACKETS_TO_TRUST = 32  # missed in vain, on a link where nothing has come late; healing then stops until something does
_MARGIN = 3


class HealWindow:
    """Live, unless it is fixed, it starts long, and then fits the latest that any packet has come."""

    def __init__(self, settings: ReceiverSettings, stats: NetworkStats) -> None:
        self._stats = stats
        self._adapts = settings.live and settings.heal_ms is None and not settings.fec
        self._latest: float | None = 0.0 if settings.hurries else None  # None while nothing late is expected
        self._in_vain = 0
        self._set(LONGEST_SECONDS if settings.heal_ms is None else settings.heal_ms / 1000)

    def note_in_vain(self) -> None:
        self._in_vain += 1
        if self._adapts and self._latest is None and self._in_vain >= PACKETS_TO_TRUST:
            self._set(0.0)

    def observe(self, delay: float) -> None:
        """A packet came `delay` seconds after it was missed."""
        if self._adapts:
            self._latest = max(self._latest or 0.0, delay)
            self._set(min(max(SHORTEST_SECONDS, _MARGIN * self._latest), LONGEST_SECONDS))

    def _set(self, seconds: float) -> None:
        self.seconds = self._stats.heal_window_seconds = seconds
