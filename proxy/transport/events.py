"""Collects events, and attaches each gap to the unit that follows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

from metrics.network import NetworkStats
from proxy.units import Checkpoint, Event, Gap, LossSignal, Start, Unit

# Above the largest picture that any level of the three codecs allows at 8K and usual bit rates.
MAX_UNIT_BYTES = 32 << 20


class EventQueue:
    def __init__(self, stats: NetworkStats) -> None:
        self.pending: list[Event] = []
        self.starts = 0
        self.frame_rate: Fraction | None = None  # the session description's
        self.expects_late = False
        self._stats = stats
        self._signal = LossSignal.SEQUENCE_NUMBER
        self.lost = 0  # packets, since the last unit
        self._doubted = False  # some may be
        self._checkpoints = 0
        self._has_audio = False

    def start(self, codec: str, signal: LossSignal = LossSignal.SEQUENCE_NUMBER, has_audio: bool = False) -> None:
        if self.starts:
            self._stats.source_changes += 1
        self.starts += 1
        self._signal, self._has_audio, self.lost = signal, has_audio, 0
        self.pending.append(Start(codec, signal, has_audio, self.frame_rate, self.expects_late))

    def change_codec(self, codec: str) -> None:
        self.start(codec, self._signal, self._has_audio)

    def gap(self, packets: int) -> None:
        self.lost += packets

    def doubt(self) -> None:
        """A packet may be missing here, or none."""
        self._doubted = True

    def unit(self, data: bytes, timestamp: int | None, arrival: float, cut: bool = False, marked: bool = False) -> None:
        self.pending.append(Unit(data, timestamp, arrival, self._gap, cut, marked))
        self.lost, self._doubted = 0, False

    def empty_unit(self, timestamp: int | None, arrival: float, marked: bool) -> None:
        """An empty unit, for data whose start was lost. It leaves the gap open for the next unit too."""
        self.pending.append(Unit(b"", timestamp, arrival, self._signal.gap(max(1, self.lost)), marked=marked))
        self.lost = 1

    def offer(self, data: bytes, timestamp: int | None, arrival: float) -> None:
        self.pending.append(Unit(data, timestamp, arrival, self._gap, provisional=True))

    @property
    def _gap(self) -> Gap:
        return Gap(0, self._signal.gap(1).most) if self._doubted and not self.lost else self._signal.gap(self.lost)

    def checkpoint(self) -> int:
        self._checkpoints += 1
        self.pending.append(Checkpoint(self._checkpoints))
        return self._checkpoints

    @contextmanager
    def again(self, lost: int) -> Iterator[list[Event]]:
        """Collect apart the events of packets that have been depacketised before, and count their faults no more."""
        stats, earlier = self._stats, self.pending
        faults = stats.packets_malformed, stats.packets_duplicate, stats.units_oversized, stats.ts_errors.copy()
        self.pending, self.lost = [], lost
        try:
            yield self.pending
        finally:
            self.pending = earlier
            stats.packets_malformed, stats.packets_duplicate, stats.units_oversized, stats.ts_errors = faults

    def take(self) -> list[Event]:
        events, self.pending = self.pending, []
        return events
