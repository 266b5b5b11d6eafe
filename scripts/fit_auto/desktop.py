"""A generated screen share: a page of text in a window, which stands still and scrolls in jerks."""

from random import Random
from string import ascii_lowercase

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from proxy.trial.clip import Clip, Planes

_WIDTH, _HEIGHT, _PAGE_HEIGHT = 768, 576, 3000
_FRAMES = 60


def _page(random: Random, width: int, height: int, paper: int) -> Image.Image:
    page = Image.new("L", (width, height), paper)
    draw, y, ink = ImageDraw.Draw(page), 4, 25 if paper > 128 else 220
    while y < height:
        size = random.choice([11, 12, 12, 14, 22])
        font, left = ImageFont.load_default(size), random.choice([12, 12, 40, 150])
        for _ in range(random.randint(1, 12) if size < 20 else 1):
            words = (
                "".join(random.choices(ascii_lowercase, k=random.randint(2, 9))) for _ in range(random.randint(12, 20))
            )
            draw.text((left, y), " ".join(words), ink, font)
            y += size + 3
        y += random.randint(4, 50)
    return page


def desktop_clip(random: Random) -> Clip:
    screen = _page(random, _WIDTH, _HEIGHT, random.choice([70, 200]))
    left, top = random.randint(10, 120), random.randint(30, 90)
    width, height = _WIDTH - left - random.randint(10, 40), _HEIGHT - top - random.randint(0, 30)
    page = _page(random, width, _PAGE_HEIGHT, random.choice([235, 235, 30]))
    size = random.choice([(480, 360), (512, 384)])
    chroma = np.full((size[1] // 2, size[0] // 2), 128, np.uint8)
    notch, restless = random.choice([3, 8, 17, 30]), random.choice([0.1, 0.3, 0.6])
    frames: list[Planes] = []
    place, speed = _PAGE_HEIGHT // 3, 0
    for _ in range(_FRAMES):
        if random.random() < restless:
            speed = notch * random.choice([0, 0, 0, 0, 1, 1, 2, -1])
        elif random.random() < restless:
            speed = 0
        place = min(max(place + speed, 0), _PAGE_HEIGHT - height)
        screen.paste(page.crop((0, place, width, place + height)), (left, top))
        frames.append((np.asarray(screen.resize(size, Image.Resampling.BILINEAR)), chroma, chroma))
    return Clip("desktop", frames)
