"""Uncompressed clips, held in memory as 8-bit 4:2:0."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import cast

import av
import numpy as np

from proxy.errors import MendcastError, UsageError
from proxy.loss.source import frame_rate, open_video

Planes = tuple[np.ndarray, ...]

MIN_SIDE = 64  # the smallest picture that every encoder takes
MIN_FRAMES = 3  # the first and last pictures are spared any loss
MAX_CLIP_BYTES = 2 << 30
_NAMED_SIZES = {"qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576), "720p": (1280, 720), "1080p": (1920, 1080)}


@dataclass(frozen=True)
class RawFormat:
    """What a `.yuv` file does not say of itself."""

    size: tuple[int, int] | None = None  # none: as its name says
    rate: Fraction = Fraction(30)
    pixel_format: str = "yuv420p"

    def options(self, path: Path) -> dict[str, str] | None:
        """For FFmpeg's raw demuxer; None for any other file."""
        if path.suffix.lower() != ".yuv":
            return None
        width, height = self.size or _size_in_name(path)
        try:
            components = av.VideoFormat(self.pixel_format, width, height).components
        except ValueError:
            raise UsageError(f"--pixel-format: FFmpeg has no {self.pixel_format!r}; try yuv420p") from None
        if path.stat().st_size % sum(each.width * each.height * -(-each.bits // 8) for each in components):
            raise UsageError(
                f"{path} is not a whole number of {width}x{height} {self.pixel_format} frames; "
                "give its --size and --pixel-format"
            )
        return {"video_size": f"{width}x{height}", "framerate": str(self.rate), "pixel_format": self.pixel_format}


def _size_in_name(path: Path) -> tuple[int, int]:
    name = path.stem.lower()
    if found := re.search(r"([1-9][0-9]{1,3})x([1-9][0-9]{1,3})", name):
        return int(found[1]), int(found[2])
    for word in re.findall("4?q?cif|[0-9]+p", name):
        if word in _NAMED_SIZES:
            return _NAMED_SIZES[word]
    raise UsageError(f"{path} is raw video of unknown size; name it like clip_352x288.yuv, or give evaluate --size")


_AS_NAMED = RawFormat()


@dataclass(frozen=True)
class Clip:
    name: str
    frames: list[Planes]
    rate: Fraction = Fraction(30)

    @property
    def width(self) -> int:
        return self.frames[0][0].shape[1]

    @property
    def height(self) -> int:
        return self.frames[0][0].shape[0]


def planes_of(frame: av.VideoFrame) -> Planes:
    """Views of an 8-bit planar frame."""
    return tuple(np.frombuffer(cast(bytes, p), np.uint8).reshape(p.height, -1)[:, : p.width] for p in frame.planes)


def frame_of(planes: Planes) -> av.VideoFrame:
    height, width = planes[0].shape
    frame = av.VideoFrame(width, height, "yuv420p")
    for target, plane in zip(planes_of(frame), planes, strict=True):
        target[:] = plane
    return frame


def check_length(width: int, height: int, count: int) -> None:
    most = MAX_CLIP_BYTES // (width * height * 3 // 2)
    if count > most:
        raise UsageError(f"at most {most} frames of {width}x{height} are held in memory; ask for fewer")


def load_clip(
    path: Path,
    count: int = 90,
    max_height: int | None = None,
    raw: RawFormat = _AS_NAMED,
    size: tuple[int, int] | None = None,
    keep_range: bool = False,
) -> Clip:
    """The first `count` frames of any file that FFmpeg reads, scaled to `size`, or down to `max_height` if taller."""
    frames: list[Planes] = []
    with read_frames(path, max_height, raw, size, keep_range) as (source, rate):
        for planes in islice(source, count):
            frames.append(tuple(plane.copy() for plane in planes))
            check_length(planes[0].shape[1], planes[0].shape[0], len(frames))
    if len(frames) < MIN_FRAMES:
        raise MendcastError(f"{path} has {len(frames)} readable frames; give a clip of at least {MIN_FRAMES}")
    return Clip(path.stem, frames, rate)


@contextmanager
def read_frames(
    path: Path,
    max_height: int | None = None,
    raw: RawFormat = _AS_NAMED,
    size: tuple[int, int] | None = None,
    keep_range: bool = False,
) -> Iterator[tuple[Iterator[Planes], Fraction]]:
    """A file's frames, decoded as they are asked for and all of the first one's size, and their rate."""
    with open_video(path, raw.options(path)) as stream:
        yield _scaled(_decoded(stream), max_height, size, keep_range), frame_rate(stream)


def _decoded(stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    assert isinstance(stream.container, av.container.InputContainer)
    for packet in stream.container.demux(stream):
        try:
            yield from stream.decode(packet)
        except av.InvalidDataError:
            continue  # Recordings often begin or end in the middle of a picture.


def _scaled(
    frames: Iterator[av.VideoFrame], max_height: int | None, size: tuple[int, ...] | None, keep_range: bool
) -> Iterator[Planes]:
    for frame in frames:
        if size is None:
            scale = min(1.0, (max_height or frame.height) / frame.height)
            size = tuple(max(MIN_SIDE, round(side * scale) // 2 * 2) for side in (frame.width, frame.height))
        levels = frame.color_range if keep_range else "MPEG"
        yield planes_of(frame.reformat(size[0], size[1], "yuv420p", interpolation="BICUBIC", dst_color_range=levels))
