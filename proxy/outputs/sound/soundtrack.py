"""Pairs each frame with the audio that plays during it, and fills gaps in the audio with silence.

A transport stream sends a picture well before its sound, and a player cannot buffer much raw video, so frames wait
here until their audio has come.
"""

import logging
from collections import deque
from enum import Enum, auto

from conceal.lazy import lazy
from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.content_package import AudioFormat, AudioFrame, ContentPackage
from proxy.outputs.sound.choice import COPIED_AUDIO
from proxy.outputs.sound.framing import FRAME_SIZES, true_codec
from proxy.outputs.sound.g711 import SILENT_SAMPLES, G711Parser
from proxy.outputs.sound.parser import AudioParser
from proxy.outputs.sound.silence import silent_frame
from proxy.outputs.sound.sync import SLACK_SECONDS, AvSync, end_of
from proxy.units import Audio, Track

log = logging.getLogger(__name__)

MAX_WAIT_SECONDS = 1.5  # H.222.0 lets video come a second early, and audio is sent in packets of up to 0.7 s
_MAX_FRAMES = 128
_LONGEST_SILENCE_SECONDS = 15.0  # with one frame; a longer pause in both sound and video stays a gap


class _Streams(Enum):
    """What the output carries. The first package that leaves settles it."""

    PROBING = auto()  # no audio frame has been found yet
    PREROLL = auto()  # one has, and no package has left
    VIDEO_AND_AUDIO = auto()
    VIDEO_ONLY = auto()


class Soundtrack:
    def __init__(self, stats: OutputStats) -> None:
        self.expected = True  # whether the first frames should wait to see if there is audio
        self._stats = stats
        self._parser: AudioParser | G711Parser | None = None
        self._declared = ""  # the codec that the sender announced
        self._sync = AvSync(stats)
        self._format: AudioFormat | None = None
        self._frames: deque[Frame] = deque()
        self._state = _Streams.PROBING
        self._sound_end = 0.0  # of the audio and silence that has left
        self._duration = 0.0  # of an audio frame
        self._warned = False

    @property
    def specimen(self) -> bytes:
        return self._parser.first_frame if self._parser else b""

    def add_frame(self, frame: Frame) -> list[ContentPackage]:
        self._frames.append(frame)
        self._sync.add_frame(frame)
        return self._release()

    def add_audio(self, audio: Audio) -> list[ContentPackage]:
        if self._state is _Streams.PROBING and audio.codec in FRAME_SIZES:
            self._declared, codec = audio.codec, true_codec(audio.codec, audio.data)
            if self._parser is None or self._parser.codec != codec:
                self._parser = AudioParser(codec)
        elif self._state is _Streams.PROBING and audio.codec in SILENT_SAMPLES and audio.codec != self._declared:
            self._declared, self._parser = audio.codec, G711Parser(audio.track or Track(0, audio.codec))
        if self._parser is None or audio.codec != self._declared or self._state is _Streams.VIDEO_ONLY:
            if not self._warned:
                known = audio.codec in COPIED_AUDIO
                reason = "an output keeps the streams that it began with" if known else "its codec is not supported"
                log.warning("leaving out %s audio: %s", audio.codec, reason)
            self._warned = True
            self._stats.audio_frames_dropped += 1
            return []
        frames, unusable = self._parser.split(audio)
        self._stats.audio_frames_dropped += unusable
        if frames and self._state is _Streams.PROBING:
            self._state, self._format, self._duration = _Streams.PREROLL, self._parser.format, frames[0].duration
        self._sync.add_audio(frames)
        return self._release()

    def flush(self) -> list[ContentPackage]:
        return [self._package() for _ in range(len(self._frames))]

    def _release(self) -> list[ContentPackage]:
        packages = []
        while self._frames and self._may_leave(self._frames[0]):
            packages.append(self._package())
        return packages

    def _may_leave(self, frame: Frame) -> bool:
        if self._state is _Streams.VIDEO_ONLY or self._state is _Streams.PROBING and not self.expected:
            return True
        overdue = self._sync.video_time - frame.timestamp >= MAX_WAIT_SECONDS and not self._sync.video_crawls
        waited = overdue or len(self._frames) > _MAX_FRAMES
        return waited or self._sync.audio_end >= end_of(frame) - SLACK_SECONDS

    def _package(self) -> ContentPackage:
        frame, placed, audio = self._frames.popleft(), self._sync.placed, []
        if self._state is _Streams.PROBING:
            self._state = _Streams.VIDEO_ONLY
        elif self._state is _Streams.PREROLL:
            self._state, self._sound_end = _Streams.VIDEO_AND_AUDIO, frame.timestamp
        while placed and placed[0].start < end_of(frame):
            sound = placed.popleft()
            audio += [*self._silence_until(sound.start), AudioFrame(sound.data, sound.start)]
            self._sound_end = sound.start + sound.duration
        if self._format:
            audio += self._silence_until(min(end_of(frame), placed[0].start) if placed else end_of(frame))
            self._sync.audio_end = max(self._sync.audio_end, self._sound_end)
        return ContentPackage(frame, self._format, tuple(audio), self._sync.video_time - frame.timestamp)

    def _silence_until(self, end: float) -> list[AudioFrame]:
        start = max(self._sound_end, end - _LONGEST_SILENCE_SECONDS)
        count = int((end - start + SLACK_SECONDS) / self._duration)
        if count <= 0 or self._silence is None:
            return []
        self._sound_end = start + count * self._duration
        self._stats.audio_silenced_seconds += count * self._duration
        return [AudioFrame(self._silence, start + index * self._duration) for index in range(count)]

    @lazy
    def _silence(self) -> bytes | None:
        return silent_frame(self._format, self._duration) if self._format else None
