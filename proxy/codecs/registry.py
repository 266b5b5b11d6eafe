"""The codecs by name: folder `x` holds `parser.XParser`, and likewise a decoder, a history and an inheritance.

Each is imported when needed, as that loads the compiler.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from proxy.codecs.decoder import Decoder
    from proxy.codecs.history import History
    from proxy.codecs.inheritance import Inheritance
    from proxy.codecs.parser import Parser

CODECS = sorted(file.parent.name for file in Path(__file__).parent.glob("*/parser.py"))


def parser_class(codec: str) -> "type[Parser]":
    return _find(codec, "parser")


def decoder_class(codec: str) -> "type[Decoder[Any]]":
    return _find(codec, "decoder")


def history_class(codec: str) -> "type[History[Any]]":
    return _find(codec, "history")


def inheritance_class(codec: str) -> "type[Inheritance]":
    return _find(codec, "inheritance")


def _find(codec: str, part: str) -> Any:
    return getattr(importlib.import_module(f"proxy.codecs.{codec}.{part}"), codec.capitalize() + part.capitalize())
