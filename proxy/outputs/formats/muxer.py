"""What the formats have in common."""

from collections.abc import Callable
from typing import Protocol

from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.containers import CONTAINERS
from proxy.outputs.encoded.muxer import ContainerMuxer
from proxy.outputs.formats.nut import NutMuxer
from proxy.outputs.formats.planes import Chunk, PlanesMuxer
from proxy.outputs.formats.y4m import Y4mMuxer


class Muxer(Protocol):
    """Makes one reader's byte stream. Any key package may be the first, and any may be left out."""

    def mux(self, package: ContentPackage) -> list[Chunk]:
        """The package's bytes, after the stream's header if it is the first."""

    def trailer(self) -> bytes:
        """What a file ends with. A reader can do without it."""

    def corrected_header(self) -> bytes:
        """What to write over a file's start, now that the whole is known; nothing if that was right."""


MUXERS: dict[str, Callable[[], Muxer]] = {"y4m": Y4mMuxer, "yuv": PlanesMuxer, "nut": NutMuxer}


def muxer_for(name: str) -> Muxer:
    return ContainerMuxer(CONTAINERS[name]) if name in CONTAINERS else MUXERS[name]()
