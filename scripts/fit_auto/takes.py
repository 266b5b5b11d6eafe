"""Short, varied streams cut from a few clips: other speeds, directions, camera moves, cuts, fades and encoders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
from PIL import Image

from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Clip, Planes, load_clip
from proxy.trial.scenarios import SCENARIOS, Scenario
from proxy.trial.transmission import Transmission
from scripts.fit_auto.desktop import desktop_clip

FRAMES = 44
_CLIP_FRAMES = 160
_HD_WIDTH, _SD_HEIGHT = 1280, 288
_WINDOW = (544, 960)  # of an HD clip: large enough to be repaired as HD is, at half the cost
_SCENARIOS = ["slices", "slices", "camera", "camera", "drone", "drone", "pyramid", "ts-h264", "ts-h264", "camera-h265"]
_THOROUGH = "subme=7:me=hex:trellis=0:mixed-refs=1:partitions=p8x8,b8x8,i8x8,i4x4"
_HASTY_X265 = "ctu=32:min-cu-size=16:me=dia:subme=0:sao=0:wpp=0"
_BLACK = (16, 128, 128)


@dataclass(frozen=True)
class Take:
    sent: Transmission  # without its frames
    coding_errors: list[float]  # each frame's squared error without loss

    def truth(self) -> dict[int, np.ndarray]:
        """The luma of each frame without loss, by `Picture.time`."""
        step = 2 if self.sent.video.codec == "h264" else 1
        return {step * i: frame.planes[0].copy() for i, frame in enumerate(repair_datagrams(self.sent.datagrams))}

    def damaged(self, random: Random) -> list[Datagram]:
        loss = self.sent.scenario.loss_times(random.choice([0.7, 1, 1.5]))
        return self.sent.through(Link(parse_model(loss), random.getrandbits(32)))


def cut_takes(paths: Sequence[Path], count: int, random: Random) -> Iterator[Take]:
    """From each clip, `count` takes in HD if it is that large, and half as many small ones."""
    others: list[Clip] = []
    for path in paths:
        clip = load_clip(path, 3)
        if min(clip.width, clip.height) >= _WINDOW[0]:
            height = max(clip.height * _HD_WIDTH // clip.width, _WINDOW[0])
            large = load_clip(path, _CLIP_FRAMES, height)
            yield from (make_take(_window(large, random), others or [large], random) for _ in range(count))
        small = load_clip(path, _CLIP_FRAMES, _SD_HEIGHT)
        others.append(replace(small, frames=small.frames[:FRAMES]))
        yield from (make_take(small, others, random) for _ in range(count // 2))
    yield from (make_take(desktop_clip(random), others, random) for _ in range(count // 2))


def make_take(clip: Clip, others: list[Clip], random: Random) -> Take:
    frames = _excerpt(clip, random)
    if random.random() < 0.25 and clip.name != "desktop":
        frames = _hand_held(frames, random)
    if random.random() < 0.06:
        frames = _stuttering(frames, random)
    if random.random() < 0.1:
        frames = _with_cuts(frames, _excerpt(random.choice(others), random), random)
    if random.random() < 0.06:
        frames = _faded(frames, random)
    down, across = random.choice([1, 1, -1]), random.choice([1, -1])
    frames = [tuple(np.ascontiguousarray(plane[::down, ::across]) for plane in planes) for planes in frames]
    sent = Transmission.of(Clip(clip.name, frames), _scenario(clip.height >= _WINDOW[0], random))
    pairs = zip(repair_datagrams(sent.datagrams), frames, strict=True)
    errors = [float(np.square(frame.planes[0].astype(np.float32) - planes[0]).sum()) for frame, planes in pairs]
    return Take(replace(sent, clip=Clip(clip.name, [])), errors)


def _scenario(large: bool, random: Random) -> Scenario:
    """Large pictures are coded as live encoders do: in haste, at a capped rate, with few key pictures."""
    scenario = SCENARIOS[random.choice(_SCENARIOS)]
    if large:
        kbps = random.randint(900, 2200)
        rate = f"crf={random.randint(16, 22)}:vbv-maxrate={kbps}:vbv-bufsize={kbps // 2}"
        scenario = replace(scenario, loss=scenario.loss_times(0.7))
    else:
        rate = random.choice([f"qp={random.randint(21, 29)}"] * 2 + [f"crf={random.randint(18, 26)}"])
    search = _THOROUGH if random.random() < (0.15 if large else 0.67) else "subme=2"
    if scenario.encoder == "libx265":
        search = _HASTY_X265
    refreshes = "intra-refresh" in scenario.parameters
    references = 1 if refreshes else random.choice([1, 1, 2, 3])
    key_interval = random.choice([18, 24, 30] if refreshes else [21, 30, 36, 42])
    extra = f"{rate}:{search}:ref={references}:keyint={key_interval}"
    return replace(scenario, parameters=f"{scenario.parameters}:{extra}")


def _window(clip: Clip, random: Random) -> Clip:
    top, left = (
        random.randint(0, max(side - wanted, 0) // 2)
        for side, wanted in zip((clip.height, clip.width), _WINDOW, strict=True)
    )
    height, width = (side // 2 for side in _WINDOW)
    luma = np.s_[2 * top : 2 * (top + height), 2 * left : 2 * (left + width)]
    chroma = np.s_[top : top + height, left : left + width]
    return replace(clip, frames=[(y[luma], u[chroma], v[chroma]) for y, u, v in clip.frames])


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
