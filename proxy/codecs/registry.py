"""The codecs by name: folder `x` holds `codec.XCodec`. Each is imported when needed, as that loads the compiler."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from proxy.codecs.base import Codec

CODECS = sorted(file.parent.name for file in Path(__file__).parent.glob("*/codec.py"))


def codec_class(name: str) -> "type[Codec]":
    return getattr(importlib.import_module(f"proxy.codecs.{name}.codec"), f"{name.capitalize()}Codec")
