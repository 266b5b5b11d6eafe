"""The proxy: one sub-package for each stage between the network and the player.

The names in `__all__` are the public API. They load on first use, so that the command starts quickly.
"""

TYPE_CHECKING = False  # importing `typing` would take long enough for a Ctrl-C to find no handler
if TYPE_CHECKING:
    from typing import Any

    from proxy.api import FrameStream, open_stream
    from proxy.errors import MendcastError, UsageError
    from proxy.frame import FieldOrder, Frame, FrameState, VideoFormat

__all__ = [
    "FieldOrder",
    "Frame",
    "FrameState",
    "FrameStream",
    "MendcastError",
    "UsageError",
    "VideoFormat",
    "open_stream",
]


def __getattr__(name: str) -> "Any":
    import importlib

    if name in __all__:
        for module in ("errors", "frame", "api"):
            if found := getattr(importlib.import_module(f"proxy.{module}"), name, None):
                return found
    raise AttributeError(f"module 'proxy' has no attribute {name!r}")
