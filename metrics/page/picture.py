"""A frame as a small JPEG, with its concealed macroblocks marked, and those that damage has spread to."""

import io
import re
from typing import Any, Protocol

import numpy as np
from PIL import Image

MAX_WIDTH = 640
_MACROBLOCK = 16
_MARK_YCBCR = (150, 70, 215)  # orange
_SPREAD_YCBCR = (150, 195, 60)  # blue
_MARK_OPACITY, _EDGE_PIXELS = 0.2, 2
_LIMITED_LUMA = [min(255, max(0, round((value - 16) * 255 / 219))) for value in range(256)]
_LIMITED_CHROMA = [min(255, max(0, round((value - 128) * 255 / 224) + 128)) for value in range(256)]


class Shown(Protocol):
    """What the page needs of a frame."""

    @property
    def planes(self) -> tuple[np.ndarray, ...]: ...

    @property
    def concealed(self) -> np.ndarray: ...

    @property
    def traced(self) -> np.ndarray | None: ...

    @property
    def format(self) -> Any:
        """With width, height, pixel_format, sample_aspect and full_range."""


def render(frame: Shown, marked: bool) -> bytes:
    video = frame.format
    display_width = video.width * float(video.sample_aspect or 1)
    scale = min(1.0, MAX_WIDTH / max(display_width, video.height))
    size = max(1, round(display_width * scale)), max(1, round(video.height * scale))
    depth = re.search(r"(\d+)(le)?$", video.pixel_format)
    bands = [_band(plane, int(depth[1]) if depth else 8, size) for plane in frame.planes]
    bands += [Image.new("L", size, 128)] * (3 - len(bands))
    image = Image.merge("YCbCr", bands)
    if not video.full_range:
        image = image.point(_LIMITED_LUMA + 2 * _LIMITED_CHROMA)
    for area, colour in (frame.traced, _SPREAD_YCBCR), (frame.concealed, _MARK_YCBCR):
        if marked and area is not None and area.any():
            image.paste(colour, mask=_mark(area, (video.width, video.height), size))
    output = io.BytesIO()
    image.save(output, "JPEG", quality=85, subsampling=0)
    return output.getvalue()


def _band(plane: np.ndarray, bit_depth: int, size: tuple[int, int]) -> Image.Image:
    samples = plane if bit_depth == 8 else (plane >> (bit_depth - 8)).astype(np.uint8)
    return Image.fromarray(np.ascontiguousarray(samples)).resize(size, Image.Resampling.BILINEAR, reducing_gap=1.0)


def _mark(concealed: np.ndarray, frame_size: tuple[int, int], size: tuple[int, int]) -> Image.Image:
    """An outline and a faint tint, which leave the repair itself in view."""
    columns, rows = (
        np.arange(shown) * full // shown // _MACROBLOCK for full, shown in zip(frame_size, size, strict=True)
    )
    area = concealed[rows][:, columns]
    edge = _EDGE_PIXELS
    around = np.pad(area, edge)
    inside = around[: -2 * edge, edge:-edge] & around[2 * edge :, edge:-edge]
    inside &= around[edge:-edge, : -2 * edge] & around[edge:-edge, 2 * edge :]
    return Image.fromarray(area * np.where(inside, np.uint8(255 * _MARK_OPACITY), np.uint8(255)))
