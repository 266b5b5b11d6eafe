"""A file output as a series of files, each of which begins with a key frame and plays by itself."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.sinks.base import Sink
from proxy.recording.segments import Cutting, Segments, unix_time

_JITTER_SECONDS = 1.0


class _Segment(NamedTuple):
    path: Path
    sink: Sink
    first: Frame


class SegmentedSink(Sink):
    recording = True

    def __init__(
        self, path: Path, cutting: Cutting, stats: OutputStats, live: bool, open_file: Callable[[Path], Sink]
    ) -> None:
        self._cutting, self._live, self._open_file = cutting, live, open_file
        self._segments = Segments(path, cutting, stats)
        self._segment: _Segment | None = None
        self._size = 0

    def load(self, package: ContentPackage) -> int:
        frame = package.frame
        if self._segment is None or package.key and self._has_ended(self._segment.first, frame):
            self.close()
            path = self._segments.create(unix_time(frame.arrival, self._live, frame.timestamp))
            self._segment, self._size = _Segment(path, self._open_file(path), frame), 0
        self._segments.make_room(self._size + package.size)
        size = self._segment.sink.load(package)
        self._size += size
        return size

    def pump(self, limit_seconds: float) -> bool:
        assert self._segment is not None
        done = self._segment.sink.pump(limit_seconds)
        self._measure(self._segment.path)
        return done

    def close(self) -> None:
        segment, self._segment = self._segment, None
        if segment is not None:
            segment.sink.close()
            self._measure(segment.path)

    def _has_ended(self, first: Frame, frame: Frame) -> bool:
        """The output's clock leaves out a long outage, after which the segment's name would mislead."""
        played = frame.timestamp - first.timestamp + 0.5 / frame.format.rate
        seconds = max(played, frame.arrival - first.arrival - _JITTER_SECONDS)
        return frame.format != first.format or self._cutting.is_due(seconds, self._size)

    def _measure(self, path: Path) -> None:
        """A muxer adds to its packages, and holds some back."""
        with suppress(FileNotFoundError):  # it has been moved away
            self._size = max(self._size, path.stat().st_size)
        self._segments.make_room(self._size)
