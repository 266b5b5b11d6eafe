"""G.711 has no frames, and cameras send any amount at a time. It is cut into frames of one length."""

import av

from proxy.outputs.content_package import AudioFormat
from proxy.outputs.sound.parser import TimedAudio
from proxy.units import CLOCK_HZ, Audio, Track

SILENT_SAMPLES = {"pcm_alaw": b"\xd5", "pcm_mulaw": b"\xff"}
_FRAMES_PER_SECOND = 50


class G711Parser:
    def __init__(self, track: Track) -> None:
        self.codec = track.codec
        layout = av.AudioLayout(f"{track.channels}c").name
        self.format = AudioFormat(track.codec, track.sample_rate_hz, track.channels, layout)
        self._bytes_per_second = track.sample_rate_hz * track.channels
        self._size = track.sample_rate_hz // _FRAMES_PER_SECOND * track.channels
        self.first_frame = SILENT_SAMPLES[track.codec] * self._size
        self._rest = b""
        self._clock = 0.0  # when the rest begins

    def split(self, audio: Audio) -> tuple[list[TimedAudio], int]:
        """As `AudioParser.split`. Timestamps that only jitter are passed over, as some cameras' do."""
        duration, unusable = self._size / self._bytes_per_second, 0
        expected = self._clock + len(self._rest) / self._bytes_per_second
        if audio.timestamp is not None and abs(audio.timestamp / CLOCK_HZ - expected) > duration / 2:
            self._clock, self._rest, unusable = audio.timestamp / CLOCK_HZ, b"", int(bool(self._rest))
        data = self._rest + audio.data
        count = len(data) // self._size
        pieces = [data[index * self._size : (index + 1) * self._size] for index in range(count)]
        frames = [TimedAudio(piece, self._clock + index * duration, duration) for index, piece in enumerate(pieces)]
        self._rest, self._clock = data[count * self._size :], self._clock + count * duration
        return frames, unusable
