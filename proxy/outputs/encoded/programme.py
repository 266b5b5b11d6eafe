"""Joins each encoded picture with the audio of every track, and the subtitles and metadata, that play during it.

Sound is paired with frames as they enter the encoder, so it does not matter how long that keeps them. The sound of a
frame that the encoder never got goes with the next.
"""

from collections import deque
from dataclasses import replace

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.content_package import ContentPackage, TrackData
from proxy.outputs.encoded.timed import TimedQueue
from proxy.outputs.sound.soundtrack import Soundtrack
from proxy.units import Audio, Track

_MOST_IN_ENCODER = 2048  # frames; more than its queue and the longest look-ahead


class _AudioQueue:
    def __init__(self, stats: OutputStats, waiting: deque[Frame]) -> None:
        self.soundtrack = Soundtrack(stats)
        self.ready = deque(package for frame in waiting for package in self.soundtrack.add_frame(frame))
        self.left_out = False  # no sound came while the first frames waited for it


class Programme:
    """A picture leaves when every audio track has come as far as its end, or has been waited for long enough."""

    def __init__(self, stats: OutputStats) -> None:
        self._stats = stats
        self._tracks: tuple[Track, ...] = ()
        self._audio: dict[Track, _AudioQueue] = {}
        self._timed: dict[Track, TimedQueue] = {}
        self._waiting: deque[Frame] = deque()  # for their sound
        self._sounded: deque[ContentPackage] = deque(maxlen=_MOST_IN_ENCODER)  # these wait for their pictures
        self._pictures: deque[ContentPackage] = deque()

    def announce(self, tracks: tuple[Track, ...]) -> list[ContentPackage]:
        audio, others = [each for each in tracks if each.is_audio], [each for each in tracks if not each.is_audio]
        self._tracks = tracks
        self._audio = {track: self._audio.get(track) or _AudioQueue(self._stats, self._waiting) for track in audio}
        self._timed = {track: self._timed.get(track) or TimedQueue(track) for track in others}
        return self._release()

    def add_audio(self, audio: Audio) -> list[ContentPackage]:
        if audio.track in self._timed:
            self._timed[audio.track].add(audio)
        elif audio.track in self._audio:
            if self._audio[audio.track].left_out:
                self._audio[audio.track] = _AudioQueue(self._stats, self._waiting)
            queue = self._audio[audio.track]
            queue.ready += queue.soundtrack.add_audio(audio)
        return self._release()

    def add_frame(self, frame: Frame) -> list[ContentPackage]:
        self._waiting.append(frame := replace(frame, planes=(), original=None))
        for queue in self._audio.values():
            queue.ready += queue.soundtrack.add_frame(frame)
        return self._release()

    def add_picture(self, package: ContentPackage) -> list[ContentPackage]:
        self._pictures.append(package)
        return self._release()

    def flush(self) -> list[ContentPackage]:
        for queue in self._audio.values():
            queue.ready += queue.soundtrack.flush()
        return self._release()

    def _release(self) -> list[ContentPackage]:
        while self._waiting and all(queue.ready for queue in self._audio.values()):
            frame = self._waiting.popleft()
            wait = max((queue.ready[0].sound_wait_seconds for queue in self._audio.values()), default=0.0)
            tracks = tuple(data for track in self._tracks if (data := self._data_of(track, frame)))
            self._sounded.append(ContentPackage(frame, sound_wait_seconds=wait, tracks=tracks))
        packages = []
        while (
            self._pictures and self._sounded and self._sounded[-1].frame.timestamp >= self._pictures[0].frame.timestamp
        ):
            package, sounds = self._pictures.popleft(), []
            while self._sounded and self._sounded[0].frame.timestamp <= package.frame.timestamp:
                sounds.append(self._sounded.popleft())
            if sounds:  # or the frame was sent before this programme began
                packages.append(
                    replace(sounds[-1], frame=package.frame, picture=package.picture, tracks=_joined(sounds))
                )
        return packages

    def _data_of(self, track: Track, frame: Frame) -> TrackData | None:
        if track in self._timed:
            return TrackData(track, None, self._timed[track].take(frame))
        queue = self._audio[track]
        sound = queue.ready.popleft()
        queue.left_out = sound.audio_format is None
        return None if queue.left_out else TrackData(track, sound.audio_format, sound.audio, queue.soundtrack.specimen)


def _joined(packages: list[ContentPackage]) -> tuple[TrackData, ...]:
    """The last one's tracks, with all that any of them has for these."""
    everything = [data for package in packages for data in package.tracks]
    return tuple(
        last._replace(frames=tuple(frame for data in everything if data.track == last.track for frame in data.frames))
        for last in packages[-1].tracks
    )
