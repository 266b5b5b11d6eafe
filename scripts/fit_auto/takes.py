"""Short, varied streams cut from a few clips: other speeds, directions, camera moves, cuts, fades and encoders."""

from dataclasses import replace
from random import Random

import numpy as np
from PIL import Image

from proxy.trial.clip import Clip, Planes
from proxy.trial.scenarios import SCENARIOS, Scenario
from proxy.trial.transmission import Transmission

FRAMES = 44
_SCENARIOS = ["slices", "slices", "camera", "camera", "drone", "drone", "pyramid", "pyramid", "ts-h264", "ts-h264"]
_THOROUGH = "subme=7:me=hex:trellis=0:mixed-refs=1:partitions=p8x8,b8x8,i8x8,i4x4"
_BLACK = (16, 128, 128)


def make_take(clip: Clip, others: list[Clip], random: Random) -> Transmission:
    frames = _excerpt(clip, random)
    if random.random() < 0.3 and clip.name != "desktop":
        frames = _hand_held(frames, random)
    if random.random() < 0.08:
        frames = _stuttering(frames, random)
    if random.random() < 0.12:
        frames = _with_cuts(frames, _excerpt(random.choice(others), random), random)
    if random.random() < 0.08:
        frames = _faded(frames, random)
    if random.random() < 0.3:
        frames = [tuple(np.ascontiguousarray(plane[::-1]) for plane in planes) for planes in frames]
    return Transmission.of(Clip(clip.name, frames), _scenario(random))


def _scenario(random: Random) -> Scenario:
    scenario = SCENARIOS[random.choice(_SCENARIOS)]
    rate = random.choice([f"qp={random.randint(21, 29)}"] * 2 + [f"crf={random.randint(18, 26)}"])
    search = random.choice([_THOROUGH, _THOROUGH, "subme=2"])
    references = 1 if "intra-refresh" in scenario.parameters else random.randint(1, 3)
    extra = f"{rate}:{search}:ref={references}:keyint={random.choice([18, 24, 30])}"
    return replace(scenario, parameters=f"{scenario.parameters}:{extra}")


def _excerpt(clip: Clip, random: Random) -> list[Planes]:
    """Short clips play to and fro."""
    cycle = clip.frames + clip.frames[-2:0:-1]
    start, stride = random.randrange(len(cycle)), random.choice([1, 1, 1, 2])
    return [cycle[(start + index * stride) % len(cycle)] for index in range(FRAMES)]


def _resampled(planes: Planes, like: Planes, box: tuple[float, float, float, float] = (0, 0, 1, 1)) -> Planes:
    """`box` is left, top, right and bottom, as shares of the picture."""
    result = []
    for plane, model in zip(planes, like, strict=True):
        height, width = plane.shape
        area = (box[0] * width, box[1] * height, box[2] * width, box[3] * height)
        result.append(np.asarray(Image.fromarray(plane).resize(model.shape[::-1], Image.Resampling.LANCZOS, area)))
    return tuple(result)


def _hand_held(frames: list[Planes], random: Random) -> list[Planes]:
    """A window that drifts, shakes and zooms."""
    shake, inertia = random.choice([0.0003, 0.001, 0.003]), random.choice([0.6, 0.9, 0.97])
    place, speed, result = np.zeros(3), np.array([random.gauss(0, 0.003) for _ in range(3)]), []
    for planes in frames:
        speed = inertia * speed + [random.gauss(0, shake) for _ in range(3)]
        place += speed
        x, y, zoom = np.tanh(place / 0.09) * (0.09, 0.09, 0.03)
        half = 0.37 + zoom
        result.append(_resampled(planes, planes, (0.5 + x - half, 0.5 + y - half, 0.5 + x + half, 0.5 + y + half)))
    return result


def _stuttering(frames: list[Planes], random: Random) -> list[Planes]:
    """Repeated frames, as after a change of frame rate."""
    pace = random.choice([0.5, 0.8, 0.83])
    return [frames[int(index * pace)] for index in range(len(frames))]


def _with_cuts(frames: list[Planes], other: list[Planes], random: Random) -> list[Planes]:
    shot = random.randint(6, 12)
    return [_resampled(other[i], planes) if i // shot % 2 else planes for i, planes in enumerate(frames)]


def _faded(frames: list[Planes], random: Random) -> list[Planes]:
    period = random.randint(30, 90)
    gains = (0.2 + 0.8 * abs(2 * (index / period % 1) - 1) for index in range(len(frames)))
    return [
        tuple(
            (black + (plane - float(black)) * gain + 0.5).astype(np.uint8)
            for plane, black in zip(planes, _BLACK, strict=True)
        )
        for planes, gain in zip(frames, gains, strict=True)
    ]
