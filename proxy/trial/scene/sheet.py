"""Painting tools. All lengths are in scene units, of which the camera sees 640 by 360."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

Colour = tuple[int, int, int]
Point = tuple[float, float]

HAZE = (196, 212, 230)
_OVERSAMPLING = 2  # Pillow draws shapes with hard edges


def noise(rng: np.random.Generator, shape: tuple[int, int], cell: Point, persistence: float = 0.55) -> np.ndarray:
    """Fractal noise of unit variance, with features from `cell` (width, height) samples down to one."""
    total = Image.new("F", (1, 1))
    octaves = int(np.log2(max(cell))) + 1
    for octave in range(octaves):
        rows, columns = (
            min(side, int(side * 2**octave / size) + 2) for side, size in zip(shape, cell[::-1], strict=True)
        )
        detail = rng.standard_normal((rows, columns), np.float32) * np.float32(persistence**octave)
        total = Image.fromarray(np.asarray(total.resize((columns, rows), Image.Resampling.BICUBIC)) + detail)
    values = np.asarray(total.resize(shape[::-1], Image.Resampling.BICUBIC))
    return (values - values.mean()) / values.std()


def mix(a: ArrayLike, b: ArrayLike, share: np.ndarray) -> np.ndarray:
    """Colours [row, column, channel] that go from `a` to `b` as `share` goes from 0 to 1."""
    start, end = np.asarray(a, np.float32), np.asarray(b, np.float32)
    return start + (end - start) * np.clip(share, 0, 1).astype(np.float32)[..., None]


def tint(colour: Colour, light: float = 1.0, haze: float = 0.0) -> Colour:
    red, green, blue = (min(255, int(c * light * (1 - haze) + h * haze)) for c, h in zip(colour, HAZE, strict=True))
    return red, green, blue


def to_image(colours: np.ndarray) -> Image.Image:
    return Image.fromarray(np.clip(colours, 0, 255).astype(np.uint8)).convert("RGBA")


class Sheet:
    """A transparent sheet of `scale` samples to the unit."""

    def __init__(self, width: float, height: float, scale: float) -> None:
        self._size = (round(width * scale), round(height * scale))
        self._scale = scale * _OVERSAMPLING
        self._image = Image.new("RGBA", (self._size[0] * _OVERSAMPLING, self._size[1] * _OVERSAMPLING))
        self._draw = ImageDraw.Draw(self._image)

    def polygon(self, points: Iterable[Point], colour: Colour) -> None:
        self._draw.polygon([(x * self._scale, y * self._scale) for x, y in points], colour)

    def line(self, points: Iterable[Point], colour: Colour, width: float = 1) -> None:
        scaled = [(x * self._scale, y * self._scale) for x, y in points]
        self._draw.line(scaled, colour, max(1, round(width * self._scale)))

    def box(self, left: float, top: float, width: float, height: float, colour: Colour | None) -> None:
        """No colour cuts a hole."""
        corners = [side * self._scale for side in (left, top, left + width, top + height)]
        self._draw.rectangle(corners, colour or (0, 0, 0, 0))

    def disc(self, x: float, y: float, radius: float, colour: Colour | None) -> None:
        corners = [side * self._scale for side in (x - radius, y - radius, x + radius, y + radius)]
        self._draw.ellipse(corners, colour or (0, 0, 0, 0))

    def finish(self, rng: np.random.Generator, roughness: float = 0.0) -> Image.Image:
        """The painting, with its brightness mottled by `roughness`."""
        samples = np.array(self._image.reduce(_OVERSAMPLING))
        if roughness:
            light = 1 + roughness * noise(rng, self._size[::-1], (4 * self._scale, 4 * self._scale), 0.9)
            samples[..., :3] = np.clip(samples[..., :3] * light[..., None], 0, 255)
        return Image.fromarray(samples)
