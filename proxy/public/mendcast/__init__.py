"""Video from a lossy network, repaired: the public API.

    with mendcast.open_stream("rtp://0.0.0.0:5004") as stream:
        for frame in stream:
            image = frame.to_bgr()

This folder is installed at the top level, beside the packages that do the work.
"""

from importlib.metadata import version

from conceal.canvas import Canvas
from conceal.halves import SpatialMethod, TemporalMethod
from conceal.method import Effort, Method
from conceal.motion import Motion
from conceal.picture import Picture, Syntax
from conceal.registry import create
from proxy.api import FrameStream, open_stream
from proxy.errors import MendcastError, UsageError
from proxy.frame import FieldOrder, Frame, FrameState, VideoFormat

__version__ = version("mendcast")

__all__ = [
    "Canvas",
    "Effort",
    "FieldOrder",
    "Frame",
    "FrameState",
    "FrameStream",
    "MendcastError",
    "Method",
    "Motion",
    "Picture",
    "SpatialMethod",
    "Syntax",
    "TemporalMethod",
    "UsageError",
    "VideoFormat",
    "create",
    "open_stream",
]
