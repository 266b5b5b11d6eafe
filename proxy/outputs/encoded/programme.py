"""Joins each coded picture with the audio of every track, and the subtitles, that play during it."""

from collections import deque
from dataclasses import replace

from metrics.output import OutputStats
from proxy.outputs.content_package import ContentPackage, TrackData
from proxy.outputs.encoded.subtitles import SubtitleQueue
from proxy.outputs.sound.soundtrack import Soundtrack
from proxy.units import Audio, Track


class _AudioQueue:
    def __init__(self, stats: OutputStats, waiting: deque[ContentPackage]) -> None:
        self.soundtrack = Soundtrack(stats)
        self.ready = deque(each for package in waiting for each in self.soundtrack.add_frame(package.frame))
        self.left_out = False  # no sound came while the first pictures waited for it


class Programme:
    """A picture leaves when every audio track has come as far as its end, or has been waited for long enough."""

    def __init__(self, stats: OutputStats) -> None:
        self._stats = stats
        self._tracks: tuple[Track, ...] = ()
        self._audio: dict[Track, _AudioQueue] = {}
        self._subtitles: dict[Track, SubtitleQueue] = {}
        self._waiting: deque[ContentPackage] = deque()

    def announce(self, tracks: tuple[Track, ...]) -> list[ContentPackage]:
        self._tracks = tracks
        self._audio = {
            track: self._audio.get(track) or _AudioQueue(self._stats, self._waiting)
            for track in tracks
            if track.is_audio
        }
        self._subtitles = {
            track: self._subtitles.get(track) or SubtitleQueue(track) for track in tracks if not track.is_audio
        }
        return self._release()

    def add(self, audio: Audio) -> list[ContentPackage]:
        if audio.track in self._subtitles:
            self._subtitles[audio.track].add(audio)
        elif audio.track in self._audio:
            if self._audio[audio.track].left_out:
                self._audio[audio.track] = _AudioQueue(self._stats, self._waiting)
            queue = self._audio[audio.track]
            queue.ready += queue.soundtrack.add_audio(audio)
        return self._release()

    def add_picture(self, package: ContentPackage) -> list[ContentPackage]:
        self._waiting.append(package)
        for queue in self._audio.values():
            queue.ready += queue.soundtrack.add_frame(package.frame)
        return self._release()

    def flush(self) -> list[ContentPackage]:
        for queue in self._audio.values():
            queue.ready += queue.soundtrack.flush()
        return self._release()

    def _release(self) -> list[ContentPackage]:
        packages = []
        while self._waiting and all(queue.ready for queue in self._audio.values()):
            package = self._waiting.popleft()
            wait = max((queue.ready[0].sound_wait_seconds for queue in self._audio.values()), default=0.0)
            found = (self._data_of(track, package) for track in self._tracks)
            packages.append(replace(package, tracks=tuple(data for data in found if data), sound_wait_seconds=wait))
        return packages

    def _data_of(self, track: Track, package: ContentPackage) -> TrackData | None:
        if track in self._subtitles:
            return TrackData(track, None, self._subtitles[track].take(package.frame))
        queue = self._audio[track]
        sound = queue.ready.popleft()
        queue.left_out = sound.audio_format is None
        return None if queue.left_out else TrackData(track, sound.audio_format, sound.audio, queue.soundtrack.specimen)
