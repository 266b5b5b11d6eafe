"""Audio that a container cannot hold becomes AAC, which all of them can."""

from fractions import Fraction
from typing import Any, cast

import av

from proxy.codecs.libavcodec import owned_packet
from proxy.outputs.content_package import AudioFormat, AudioFrame

_AAC_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_BITS_PER_SAMPLE = 2  # 96 kbit/s for a channel at 48 kHz
_SLIP_SECONDS = 0.02  # between the samples so far and the timestamps, beyond which the timestamps are followed


class AacTranscoder:
    def __init__(self, container: Any, audio: AudioFormat) -> None:
        self._rate_hz = audio.sample_rate_hz if audio.sample_rate_hz in _AAC_RATES_HZ else 48000
        layout = {1: "mono", 2: "stereo", 6: "5.1"}.get(audio.channels, "stereo")
        bit_rate = max(32_000, _BITS_PER_SAMPLE * self._rate_hz) * av.AudioLayout(layout).nb_channels
        self.stream = container.add_stream("aac", self._rate_hz, layout=layout, bit_rate=bit_rate)
        self.stream.codec_context.flags |= av.codec.context.Flags.global_header
        self._decoder: Any = cast(Any, av.CodecContext).create(audio.codec, "r")
        self._decoder.sample_rate, self._decoder.layout = audio.sample_rate_hz, audio.layout
        self._resampler: av.AudioResampler | None = None
        self._input: tuple[str, str, int] | None = None
        self._samples = 0  # given to the encoder
        self._origin: float | None = None  # the time of sample 0

    def convert(self, frame: AudioFrame) -> list[AudioFrame]:
        try:
            decoded = self._decoder.decode(owned_packet(frame.data))
        except av.FFmpegError:
            return []
        origin = frame.timestamp - self._samples / self._rate_hz
        if self._origin is None or abs(origin - self._origin) > _SLIP_SECONDS:
            self._origin = origin
        return [coded for part in decoded for samples in self._resampled(part) for coded in self._encode(samples)]

    def flush(self) -> list[AudioFrame]:
        return self._encode(None) if self._samples else []

    def _resampled(self, part: av.AudioFrame) -> list[av.AudioFrame]:
        """Broadcasters switch between stereo and 5.1, and a resampler takes only one kind of input."""
        kind = part.format.name, part.layout.name, part.sample_rate
        if self._resampler is None or kind != self._input:
            self._resampler, self._input = av.AudioResampler("fltp", self.stream.layout, self._rate_hz), kind
        part.pts = None
        return self._resampler.resample(part)

    def _encode(self, samples: av.AudioFrame | None) -> list[AudioFrame]:
        if samples is not None:
            samples.pts, samples.time_base = self._samples, Fraction(1, self._rate_hz)
            self._samples += samples.samples
        packets = self.stream.codec_context.encode(samples)
        return [AudioFrame(bytes(each), (self._origin or 0.0) + each.pts / self._rate_hz) for each in packets]
