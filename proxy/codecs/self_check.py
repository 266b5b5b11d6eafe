"""Checks at start-up the one thing that all repair rests on, and that neither FFmpeg nor PyAV promises."""

from fractions import Fraction
from functools import cache
from typing import Any

import av
import numpy as np

from proxy.codecs.libavcodec import open_decoder, plane_views
from proxy.errors import MendcastError

_SIDE = 32
_SENT, _PAINTED = 60, 200


@cache
def check_write_through() -> None:
    """Paint a decoded picture, and see the paint in the next, which is coded as a copy of it."""
    first, second = _still_stream()
    decoder = open_decoder("mpeg2video", native_concealment=False, flags="+low_delay")
    luma = plane_views(decoder.decode(first)[0])[0]
    if luma.flags.writeable:
        luma[:] = _PAINTED
    if plane_views(decoder.decode(second)[0])[0].mean() < (_SENT + _PAINTED) / 2:
        raise MendcastError(
            f"PyAV {av.__version__} does not share its frames with the decoder, so they cannot be repaired; "
            "install PyAV's own wheel, version 18 or 19"
        )


def _still_stream() -> list[av.Packet]:
    encoder: Any = av.CodecContext.create("mpeg2video", "w")
    encoder.width = encoder.height = _SIDE
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 25), 1
    packets = []
    for index in range(2):
        frame = av.VideoFrame.from_ndarray(np.full((_SIDE * 3 // 2, _SIDE), _SENT, np.uint8), "yuv420p")
        frame.pts = index
        packets += encoder.encode(frame)
    return packets + encoder.encode(None)
