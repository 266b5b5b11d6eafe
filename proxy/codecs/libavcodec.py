"""libavcodec, set up so that its reference pictures can be repaired from outside."""

from typing import Any, cast

import av
import numpy as np

_PADDING = bytes(64)


def open_decoder(name: str, native_concealment: bool, flags: str = "", threads: int = 1) -> av.VideoCodecContext:
    """Damaged pictures shown, nothing cropped, and no concealment unless asked for.

    Threads share a picture's slices, never its frames: a repair must be finished before the next picture begins.
    """
    decoder: Any = av.CodecContext.create(name, "r")
    decoder.thread_type = "SLICE"
    decoder.thread_count = 1 if native_concealment else threads  # slice threads turn its concealment off
    options = {"flags": "+output_corrupt" + flags, "flags2": "+showall+ignorecrop", "apply_cropping": "0"}
    decoder.options = options if native_concealment else {**options, "ec": "0"}
    return decoder


def padded_packet(data: bytes) -> av.Packet:
    """libavcodec reads past a packet's end, and PyAV adds nothing there."""
    return av.Packet(data + _PADDING)


def owned_packet(data: bytes) -> av.Packet:
    """A padded copy in FFmpeg's own memory, which its threads can free without the GIL."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def plane_views(frame: av.VideoFrame, size: tuple[int, int] | None = None) -> tuple[np.ndarray, ...]:
    """Arrays over the frame's own memory, which they keep alive. `size` narrows them to a luma width and height."""
    sample = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else np.uint16)
    views = []
    for plane in frame.planes:
        rows = np.frombuffer(cast(Any, plane), sample).reshape(plane.height, plane.line_size // sample.itemsize)
        width, height = plane.width, plane.height
        if size is not None:
            width, height = -(-size[0] * width // frame.width), -(-size[1] * height // frame.height)
        views.append(rows[:height, :width])
    return tuple(views)
