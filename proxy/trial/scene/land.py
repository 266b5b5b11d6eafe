"""The natural layers, from the sky to the nearest trees. Each is painted once, `width` units wide."""

import numpy as np
from PIL import Image

from proxy.trial.scene.sheet import HAZE, Colour, Sheet, mix, noise, tint, to_image

Rng = np.random.Generator


def sky(rng: Rng, width: float, scale: float) -> Image.Image:
    shape = (round(220 * scale), round(width * scale))
    down = np.linspace(0, 1, shape[0], dtype=np.float32)[:, None]
    clear = mix((58, 118, 200), HAZE, down**1.3 * 1.15)
    density = noise(rng, shape, (150 * scale, 42 * scale), 0.56)
    lit = density - np.roll(density, round(4 * scale), axis=0)
    cloud = mix((196, 204, 222), (255, 253, 248), 0.75 + 0.7 * lit - 0.12 * density)
    return to_image(mix(clear, cloud, (density - 0.25) * 1.1))


def mountains(rng: Rng, width: float, scale: float) -> Image.Image:
    """A height map, lit from the left and seen from the front."""
    shape = (round(200 * scale), round(width * scale))
    depth = np.linspace(0, 1, shape[0], dtype=np.float32)[:, None]
    ridges = 2 - np.abs(noise(rng, shape, (170 * scale, 110 * scale), 0.48))
    gullies = np.abs(noise(rng, shape, (26 * scale, 34 * scale), 0.55))
    altitude = (ridges * 42 - gullies * 4.5 + 14) * np.minimum(0.15 + depth * 1.3, 1)
    grain = noise(rng, shape, (16 * scale, 16 * scale), 0.85)
    slope = np.gradient(altitude, axis=1) * scale
    ground = mix((52, 84, 58), (132, 124, 120), (altitude + 5 * grain - 34) / 14)
    ground = mix(ground, (250, 250, 255), (altitude + 6 * grain - 8 * np.abs(slope) - 60) / 4)
    lit = ground * mix((0.42, 0.5, 0.68), (1.08, 1.04, 0.98), 0.55 + 0.55 * slope + 0.05 * grain)
    colours = mix(lit, HAZE, 0.42 - altitude / 300 + 0.1 * depth)
    return _seen_from_front(colours, (altitude + 60 * depth) * scale, round(170 * scale))


def _seen_from_front(colours: np.ndarray, elevation: np.ndarray, rows: int) -> Image.Image:
    """Each sample shows the nearest point of its column that reaches up to it."""
    skyline = np.maximum.accumulate(elevation, axis=0)
    levels = np.arange(rows, 0, -1)
    nearest = np.stack([np.searchsorted(column, levels) for column in skyline.T], axis=1)
    image = to_image(colours[np.minimum(nearest, len(colours) - 1), np.arange(colours.shape[1])])
    image.putalpha(Image.fromarray((255 * np.clip(skyline[-1] - levels[:, None] + 1, 0, 1)).astype(np.uint8)))
    return image


def forest(rng: Rng, width: float, scale: float) -> Image.Image:
    """Hills with clearings and stands of fir."""
    height = 146
    sheet = Sheet(width, height, scale)
    crest = 36 + 9 * noise(rng, (2, int(width) + 1), (230, 230), 0.35)[0]
    for drop in range(0, height, 6):
        grass = tint((112, 142, 62), 1 - drop / 400, 0.3 - drop / 500)
        sheet.polygon([(0, height), *enumerate(crest + drop), (width, height)], grass)
    cover = noise(rng, (height, int(width) + 1), (90, 22))
    for drop in np.sort(rng.uniform(1, 116, int(width * 3))):
        x = rng.uniform(0, width)
        if cover[int(drop), int(x)] > -0.3:
            needles = (int(rng.uniform(34, 66)), int(rng.uniform(74, 100)), 48)
            _fir(sheet, x, crest[int(x)] + drop, rng.uniform(7, 12) + drop / 12, needles, 0.28 - drop / 450)
    return sheet.finish(rng, 0.06)


def _fir(sheet: Sheet, x: float, foot: float, height: float, needles: Colour, haze: float) -> None:
    for tier in (0, 0.28, 0.54):
        base, half = foot - tier * height, height * 0.27 * (1 - tier)
        tip = (x, base - height * 0.5)
        sheet.polygon([(x - half, base), tip, (x + half, base)], tint(needles, 0.55, haze))
        sheet.polygon([(x - half, base), tip, (x, base - 0.5)], tint(needles, 1.2, haze))


def grass(rng: Rng, width: float, scale: float, blade_units: float) -> Image.Image:
    """A strip of meadow with flowers, four blades high."""
    height, count = 4 * blade_units, int(width * 22 / blade_units**0.7)
    sheet = Sheet(width, height, scale)
    sheet.box(0, 1.4 * blade_units, width, height, (84, 118, 44))
    patches = noise(rng, (2, int(width) + 1), (130, 130))[0].tolist()
    rows, columns = np.sort(rng.uniform(1.2 * blade_units, height, count)), rng.uniform(0, width, count)
    for y, x, (light, lean, bloom) in zip(
        rows.tolist(), columns.tolist(), rng.random((count, 3)).tolist(), strict=True
    ):
        dry, tip = patches[int(x)], (x + blade_units * (lean - 0.4), y - blade_units)
        blade = tint((int(126 + 16 * dry), int(156 + 6 * dry), 58), 0.65 + 0.5 * light)
        sheet.line([(x, y), tip], blade, 0.6 + blade_units / 14)
        if bloom < 0.09 * (abs(dry) - 0.4):
            sheet.disc(*tip, 0.3 + blade_units / 7, (250, 232, 110) if dry > 0 else (214, 52, 44))
    return sheet.finish(rng, 0.05)


def tree(rng: Rng, scale: float) -> Image.Image:
    """A birch in autumn, 170 by 290 units."""
    sheet = Sheet(170, 290, scale)
    sheet.polygon([(78, 290), (83, 60), (86, 60), (92, 290)], (214, 208, 192))
    sheet.polygon([(87, 290), (85, 60), (86, 60), (92, 290)], (128, 124, 118))
    for y in rng.uniform(130, 290, 34):
        sheet.line([(85 - y / 52 * rng.random(), y), (85 + y / 52 * rng.random(), y + 1)], (48, 42, 38), 1.3)
    for y in np.linspace(165, 28, 34):
        x = 85 + rng.uniform(-1, 1) * min(54, y * 0.6)
        sheet.line([(85, max(62, y + 34)), ((85 + x) / 2, y + 12), (x, y)], (70, 58, 48), 1.2)
        leaf = (int(rng.uniform(170, 226)), int(rng.uniform(146, 170)), 44)
        for dx, dy in np.clip(rng.normal(0, 9, (130, 2)), -24, 24).tolist():
            sheet.disc(x + dx, y + dy, rng.uniform(0.9, 1.9), tint(leaf, rng.uniform(0.7, 1.1) - (dx + dy) / 80))
    return sheet.finish(rng, 0.05)
