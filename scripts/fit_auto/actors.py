"""Generated things that pass before a scene, turn, stop and leave. Few clips cover and uncover enough to learn from."""

import math
from collections.abc import Iterator
from random import Random

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from proxy.trial.clip import Planes

_NEUTRAL = 128


def with_actors(frames: list[Planes], skins: list[Planes], random: Random) -> list[Planes]:
    """The actors' surfaces are cut from `skins`."""
    height, width = frames[0][0].shape
    actors = [
        _acting(_figure(random.choice(skins), random), width, height, random) for _ in range(random.randint(1, 4))
    ]
    result = []
    for planes in frames:
        stage = _image(planes)
        for actor in actors:
            figure, corner = next(actor)
            stage.paste(figure, corner, figure)
        luma, *chroma = stage.split()
        result.append((np.asarray(luma), *(np.asarray(plane.reduce(2)) for plane in chroma)))
    return result


def _image(planes: Planes) -> Image.Image:
    """Y, Cb and Cr pass for Pillow's R, G and B."""
    size = planes[0].shape[::-1]
    return Image.merge("RGB", [Image.fromarray(plane).resize(size, Image.Resampling.NEAREST) for plane in planes])


def _figure(skin: Planes, random: Random) -> Image.Image:
    """A few limbs, from flat to richly textured, sharp or soft, and at times a shadow."""
    side, source = random.choice([60, 100, 160, 220, 300]), _image(skin)
    cut = random.uniform(0.2, 1) * min(source.size)
    left, top = (random.uniform(0, length - cut) for length in source.size)
    surface = np.asarray(source.resize((side, side), Image.Resampling.BICUBIC, (left, top, left + cut, top + cut)))
    tone = [random.uniform(25, 215), random.gauss(_NEUTRAL, 14), random.gauss(_NEUTRAL, 14)]
    surface = (surface - surface.mean(axis=(0, 1))) * random.choice([0.15, 0.4, 1, 1]) + tone
    outline = Image.new("L", (side, side))
    draw = ImageDraw.Draw(outline)
    joints = [(side * random.uniform(0.3, 0.7), side * random.uniform(0.3, 0.7))]
    for _ in range(random.randint(2, 7)):
        radius, angle = side * random.uniform(0.03, 0.2), random.uniform(0, math.tau)
        reach = random.uniform(0.4, 1) * (0.46 * side - radius)
        x, y = side / 2 + reach * math.cos(angle), side / 2 + reach * math.sin(angle)
        draw.line([random.choice(joints), (x, y)], 255, int(2 * radius))
        draw.ellipse([x - radius, y - radius, x + radius, y + radius], 255)
        joints.append((x, y))
    figure = Image.fromarray(surface.clip(16, 235).astype(np.uint8))
    figure.putalpha(outline.filter(ImageFilter.GaussianBlur(random.choice([0.6, 1, 2.5]))))
    if random.random() < 0.4:
        shadow = Image.new("RGB", figure.size, (16, _NEUTRAL, _NEUTRAL))
        soft = outline.reduce(4).filter(ImageFilter.GaussianBlur(side / 80)).resize(figure.size)
        shadow.putalpha(soft.point(lambda value: value // 3))
        figure = Image.alpha_composite(shadow, figure)
    return figure


def _acting(
    figure: Image.Image, width: int, height: int, random: Random
) -> Iterator[tuple[Image.Image, tuple[int, int]]]:
    """Each frame's pose, and its top left corner. It makes for one goal after another, and may stay there."""
    place = np.array([random.uniform(0, width), random.uniform(0, height), 0])  # the last is an angle, in degrees
    goal, speed, pace = place.copy(), np.zeros(3), random.choice([1.5, 4, 8, 16])
    agility, restless = random.choice([0.08, 0.2, 0.4]), random.choice([0.03, 0.08, 0.15])
    begun = random.random() < 0.25
    while True:
        if not begun or random.random() < restless:
            across, down = random.uniform(-0.2, 1.2) * width, random.uniform(-0.2, 1.2) * height
            goal, begun = place + (np.array([across, down, random.gauss(0, 50)]) - place) * random.random(), True
        wanted = (goal - place) / max(float(np.linalg.norm(goal - place)) / pace, 3)
        speed += agility * (wanted - speed)
        place += speed
        corner = np.floor(place[:2]).astype(int)
        fraction = place[0] - corner[0], place[1] - corner[1]
        pose = figure.rotate(place[2], Image.Resampling.BILINEAR, translate=fraction)
        blur = abs(speed[:2]) / 5  # the shutter's
        if blur.max() > 0.5:
            pose = pose.convert("RGBa").filter(ImageFilter.BoxBlur((blur[0], blur[1]))).convert("RGBA")
        yield pose, (corner[0] - figure.width // 2, corner[1] - figure.height // 2)
