"""What reached the outputs."""

from collections import Counter
from dataclasses import dataclass

from metrics.fields import Histogram, counter, gauge, histogram


@dataclass
class OutputStats:
    frames_written: Counter[str] = counter(
        "output_frames_total", "Frames written, by output; a TCP output counts each player's.", "output"
    )
    bytes_written: Counter[str] = counter("output_bytes_total", "Bytes written, by output.", "output")
    frames_dropped: Counter[str] = counter(
        "output_frames_dropped_total",
        "Frames that an output did not take, by reason.",
        "reason",
        ("slow", "closed", "unreachable", "encoder"),
    )
    queue_frames: Counter[str] = gauge("output_queue_frames", "Frames waiting to be written, by output.", "output")
    players: Counter[str] = gauge("output_players", "Files or players being written to, by output.", "output")
    audio_frames_dropped: int = counter(
        "output_audio_frames_dropped_total", "Audio frames that were damaged or had no place beside the video."
    )
    audio_silenced_seconds: float = counter(
        "output_audio_silenced_seconds_total", "Play time of the silence that was written in place of missing audio."
    )
    recording_bytes: int = counter("recording_bytes_total", "Bytes written to the capture of --record.")
    recording_packets_dropped: Counter[str] = counter(
        "recording_packets_dropped_total",
        "Datagrams that are missing from that capture, by reason.",
        "reason",
        ("slow", "error", "size"),
    )
    segments_removed: int = counter("segments_removed_total", "Old segments removed to keep a recording to its size.")
    pacing_seconds: float = gauge("pacing_delay_seconds", "How long the latest frame was held to leave evenly.")
    latency_seconds: Histogram = histogram("latency_seconds", "From a frame's last packet to its last byte written.")
