"""Counts each lost packet once, under its cause.

A packet that this host dropped is counted when the drop is reported. The gap that it leaves shows up later, and
must not be blamed on the network.
"""

from collections import Counter
from collections.abc import Iterable

from metrics.network import NetworkStats

# A drop's gap shows only after everything queued ahead of it; the socket and the input's queue hold fewer than this.
_CREDIT_LIFE_PACKETS = 16384
_MAX_NAMED = 16384


class Losses:
    def __init__(self, stats: NetworkStats) -> None:
        self._stats = stats
        self._credit = 0  # dropped here, and not yet seen as a gap
        self._credit_expiry = 0
        self._named: dict[int, str | None] = {}  # the same by RTP sequence number, oldest first; a cause if uncounted

    def dropped(self, cause: str, count: int) -> None:
        self._count(cause, count)
        self._credit = self._live_credit() + count
        self._credit_expiry = self._stats.packets_received + _CREDIT_LIFE_PACKETS

    def dropped_sequence(self, cause: str, sequence: int, is_only_copy: bool = True) -> None:
        """One copy of several is counted only if a gap shows."""
        if is_only_copy:
            self._count(cause, 1)
        self._named[sequence] = None if is_only_copy else cause
        if len(self._named) > _MAX_NAMED:
            del self._named[next(iter(self._named))]

    def missing(self, count: int) -> None:
        explained = min(count, self._live_credit())
        self._credit -= explained
        self._count("network", count - explained)

    def missing_sequences(self, sequences: Iterable[int]) -> None:
        causes = Counter(self._named.pop(sequence & 0xFFFF, "network") for sequence in sequences)
        self.missing(causes.pop("network", 0))
        for cause in filter(None, causes):
            self._count(cause, causes[cause])

    def _count(self, cause: str, count: int) -> None:
        self._stats.packets_lost[cause] += count
        self._stats.packets_expected += count

    def _live_credit(self) -> int:
        return self._credit if self._stats.packets_received <= self._credit_expiry else 0
