"""The streams that are measured, each made once."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import cycle, islice, takewhile
from pathlib import Path

from proxy.inputs.datagram import Datagram
from proxy.loss.coded import Carrier, CodedVideo
from proxy.loss.copy import repeated
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.packetise import packetise
from proxy.trial.clip import Planes, frame_of, load_clip, planes_of
from proxy.trial.encode import encode
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import RATE, scene_clip

Size = tuple[int, int]

SIZES = {"CIF": (352, 288), "360p": (640, 360), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}


class Material:
    def __init__(self, clip: Path | None, count: int) -> None:
        self.count = count
        self._clip = clip
        self._videos: dict[tuple[Size, str], CodedVideo] = {}

    @cached_property
    def _master(self) -> list[Planes]:
        return (load_clip(self._clip, self.count) if self._clip else scene_clip(self.count, *SIZES["720p"])).frames

    def frames(self, size: Size, count: int) -> Iterator[Planes]:
        """Copies, which the caller may change."""
        for planes in islice(cycle(self._master), count):
            yield planes_of(frame_of(planes).reformat(*size, interpolation="BICUBIC"))

    def video(self, size: Size, scenario: str = "camera") -> CodedVideo:
        """One second of it: a whole group of pictures."""
        if (size, scenario) not in self._videos:
            video = encode(self.frames(size, round(RATE)), RATE, SCENARIOS[scenario])
            self._videos[size, scenario] = replace(video, pictures=list(video.pictures))
        return self._videos[size, scenario]


def looped(video: CodedVideo, seconds: float, ssrc: int = 1, sequence: int = 0) -> Iterator[Datagram]:
    endless = packetise(repeated(video, lambda: iter(video.pictures)), Carrier.RTP, ssrc, sequence)
    return takewhile(lambda datagram: datagram.time < seconds - 0.001, endless)


def lossy(datagrams: Iterator[Datagram], loss: str, seed: int = 1) -> Iterator[Datagram]:
    """The first picture is spared, as it holds the parameter sets."""
    return Link(parse_model(f"{loss},after=10ms"), seed).carry(datagrams)
