"""Counting from many writer threads."""

import threading
import time

from metrics.output import OutputStats


class Meter:
    """One output's share of a stream's statistics."""

    _lock = threading.Lock()  # one for all, since a stream's outputs add to the same fields

    def __init__(self, stats: OutputStats, name: str) -> None:
        self.stats, self.name = stats, name
        with self._lock:
            for by_output in (stats.frames_written, stats.bytes_written, stats.queue_frames, stats.players):
                by_output[name] += 0

    def written(self, size: int, arrival: float | None) -> None:
        """Count a frame. `arrival` is None where it is not on this machine's clock."""
        with self._lock:
            self.stats.frames_written[self.name] += 1
            self.stats.bytes_written[self.name] += size
            if arrival is not None:
                self.stats.latency_seconds.observe(max(0.0, time.monotonic() - arrival))

    def dropped(self, reason: str, frames: int = 1) -> None:
        with self._lock:
            self.stats.frames_dropped[reason] += frames

    def queued(self, change: int) -> None:
        with self._lock:
            self.stats.queue_frames[self.name] += change

    def connected(self, change: int) -> None:
        with self._lock:
            self.stats.players[self.name] += change


class EncoderMeter(Meter):
    """An encoder is no output: only its drops are counted, under a reason of their own."""

    def __init__(self, stats: OutputStats, encoder: str) -> None:
        super().__init__(OutputStats(), f"encoder {encoder}")
        self._real = stats

    def dropped(self, reason: str, frames: int = 1) -> None:
        with self._lock:
            self._real.frames_dropped["encoder"] += frames
