"""Short, varied streams cut from a few clips: other speeds, camera moves, actors, cuts, fades and encoders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
from PIL import Image

from proxy.config.settings import StreamSettings
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Clip, Planes, load_clip
from proxy.trial.scenarios import SCENARIOS, Scenario
from proxy.trial.transmission import Transmission
from scripts.fit_auto.actors import with_actors
from scripts.fit_auto.desktop import desktop_clip

FRAMES = 52
_CLIP_FRAMES = 160
_HD_WIDTH, _SD_HEIGHT = 1280, 288
_WINDOW = (368, 640)  # of an HD clip: its detail and its speeds, at a quarter of the cost
_LEAST_HD_HEIGHT = 540
_STAGED, _FROZEN = 0.4, 0.55  # of the takes, those with actors; of those, before a still picture
_SCENARIOS = ["slices", "slices", "camera", "camera", "drone", "drone", "pyramid", "ts-h264", "camera-h265"]
_THOROUGH = "subme=7:me=hex:trellis=0:mixed-refs=1:partitions=p8x8,b8x8,i8x8,i4x4"
_HASTY_X265 = "ctu=32:min-cu-size=16:me=dia:subme=0:sao=0:wpp=0"
_PLAIN = StreamSettings(method="zero")  # the packaged weights may not match the features that are being fitted
_BLACK = (16, 128, 128)


@dataclass(frozen=True)
class Take:
    sent: Transmission  # without its frames
    coding_errors: list[float]  # each frame's squared error without loss

    def truth(self) -> dict[int, Planes]:
        """Each frame without loss, by `Picture.time`."""
        step = 2 if self.sent.video.codec == "h264" else 1
        return {step * i: frame.planes for i, frame in enumerate(repair_datagrams(self.sent.datagrams, _PLAIN))}

    def damaged(self, random: Random) -> list[Datagram]:
        loss = self.sent.scenario.loss_times(random.choice([0.7, 1, 1.5]))
        return self.sent.through(Link(parse_model(loss), random.getrandbits(32)))


def cut_takes(paths: Sequence[Path], count: int, random: Random) -> Iterator[Take]:
    """From each clip, `count` takes of a window if it is in HD, and a third as many of all of it, scaled down."""
    smalls = [load_clip(path, _CLIP_FRAMES, _SD_HEIGHT) for path in paths]
    for path, small in zip(paths, smalls, strict=True):
        clip = load_clip(path, 3)
        if min(clip.width, clip.height) >= _LEAST_HD_HEIGHT:
            large = load_clip(path, _CLIP_FRAMES, clip.height * _HD_WIDTH // max(clip.width, clip.height))
            yield from (make_take(_window(large, random), smalls, random) for _ in range(count))
        yield from (make_take(small, smalls, random) for _ in range(-(-count // 3)))
    yield from (make_take(desktop_clip(random), smalls, random) for _ in range(-(-count // 3)))


def make_take(clip: Clip, others: list[Clip], random: Random) -> Take:
    frames = _excerpt(clip, random)
    if clip.name != "desktop":
        staged = random.random() < _STAGED
        if staged and random.random() < _FROZEN:
            frames = _frozen(frames[0], random)
        if random.random() < 0.25:
            frames = _hand_held(frames, random)
        if staged:
            frames = with_actors(frames, [random.choice(other.frames) for other in others], random)
    if random.random() < 0.06:
        frames = _stuttering(frames, random)
    if random.random() < 0.1:
        frames = _with_cuts(frames, _excerpt(random.choice(others), random), random)
    if random.random() < 0.06:
        frames = _faded(frames, random)
    down, across = random.choice([1, 1, -1]), random.choice([1, -1])
    frames = [tuple(np.ascontiguousarray(plane[::down, ::across]) for plane in planes) for planes in frames]
    sent = Transmission.of(Clip(clip.name, frames), _scenario((clip.height, clip.width) == _WINDOW, random))
    pairs = zip(repair_datagrams(sent.datagrams, _PLAIN), frames, strict=True)
    errors = [float(np.square(frame.planes[0].astype(np.float32) - planes[0]).sum()) for frame, planes in pairs]
    return Take(replace(sent, clip=Clip(clip.name, [])), errors)


def _scenario(large: bool, random: Random) -> Scenario:
    """Windows of HD are coded as live encoders do: in haste, at a capped rate, with few key pictures."""
    scenario = SCENARIOS[random.choice(_SCENARIOS)]
    if large:
        kbps = random.randint(400, 1200)
        rate = f"crf={random.randint(16, 22)}:vbv-maxrate={kbps}:vbv-bufsize={kbps // 2}"
    else:
        rate = random.choice([f"qp={random.randint(21, 29)}"] * 2 + [f"crf={random.randint(18, 26)}"])
    search = _THOROUGH if random.random() < (0.15 if large else 0.67) else "subme=2"
    if scenario.encoder == "libx265":
        search = _HASTY_X265
    refreshes = "intra-refresh" in scenario.parameters
    references = 1 if refreshes else random.choice([1, 1, 2, 3])
    key_interval = random.choice([18, 24, 36] if refreshes else [24, 36, 45, 48])
    extra = f"{rate}:{search}:ref={references}:keyint={key_interval}"
    return replace(scenario, parameters=f"{scenario.parameters}:{extra}")


def _window(clip: Clip, random: Random) -> Clip:
    """Of three places, that where most happens."""
    sides = list(zip((clip.height, clip.width), _WINDOW, strict=True))
    places = [[random.randint(0, max(side - wanted, 0) // 2) for side, wanted in sides] for _ in range(3)]
    change = np.std([planes[0][::2, ::2] for planes in clip.frames[::20]], axis=0)
    top, left = max(places, key=lambda at: change[at[0] :, at[1] :][: _WINDOW[0] // 2, : _WINDOW[1] // 2].mean())
    height, width = (side // 2 for side in _WINDOW)
    luma = np.s_[2 * top : 2 * (top + height), 2 * left : 2 * (left + width)]
    chroma = np.s_[top : top + height, left : left + width]
    return replace(clip, frames=[(y[luma], u[chroma], v[chroma]) for y, u, v in clip.frames])


def _excerpt(clip: Clip, random: Random) -> list[Planes]:
    """Short clips play to and fro."""
    cycle = clip.frames + clip.frames[-2:0:-1]
    start, stride = random.randrange(len(cycle)), random.choice([1, 1, 1, 2])
    return [cycle[(start + index * stride) % len(cycle)] for index in range(FRAMES)]


def _frozen(planes: Planes, random: Random) -> list[Planes]:
    """A camera on a tripod, with its sensor's noise."""
    rng, deviation = np.random.default_rng(random.getrandbits(32)), random.choice([0.5, 1, 2])
    noisy = [(planes[0] + rng.normal(0.5, deviation, planes[0].shape)).clip(0, 255).astype(np.uint8) for _ in range(7)]
    return [(noisy[index % len(noisy)], *planes[1:]) for index in range(FRAMES)]


def _resampled(planes: Planes, like: Planes, box: tuple[float, float, float, float] = (0, 0, 1, 1)) -> Planes:
    """`box` is left, top, right and bottom, as shares of the picture."""
    result = []
    for plane, model in zip(planes, like, strict=True):
        height, width = plane.shape
        area = (box[0] * width, box[1] * height, box[2] * width, box[3] * height)
        result.append(np.asarray(Image.fromarray(plane).resize(model.shape[::-1], Image.Resampling.BICUBIC, area)))
    return tuple(result)


def _hand_held(frames: list[Planes], random: Random) -> list[Planes]:
    """A window that drifts, shakes and zooms."""
    shake, inertia = random.choice([0.0001, 0.0003, 0.001, 0.003]), random.choice([0.6, 0.9, 0.97])
    place, speed, result = np.zeros(3), np.array([random.gauss(0, 2 * shake) for _ in range(3)]), []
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
