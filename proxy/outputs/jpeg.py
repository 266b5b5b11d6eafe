"""A frame as a JPEG of its full size and true shape."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import av
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from proxy.frame import Frame, VideoFormat
from proxy.repair.conform import av_frame, matrix_of

_QUANTISER = "3"  # of 1 to 31; about quality 90 on libjpeg's scale
_MAX_SIDE = 16384


@lru_cache(maxsize=16)
def _reformatter(video: VideoFormat) -> VideoReformatter:
    """Setting one up costs a quarter of a picture. One thread makes them all."""
    return VideoReformatter()


def jpeg(frame: Frame) -> bytes:
    """JPEG has square samples, the full range and BT.601's matrix, whatever the video has."""
    frame = frame.original or frame
    video = frame.format
    picture = _reformatter(video).reformat(
        av_frame(frame.planes, video.pixel_format),
        min(max(round(video.width * (video.sample_aspect or 1)), 2), _MAX_SIDE),
        video.height,
        "yuv420p",
        matrix_of(video),
        Colorspace.ITU601,
        src_color_range=ColorRange.JPEG if video.full_range else ColorRange.MPEG,
        dst_color_range=ColorRange.JPEG,
        threads=1,
    )
    encoder: Any = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = picture.width, picture.height, "yuv420p"
    encoder.color_range, encoder.time_base, encoder.thread_count = ColorRange.JPEG, Fraction(1), 1
    encoder.options = {"qmin": _QUANTISER, "qmax": _QUANTISER, "huffman": "default"}
    return b"".join(map(bytes, encoder.encode(picture) + encoder.encode(None)))
