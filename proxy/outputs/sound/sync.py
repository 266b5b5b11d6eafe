"""Moves audio from the sender's clock to the output's, by the same offset as the video around it.

When the sender's clock jumps, the offset changes. Each offset holds for a segment of output time, and audio may meet
the jump before the video does or after it.
"""

import math
from collections import deque
from dataclasses import dataclass

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.sound.parser import TimedAudio
from proxy.rate import crawls
from proxy.units import CLOCK_HZ

SLACK_SECONDS = 0.005  # timestamps are rounded
_MAX_SEGMENTS = 128
_MAX_AUDIO_FRAMES = 512  # about ten seconds
_STRAY_SECONDS = 3.0  # audio that has found no place while this much video passed never will


def end_of(frame: Frame) -> float:
    return frame.timestamp + frame.format.rate.denominator / frame.format.rate.numerator


@dataclass
class _Segment:
    offset: float  # output time minus the sender's
    start: float
    end: float


class AvSync:
    def __init__(self, stats: OutputStats) -> None:
        self.placed: deque[TimedAudio] = deque()  # on the output's clock, in order; the caller takes them
        self.audio_end = -math.inf  # nothing more is placed before this
        self.video_time = 0.0
        self.video_crawls = False  # its timestamps are no clock, so a muxer has put it far ahead of its audio
        self._stats = stats
        self._stamp: int | None = None  # the last frame's, as sent
        self._segments: deque[_Segment] = deque(maxlen=_MAX_SEGMENTS)
        self._unplaced: deque[tuple[TimedAudio, float]] = deque()  # each with the video's time when it came

    def add_frame(self, frame: Frame) -> None:
        self.video_time = frame.timestamp
        if self._segments:
            self._segments[-1].end = end_of(frame)
        self.video_crawls, self._stamp = crawls(self._stamp, frame.source_timestamp), frame.source_timestamp
        if frame.source_timestamp is not None and not self.video_crawls:
            offset = frame.timestamp - frame.source_timestamp / CLOCK_HZ
            if not self._segments or abs(self._segments[-1].offset - offset) > SLACK_SECONDS:
                if self._segments:
                    self._segments[-1].end = frame.timestamp
                self._segments.append(_Segment(offset, frame.timestamp, end_of(frame)))
        self._place()

    def add_audio(self, frames: list[TimedAudio]) -> None:
        self._unplaced.extend((frame, self.video_time) for frame in frames)
        self._place()

    def _place(self) -> None:
        while len(self._segments) > 1 and self._segments[0].end < self.audio_end - _STRAY_SECONDS:
            self._segments.popleft()
        while self._unplaced:
            audio, came = self._unplaced[0]
            if (start := self._output_time(audio)) is not None:
                self.placed.append(audio._replace(start=start))
                self.audio_end = start + audio.duration
            elif self._is_stray(came):
                self._stats.audio_frames_dropped += 1
            else:
                break
            self._unplaced.popleft()

    def _output_time(self, audio: TimedAudio) -> float | None:
        """The earliest time after the audio so far at which the video had this audio's timestamp."""
        earliest = self.audio_end - audio.duration / 2
        for segment in self._segments:
            start = audio.start + segment.offset
            if max(segment.start - audio.duration, earliest) <= start < segment.end:
                return start
        return None

    def _is_stray(self, came: float) -> bool:
        """Audio without a place may be ahead of the video, or past a jump that the video has yet to show."""
        if len(self._unplaced) > _MAX_AUDIO_FRAMES or self.video_time - came > _STRAY_SECONDS:
            return True
        # Audio is in order: if some that came later has its place, the oldest has missed its own.
        return any(self._output_time(later) is not None for later, _ in self._unplaced)
