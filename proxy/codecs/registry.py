"""The codecs by name. Each is imported only when needed, since that loads the compiler."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from proxy.codecs.base import Codec

CODECS = {"h264": "H264Codec", "h265": "H265Codec", "mpeg2": "Mpeg2Codec"}


def codec_class(name: str) -> "type[Codec]":
    return getattr(importlib.import_module(f"proxy.codecs.{name}.codec"), CODECS[name])
