"""Describes copied tracks to a muxer. PyAV takes such a description only from a stream that libavformat has read."""

import io
from dataclasses import replace
from typing import Any

import av

from proxy.outputs.content_package import AudioFormat
from proxy.transport.ts.tables import tables_for
from proxy.units import Track

_DEMUXERS = {"mp2": "mp3", "aac_latm": "loas", "pcm_alaw": "alaw", "pcm_mulaw": "mulaw"}
_SUBTITLE_TAGS = {"dvb_subtitle": 0x59, "dvb_teletext": 0x56}
_PROBED_FRAMES = 8  # a parser gives up a frame only when it has seen the next


def audio_template(audio: AudioFormat, specimen: bytes) -> Any:
    options = {"sample_rate": str(audio.sample_rate_hz), "ch_layout": audio.layout}
    source = io.BytesIO(specimen * _PROBED_FRAMES)
    demuxer = _DEMUXERS.get(audio.codec, audio.codec)
    return av.open(source, "r", demuxer, container_options=options).streams.audio[0]


def listed_template(track: Track) -> Any:
    """What a transport stream's table says of the track: languages, audience, subtitle pages. None for other tracks."""
    if not track.table_entry:
        return None
    source = av.open(io.BytesIO(tables_for(track.table_entry)), "r", "mpegts", metadata_errors="replace")
    return next(iter(source.streams), None)


def subtitle_template(track: Track) -> Any:
    """A table entry that libavformat takes for something else gives way to one that says no more than the codec."""
    listed = listed_template(track)
    is_bitmap = listed is not None and getattr(listed.codec_context, "name", "") == "dvbsub"
    if listed is not None and listed.type == "subtitle" and is_bitmap == (track.codec == "dvb_subtitle"):
        return listed
    return listed_template(replace(track, table_entry=bytes([6, 0, 0, 0, 0, _SUBTITLE_TAGS[track.codec], 0])))


def aac_config(adts: bytes) -> bytes:
    """The AudioSpecificConfig that an ADTS header stands for (ISO/IEC 14496-3, 1.6.2.1 and 1.A.2.2)."""
    profile, frequency_index, channels = adts[2] >> 6, adts[2] >> 2 & 15, int.from_bytes(adts[2:4]) >> 6 & 7
    return ((profile + 1) << 11 | frequency_index << 7 | channels << 3).to_bytes(2)


def without_adts(frame: bytes) -> bytes:
    protection_absent = frame[1] & 1
    return frame[7 if protection_absent else 9 :]


def add_copy(container: Any, template: Any) -> Any:
    if template.codec_context is not None:
        return container.add_stream_from_template(template, opaque=True)
    stream = container.add_mux_stream("dvb_teletext")  # has no decoder here, and only a filter copies such a stream
    av.BitStreamFilterContext("null", template, stream)
    return stream
