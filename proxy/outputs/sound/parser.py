"""PES payloads into single audio frames, each with its time.

A payload holds many frames, and need not begin or end with one. Its timestamp is that of the first frame that
begins in it. Every frame is decoded, only to learn its length and that it is sound.
"""

from typing import Any, NamedTuple

import av

from proxy.outputs.content_package import AudioFormat
from proxy.outputs.sound.framing import FRAME_SIZES, HEADER_BYTES, is_enhanced_ac3, mpeg_layer
from proxy.units import CLOCK_HZ, Audio


class TimedAudio(NamedTuple):
    data: bytes
    start: float  # seconds
    duration: float


class AudioParser:
    def __init__(self, codec: str) -> None:
        self.codec = codec
        self.format: AudioFormat | None = None  # that of the first sound frame
        self.first_frame = b""
        self._frame_size = FRAME_SIZES[codec]
        self._decoder: Any = av.CodecContext.create("dca" if codec == "dts" else codec, "r")
        self._decoder.thread_count = 1
        if codec in ("ac3", "eac3"):  # the MP4 muxer reads their headers, and gives up at a wrong one
            self._decoder.options = {"err_detect": "crccheck+explode"}
        self._rest = b""  # the beginning of a frame
        self._clock: float | None = None  # when the next frame starts
        self._duration = 0.0

    def split(self, audio: Audio) -> tuple[list[TimedAudio], int]:
        """The sound frames that end in this payload, and the number of others."""
        stamp = None if audio.timestamp is None else audio.timestamp / CLOCK_HZ
        frames, unusable = [], 0
        if self._rest and not self._continues(stamp):
            self._rest, unusable = b"", 1
        data, position = self._rest + audio.data, 0
        while (found := self._find(data, position))[1]:
            position, size = found
            if stamp is not None and position >= len(self._rest):
                self._clock, stamp = stamp, None
            frame = self._timed(data[position : position + size])
            frames += [frame] if frame else []
            unusable += frame is None
            position += size
        if stamp is not None and found[0] >= len(self._rest):
            self._clock = stamp
        self._rest = data[found[0] :]
        if audio.cut and self._rest:
            self._rest, unusable = b"", unusable + 1
        return frames, unusable

    def _continues(self, stamp: float | None) -> bool:
        """Whether no payload was lost: the first new frame is then the one after the unfinished one."""
        if stamp is None or self._clock is None or not self._duration:
            return True
        return abs(self._clock + self._duration - stamp) < self._duration / 2

    def _find(self, data: bytes, start: int) -> tuple[int, int]:
        """The next frame's position and size; size 0 if it is not all there."""
        last = len(data) - HEADER_BYTES
        for position in range(start, last + 1):
            size = self._frame_size(data[position : position + HEADER_BYTES])
            if size < HEADER_BYTES:
                continue
            if position + size > last:
                return position, size if position + size <= len(data) else 0
            # Coded data can look like a header, but hardly like two in a row.
            in_step = position == start and self.format is not None
            if in_step or self._frame_size(data[position + size : position + size + HEADER_BYTES]):
                return position, size
        return max(start, last + 1), 0

    def _timed(self, data: bytes) -> TimedAudio | None:
        try:
            decoded = self._decoder.decode(av.Packet(data))
        except av.FFmpegError:
            decoded = []
        if decoded:
            self._duration = sum(part.samples / part.sample_rate for part in decoded)
            self.format = self.format or self._format_of(data, decoded[0])
            self.first_frame = self.first_frame or data
        if self._clock is None:
            return None
        start, self._clock = self._clock, self._clock + self._duration
        return TimedAudio(data, start, self._duration) if decoded else None

    def _format_of(self, data: bytes, decoded: av.AudioFrame) -> AudioFormat:
        """A transport stream does not say which layer its MPEG audio is, and may call either kind of AC-3 the other."""
        codec, header = self.codec, data[:HEADER_BYTES]
        if codec in ("mp2", "mp3"):
            codec = f"mp{mpeg_layer(header)}"
        elif codec in ("ac3", "eac3"):
            codec = "eac3" if is_enhanced_ac3(header) else "ac3"
        return AudioFormat(codec, decoded.sample_rate, len(decoded.layout.channels), decoded.layout.name)
