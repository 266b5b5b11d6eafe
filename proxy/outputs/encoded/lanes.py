"""One stream of a container, and the form that a track's data must take there."""

from typing import Any

import av

from proxy.codecs.libavcodec import owned_packet
from proxy.outputs.content_package import AudioFrame, TrackData
from proxy.outputs.encoded.containers import Container
from proxy.outputs.encoded.templates import (
    aac_config,
    add_copy,
    audio_template,
    listed_template,
    subtitle_template,
    without_adts,
)
from proxy.outputs.encoded.transcode import AacTranscoder
from proxy.units import METADATA


class Lane:
    """Data is copied as it is."""

    def __init__(self, stream: Any, first: TrackData | None = None) -> None:
        self.stream = stream
        self._kind = first and _kind(first)
        self._last_dts: int | None = None

    def suits(self, data: TrackData) -> bool:
        return _kind(data) == self._kind

    def take(self, data: TrackData) -> list[AudioFrame]:
        return list(data.frames)

    def flush(self) -> list[AudioFrame]:
        return []

    def packet(self, data: bytes, timestamp: float, decode_time: float) -> av.Packet:
        """Muxers refuse a stream whose time stands still, which a coarse time base can make it seem to."""
        packet, time_base = owned_packet(data), self.stream.time_base
        pts, dts = (round(time * time_base.denominator / time_base.numerator) for time in (timestamp, decode_time))
        self._last_dts = dts = dts if self._last_dts is None else max(dts, self._last_dts + 1)
        packet.stream, packet.time_base, packet.pts, packet.dts = self.stream, time_base, max(pts, dts), dts
        packet.is_keyframe = True
        return packet


class _RawAacLane(Lane):
    """Only a transport stream takes AAC with a header on each frame."""

    def __init__(self, stream: Any, first: TrackData) -> None:
        super().__init__(stream, first)
        stream.codec_context.extradata = aac_config(first.specimen)

    def take(self, data: TrackData) -> list[AudioFrame]:
        return [frame._replace(data=without_adts(frame.data)) for frame in data.frames]


class _TranscodedLane(Lane):
    def __init__(self, transcoder: AacTranscoder, first: TrackData) -> None:
        super().__init__(transcoder.stream, first)
        self._transcoder = transcoder

    def take(self, data: TrackData) -> list[AudioFrame]:
        return [coded for frame in data.frames for coded in self._transcoder.convert(frame)]

    def flush(self) -> list[AudioFrame]:
        return self._transcoder.flush()


def _kind(data: TrackData) -> object:
    return data.audio_format or data.track.codec


def track_lane(output: Any, container: Container, data: TrackData) -> Lane:
    """Add a stream for the track to libavformat's `output`."""
    listed, audio, is_ts = listed_template(data.track), data.audio_format, container.muxer == "mpegts"
    lane: Lane
    if data.track.codec in METADATA:
        lane = Lane(output.add_data_stream(data.track.codec), data)
    elif audio is None:
        lane = Lane(add_copy(output, subtitle_template(data.track)), data)
    elif audio.codec not in container.audio:
        lane = _TranscodedLane(AacTranscoder(output, audio), data)
    else:
        kind = _RawAacLane if audio.codec == "aac" and not is_ts else Lane
        lane = kind(add_copy(output, audio_template(audio, data.specimen)), data)
        if not (context := lane.stream.codec_context).sample_rate:  # only some frames of LATM say it
            context.sample_rate, context.layout = audio.sample_rate_hz, audio.layout
    if listed is not None:
        lane.stream.disposition = listed.disposition
    if languages := listed is not None and listed.language or data.track.language:
        lane.stream.metadata["language"] = languages if is_ts else languages.partition(",")[0]
    return lane
