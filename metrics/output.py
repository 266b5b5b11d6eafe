"""What reached the outputs."""

from collections import Counter
from dataclasses import dataclass

from metrics.fields import Histogram, counter, histogram


@dataclass
class OutputStats:
    frames_written: Counter[str] = counter("output_frames_total", "Frames written, by output.", "output")
    latency_seconds: Histogram = histogram("latency_seconds", "From a frame's last packet to its last byte written.")
