"""A coded frame of silence, to stand in for lost audio.

Players take their time from the sound that they have played, so a gap would put them out of sync for seconds.
"""

import io
from typing import Any

import av
import numpy as np

from proxy.outputs.content_package import AudioFormat
from proxy.outputs.sound.g711 import SILENT_SAMPLES

_AAC_MUXERS = {"aac": "adts", "aac_latm": "latm"}
_AAC_SAMPLES = 1024  # at the core's sample rate, which is half of what HE-AAC decodes to
_MUXER_OPTIONS = {"mp3": {"write_xing": "0", "id3v2_version": "0"}, "aac_latm": {"smc-interval": "1"}}


def silent_frame(audio: AudioFormat, duration: float) -> bytes | None:
    """None where libavcodec cannot encode a frame of this kind and length."""
    if audio.codec in SILENT_SAMPLES:
        return SILENT_SAMPLES[audio.codec] * round(duration * audio.sample_rate_hz) * audio.channels
    is_aac = audio.codec in _AAC_MUXERS
    rate_hz = round(_AAC_SAMPLES / duration) if is_aac else audio.sample_rate_hz
    output = io.BytesIO()
    options = {"flush_packets": "1", **_MUXER_OPTIONS.get(audio.codec, {})}
    try:
        with av.open(output, "w", _AAC_MUXERS.get(audio.codec, audio.codec), options=options) as muxer:
            stream: Any = muxer.add_stream("aac" if is_aac else audio.codec, rate_hz, layout=audio.layout)
            stream.codec_context.flags |= av.codec.context.Flags.bitexact  # or AAC frames carry the encoder's name
            if audio.codec == "mp3":
                stream.codec_context.options = {"reservoir": "0"}  # each frame must stand alone
            samples = av.AudioFrame.from_ndarray(np.zeros((1, 8192 * audio.channels), np.int16), "s16", audio.layout)
            samples.sample_rate = rate_hz
            muxer.mux(stream.encode(samples)[:1])
            if abs(stream.codec_context.frame_size / rate_hz - duration) > 1e-6:
                return None
            return output.getvalue() or None
    except (av.FFmpegError, ValueError):
        return None
