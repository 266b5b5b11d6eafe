"""The built objects, whose straight edges and regular patterns give a poor repair away."""

import numpy as np
from PIL import Image

from proxy.trial.scene.sheet import Colour, Sheet, mix, tint, to_image

Rng = np.random.Generator

_CARRIAGES = 5
_CARRIAGE_UNITS = 88
TRAIN_UNITS = _CARRIAGES * _CARRIAGE_UNITS


def viaduct(rng: Rng, width: float, scale: float) -> Image.Image:
    height, span, radius, stone = 84, 58, 22, (190, 170, 140)
    sheet = Sheet(width, height, scale)
    sheet.box(0, 0, width, height, tint(stone, 0.7))
    for course, y in enumerate(np.arange(0, height, 3.5)):
        for x in np.arange(course % 2 * -4, width, 8):
            sheet.box(x, y, 7, 2.6, tint(stone, rng.uniform(0.82, 1.1), 0.08))
    sheet.box(0, 0, width, 2.5, tint(stone, 1.2))
    sheet.box(0, 3, width, 1, tint(stone, 0.45))
    for x in range(0, int(width) + span, span):
        sheet.disc(x, 34, radius + 3, tint(stone, 1.15))
        for shift, size, colour in ((0, radius, tint(stone, 0.45, 0.1)), (-2, radius - 2, None)):
            sheet.disc(x + shift, 34, size, colour)
            sheet.box(x + shift - size, 34, 2 * size, height, colour)
    return sheet.finish(rng, 0.07)


def train(rng: Rng, scale: float) -> Image.Image:
    sheet, paint = Sheet(TRAIN_UNITS, 26, scale), (204, 32, 36)
    for left in range(0, TRAIN_UNITS, _CARRIAGE_UNITS):
        sheet.box(left - 2, 7, 4, 13, (36, 36, 40))
        sheet.box(left + 4, 1, 80, 3, (206, 208, 212))
        for row in range(4, 21):
            sheet.box(left + 2, row, 84, 1, tint(paint, 1.2 - row / 45))
        sheet.box(left + 2, 16.5, 84, 0.8, (240, 236, 228))
        sheet.box(left + 5, 21, 78, 1.5, (40, 38, 40))
        for x in range(left + 7, left + 80, 11):
            sheet.box(x - 0.6, 6.4, 9.2, 8.2, (220, 220, 224))
            sheet.box(x, 7, 8, 7, (34, 48, 64))
            sheet.polygon([(x, 7), (x + rng.uniform(3, 8), 7), (x, 12)], (110, 146, 180))
        for x in (12, 20, 68, 76):
            sheet.disc(left + x, 23, 2.8, (28, 28, 30))
    return sheet.finish(rng, 0.025)


def fence(rng: Rng, width: float, scale: float) -> Image.Image:
    sheet, wood = Sheet(width, 60, scale), (158, 128, 96)
    posts = [(x + rng.uniform(-5, 5), rng.uniform(2, 8)) for x in range(-20, int(width) + 90, 84)]
    for drop in (9, 27):
        sheet.line([(x, top + drop + 1.5) for x, top in posts], tint(wood, 0.5), 5)
        sheet.line([(x, top + drop) for x, top in posts], tint(wood, 1.1), 4)
    for x, top in posts:
        sheet.box(x - 4, top, 8, 60, tint(wood, 0.55))
        sheet.box(x - 4, top, 5, 60, wood)
    return sheet.finish(rng, 0.12)


def balloon(rng: Rng, height: float, colours: list[Colour], scale: float) -> Image.Image:
    """A striped hot-air balloon, lit from the left."""
    rows = round(height * scale) * 2
    y, x = np.mgrid[-1.05 : 2.05 : rows * 1j, -1.05 : 1.05 : round(rows * 0.34) * 2j]
    radius = np.where(y < 0.5, np.sqrt(np.clip(1 - y**2, 1e-6, 1)), np.maximum(0.866 - (y - 0.5) * 0.72, 1e-3))
    across = np.clip(x / radius, -1, 1)
    gore = (np.arcsin(across) / np.pi + 0.5) * 9
    cloth = np.array(colours)[
        (gore.astype(int) + (np.abs(y - 0.25 + 0.2 * np.abs(gore % 1 - 0.5)) < 0.16)) % len(colours)
    ]
    light = 0.55 + 0.4 * np.sqrt(1 - across**2) - 0.25 * across - 0.13 * y - 0.3 * (gore % 1 - 0.5) ** 2
    envelope = (np.abs(x) < radius) & (y > -1) & (y < 1.42)
    basket = (np.abs(x) < 0.14) & (np.abs(y - 1.82) < 0.11)
    ropes = (np.abs(np.abs(x) - 0.19 + (y - 1.42) * 0.22) < 0.014) & (np.abs(y - 1.57) < 0.16)
    wicker = mix((70, 46, 26), (140, 100, 56), rng.random(x.shape))
    image = to_image(np.where(envelope[..., None], cloth * light[..., None], wicker))
    image.putalpha(Image.fromarray((envelope | basket | ropes).astype(np.uint8) * 255))
    return image.reduce(2)
