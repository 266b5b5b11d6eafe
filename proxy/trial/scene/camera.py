"""Places the layers, moves them and the camera, and takes the pictures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import count
from math import ceil, cos, floor, sin

import av
import numpy as np
from PIL import Image

from proxy.trial.clip import Planes, planes_of
from proxy.trial.scene import land, things
from proxy.trial.scene.sheet import Point

RATE = Fraction(30)
_VIEW = (640, 360)
_MARGIN = 12  # units of every layer beyond the view, for the camera's shake
_TRAVEL = 420  # how far a layer of nearness 1 moves before the camera turns back
_MEADOW = ((272, 5.2), (283, 6.4), (297, 7.8), (313, 9.5), (333, 11.5))  # each strip's top, and its blades' height
_MAX_SCALE = 2.0  # larger pictures are enlarged from this, to bound the time spent painting


@dataclass
class _Layer:
    image: Image.Image
    left: float
    top: float
    nearness: float  # how much of the camera's travel it shows
    motion: Callable[[float], Point] = lambda seconds: (0, 0)

    def __post_init__(self) -> None:
        # A clear border lets an edge move by less than a sample. Premultiplied, it resamples without fringes.
        self.image = self.image.crop((-2, -2, self.image.width + 2, self.image.height + 2)).convert("RGBa")


def scene_frames(width: int = 640, height: int = 360) -> Iterator[Planes]:
    """Frames without end, at RATE. Other shapes than 16:9 show the middle of the view."""
    zoom = max(width / _VIEW[0], height / _VIEW[1])
    scale = min(zoom, _MAX_SCALE)
    size = (round(width * scale / zoom), round(height * scale / zoom))
    layers = _paint(scale)
    for index in count():
        picture = _photograph(layers, float(index / RATE), size, scale)
        frame = av.VideoFrame.from_ndarray(np.asarray(picture), "rgba")
        yield planes_of(frame.reformat(width, height, "yuv420p", interpolation="BICUBIC"))


def _paint(scale: float) -> list[_Layer]:
    rng = np.random.default_rng(7)

    def backdrop(painter: Callable[..., Image.Image], top: float, nearness: float) -> _Layer:
        width = _VIEW[0] + 2 * _MARGIN + _TRAVEL * nearness
        return _Layer(painter(rng, width, scale), -_MARGIN, top, nearness)

    warm, cool = [(232, 56, 40), (252, 196, 48), (250, 128, 36)], [(36, 96, 196), (244, 244, 240)]
    lap = _VIEW[0] + things.TRAIN_UNITS + _TRAVEL
    return [
        backdrop(land.sky, -_MARGIN, 0.04),
        backdrop(land.mountains, 48, 0.1),
        _Layer(things.balloon(rng, 58, cool, scale), 210, 50, 0.2, lambda t: (70 * sin(t / 5), 12 * sin(t / 1.5))),
        backdrop(land.forest, 144, 0.26),
        _Layer(things.balloon(rng, 132, warm, scale), 440, 44, 0.36, lambda t: (60 * sin(t / 4), -26 * sin(t / 2))),
        _Layer(things.train(rng, scale), -things.TRAIN_UNITS, 183, 0.48, lambda t: ((360 + 118 * t) % lap, 0)),
        backdrop(things.viaduct, 208, 0.48),
        *(backdrop(partial(land.grass, blade_units=blade), top, blade / 10) for top, blade in _MEADOW),
        backdrop(things.fence, 314, 1.25),
        _Layer(land.tree(rng, scale), 560, 84, 1.5),
    ]


def _photograph(layers: list[_Layer], seconds: float, size: tuple[int, int], scale: float) -> Image.Image:
    travel = _TRAVEL * (1 - cos(0.5 * seconds + 0.35)) / 2
    shake_x = 1.6 * sin(2.3 * seconds) + 0.5 * sin(7.1 * seconds + 1) + 0.12 * sin(23 * seconds)
    shake_y = 2.4 * sin(1.7 * seconds + 2) + 0.7 * sin(6.3 * seconds) + 0.15 * sin(19 * seconds)
    picture = Image.new("RGBA", size)
    for layer in layers:
        moved_x, moved_y = layer.motion(seconds)
        x = (layer.left + moved_x + shake_x - travel * layer.nearness - _VIEW[0] / 2) * scale + size[0] / 2
        y = (layer.top + moved_y + shake_y - _VIEW[1] / 2) * scale + size[1] / 2
        _place(picture, layer.image, x, y)
    return picture


def _place(picture: Image.Image, image: Image.Image, x: float, y: float) -> None:
    """Draw `image` with its corner at a fractional position."""
    left, top = max(0, ceil(x)), max(0, ceil(y))
    width, height = (
        min(picture.width, floor(x + image.width)) - left,
        min(picture.height, floor(y + image.height)) - top,
    )
    if width > 0 and height > 0:
        u, v = left - x, top - y
        part = image.resize((width, height), Image.Resampling.BICUBIC, (u, v, u + width, v + height)).convert("RGBA")
        picture.paste(part, (left, top), part)
