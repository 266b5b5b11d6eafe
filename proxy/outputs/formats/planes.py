"""Bare planes, one after another, and what FFmpeg's name for them says."""

import re
from typing import NamedTuple

import numpy as np

from proxy.errors import MendcastError
from proxy.frame import Frame
from proxy.outputs.content_package import ContentPackage

Chunk = bytes | memoryview


class Sampling(NamedTuple):
    chroma: str  # "420", "422", "444" and so on; "400" for gray
    bit_depth: int


def sampling_of(pixel_format: str) -> Sampling:
    match = re.fullmatch(r"(?:gray|yuv(4\d\d)p)(?:(\d+)(?:le)?)?", pixel_format)
    if match is None:
        raise MendcastError(f"cannot write {pixel_format} video; send planar YUV or gray")
    return Sampling(match[1] or "400", int(match[2] or 8))


def plane_chunks(frame: Frame) -> list[Chunk]:
    """Views of the planes; a copy only of one whose rows are apart, which is cheaper than a view of each row."""
    return [np.ascontiguousarray(plane).data.cast("B") for plane in frame.planes]


class PlanesMuxer:
    def mux(self, package: ContentPackage) -> list[Chunk]:
        return plane_chunks(package.frame)

    def trailer(self) -> bytes:
        return b""

    def corrected_header(self) -> bytes:
        return b""
