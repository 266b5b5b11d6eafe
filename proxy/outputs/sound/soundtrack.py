"""Pairs each frame with the audio that plays during it.

A transport stream sends a picture well before its sound, and a player cannot buffer much raw video, so frames wait
here until their audio has come. Audio moves from the sender's clock to the output's by the same offset as the
video around it. When the sender's clock jumps, the offset changes; each offset holds for a span of output time.
Lost audio leaves a gap in the timestamps, and nothing after it moves.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.parcel import AudioFormat, AudioFrame, Parcel
from proxy.outputs.sound.framing import FRAME_SIZES
from proxy.outputs.sound.splitter import SourceFrame, Splitter
from proxy.units import CLOCK_HZ, Audio

log = logging.getLogger(__name__)

MAX_WAIT_SECONDS = 1.5  # H.222.0 lets video come a second early, and audio is sent in packets of up to 0.7 s
_MAX_FRAMES = 128
_MAX_AUDIO_FRAMES = 512  # about ten seconds
_STRAY_SECONDS = 3.0  # audio that has found no place while this much video passed never will
_SLACK_SECONDS = 0.005  # timestamps are rounded


@dataclass
class _Span:
    offset: float  # output time minus the sender's
    start: float
    end: float


class Soundtrack:
    def __init__(self, stats: OutputStats) -> None:
        self.expected = True  # whether the first frames should wait to see if there is audio
        self._stats = stats
        self._splitter: Splitter | None = None
        self._format: AudioFormat | None = None
        self._started = False  # a parcel has left, so the format is settled
        self._frames: deque[Frame] = deque()
        self._spans: deque[_Span] = deque(maxlen=_MAX_FRAMES)
        self._unplaced: deque[tuple[SourceFrame, float]] = deque()  # each with the video's time when it came
        self._placed: deque[AudioFrame] = deque()
        self._audio_end = -math.inf
        self._video_time = 0.0

    def add_frame(self, frame: Frame) -> list[Parcel]:
        self._frames.append(frame)
        self._video_time = frame.timestamp
        if frame.source_timestamp is not None:
            self._extend_spans(frame.timestamp - frame.source_timestamp / CLOCK_HZ, frame.timestamp, _end_of(frame))
        elif self._spans:
            self._spans[-1].end = _end_of(frame)
        return self._release()

    def add_audio(self, audio: Audio) -> list[Parcel]:
        if self._splitter is None and not self._started and audio.codec in FRAME_SIZES:
            self._splitter = Splitter(audio.codec)
        if self._splitter is None or audio.codec != self._splitter.codec or (self._started and not self._format):
            if not self._stats.audio_frames_dropped:
                log.warning("leaving out %s audio: an output keeps the streams that it began with", audio.codec)
            self._stats.audio_frames_dropped += 1
            return []
        frames, unusable = self._splitter.split(audio)
        self._stats.audio_frames_dropped += unusable
        self._format = self._splitter.format
        self._unplaced.extend((frame, self._video_time) for frame in frames)
        return self._release()

    def flush(self) -> list[Parcel]:
        return [self._parcel() for _ in range(len(self._frames))]

    def _extend_spans(self, offset: float, start: float, end: float) -> None:
        if self._spans and abs(self._spans[-1].offset - offset) <= _SLACK_SECONDS:
            self._spans[-1].end = end
            return
        if self._spans:
            self._spans[-1].end = start
        self._spans.append(_Span(offset, start, end))

    def _release(self) -> list[Parcel]:
        self._place()
        parcels = []
        while self._frames and self._may_leave(self._frames[0]):
            parcels.append(self._parcel())
        return parcels

    def _may_leave(self, frame: Frame) -> bool:
        if self._format is None and (self._started or not self.expected):
            return True
        waited = self._video_time - frame.timestamp >= MAX_WAIT_SECONDS or len(self._frames) > _MAX_FRAMES
        return waited or self._audio_end >= _end_of(frame) - _SLACK_SECONDS

    def _parcel(self) -> Parcel:
        self._started = True
        frame, audio = self._frames.popleft(), []
        while self._placed and self._placed[0].timestamp < _end_of(frame):
            audio.append(self._placed.popleft())
        return Parcel(frame, self._format, tuple(audio))

    def _place(self) -> None:
        while self._unplaced:
            audio, came = self._unplaced[0]
            timestamp = self._output_time(audio)
            if timestamp is not None:
                self._placed.append(AudioFrame(audio.data, timestamp))
                self._audio_end = timestamp + audio.duration
            elif self._is_stray(audio, came):
                self._stats.audio_frames_dropped += 1
            else:
                break
            self._unplaced.popleft()
        while len(self._placed) > _MAX_AUDIO_FRAMES:
            self._placed.popleft()
            self._stats.audio_frames_dropped += 1

    def _output_time(self, audio: SourceFrame) -> float | None:
        """The earliest time after the audio so far at which the video had this audio's timestamp."""
        earliest = self._audio_end - audio.duration / 2
        for span in self._spans:
            timestamp = audio.start + span.offset
            if max(span.start - audio.duration, earliest) <= timestamp < span.end:
                return timestamp
        return None

    def _is_stray(self, audio: SourceFrame, came: float) -> bool:
        """Audio without a place may be ahead of the video, or past a jump that the video has yet to show."""
        if len(self._unplaced) > _MAX_AUDIO_FRAMES or self._video_time - came > _STRAY_SECONDS:
            return True
        if not self._spans:
            return False
        if not self._started and audio.start + self._spans[0].offset < self._spans[0].start:
            return True  # from before the first picture
        # Audio is in order: if some that came later has its place, this has missed its own.
        later = (self._unplaced[min(step, len(self._unplaced) - 1)][0] for step in (1, 4, 16, 64, _MAX_AUDIO_FRAMES))
        return any(self._output_time(frame) is not None for frame in later)


def _end_of(frame: Frame) -> float:
    return frame.timestamp + frame.format.rate.denominator / frame.format.rate.numerator
