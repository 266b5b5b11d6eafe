"""A file's pictures as they were coded, for sending without a new encoding."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import av
from av.bitstream import BitStreamFilterContext

from proxy.loss.coded import CLOCK_HZ, AccessUnit, CodedVideo
from proxy.loss.source import frame_rate

# Each filter gives start codes, and puts the headers that the container keeps aside in front of key pictures.
_FILTERS = {"h264": "h264_mp4toannexb", "hevc": "hevc_mp4toannexb", "mpeg2video": "dump_extra"}
CODECS = tuple(_FILTERS)
_WITHOUT_DISPLAY_TIMES = {"h264", "hevc", "mpegvideo", "mpeg", "avi"}  # FFmpeg's names of containers


def can_copy(stream: av.VideoStream) -> bool:
    """RTP and transport streams need each picture's display time, which some files leave to the decoder."""
    untimed = stream.container.format.name in _WITHOUT_DISPLAY_TIMES and stream.codec_context.has_b_frames
    return stream.codec_context.codec.canonical_name in _FILTERS and not untimed


def copy_video(stream: av.VideoStream) -> CodedVideo:
    context = stream.codec_context
    return CodedVideo(context.codec.canonical_name, context.width, context.height, frame_rate(stream), _copy(stream))


def _copy(stream: av.VideoStream) -> Iterator[AccessUnit]:
    assert isinstance(stream.container, av.container.InputContainer) and stream.time_base
    start_codes = BitStreamFilterContext(_FILTERS[stream.codec_context.codec.canonical_name], stream)
    period, tick = round(CLOCK_HZ / frame_rate(stream)), stream.time_base * CLOCK_HZ
    origin = CLOCK_HZ - round((stream.start_time or 0) * tick)
    timed = stream.container.format.name not in _WITHOUT_DISPLAY_TIMES
    dts = CLOCK_HZ - period * (stream.codec_context.reorder_depth + 1)
    for stored in stream.container.demux(stream):
        for packet in start_codes.filter(stored) if stored.size else ():
            # Decoding times must rise; Matroska has none for its first pictures.
            dts = max(dts + 1, origin + round(packet.dts * tick)) if timed and packet.dts is not None else dts + period
            pts = max(dts, origin + round(packet.pts * tick)) if timed and packet.pts is not None else dts
            yield AccessUnit(bytes(packet), pts, dts, packet.is_keyframe)


def repeated(video: CodedVideo, again: Callable[[], Iterator[AccessUnit]]) -> CodedVideo:
    """The video, then the pictures of `again` over and over, on one running clock."""

    def pictures() -> Iterator[AccessUnit]:
        period, offset, turn = round(CLOCK_HZ / video.rate), 0, iter(video.pictures)
        while (first := next(turn, None)) is not None:
            last = first
            for last in chain([first], turn):
                yield last._replace(pts=last.pts + offset, dts=last.dts + offset)
            offset, turn = offset + last.dts - first.dts + period, again()

    return replace(video, pictures=pictures())
