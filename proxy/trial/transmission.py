"""One clip, encoded and packetised once, that can be sent over many links and viewed through any receiver."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from proxy.frame import Frame
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import CodedVideo, index_of
from proxy.loss.link import Link
from proxy.loss.packetise import packetise
from proxy.trial.clip import Clip, Planes
from proxy.trial.encode import encode_clip
from proxy.trial.peer import libavcodec_frames
from proxy.trial.scenarios import Scenario

_GREY = 128
_REORDER_FRAMES = 16


@dataclass(frozen=True)
class Transmission:
    clip: Clip
    scenario: Scenario
    video: CodedVideo
    datagrams: list[Datagram]

    @classmethod
    def of(cls, clip: Clip, scenario: Scenario) -> "Transmission":
        video = encode_clip(clip, scenario)
        return cls(clip, scenario, video, list(packetise(video, scenario.carrier)))

    @property
    def bits_per_second(self) -> float:
        return 8 * sum(len(d.data) for d in self.datagrams) * float(self.video.rate) / len(self.clip.frames)

    @property
    def spared(self) -> tuple[float, float]:
        """When the first picture has been sent, and when the last begins."""
        return self.datagrams[0].time, self.datagrams[-1].time

    def index_of(self, timestamp: int) -> int:
        """Which of the clip's frames has this timestamp."""
        return index_of(timestamp, self.video.rate)

    def through(self, link: Link) -> list[Datagram]:
        """What arrives. The first and last pictures always do, so that every receiver has the same span to show."""
        start, end = self.spared
        middle = list(link.carry(d for d in self.datagrams if start < d.time < end))
        last = max(end, middle[-1].time) if middle else end
        head = [d for d in self.datagrams if d.time <= start]
        return head + middle + [d._replace(time=max(last, d.time)) for d in self.datagrams if d.time >= end]

    def on_screen(self, frames: Iterable[tuple[int | None, Planes]]) -> Iterator[Planes]:
        """What a viewer sees at the time of each of the clip's frames, given a receiver's timestamps and frames.

        Where the receiver gives no frame, the one before stays.
        """
        showing = tuple(np.full_like(plane, _GREY) for plane in self.clip.frames[0])
        position, count = 0, len(self.clip.frames)
        for index, planes in self._in_display_order(frames):
            if position <= index < count and planes[0].shape == showing[0].shape:
                yield from [showing] * (index - position) + [planes]
                showing, position = planes, index + 1
        yield from [showing] * (count - position)

    def by_libavcodec(self, received: Iterable[Datagram]) -> Iterator[Planes]:
        return self.on_screen(libavcodec_frames(received, self.video.codec, self.scenario.carrier))

    def repaired(self, frames: Iterable[Frame]) -> Iterator[Planes]:
        """`on_screen` for mendcast's frames."""
        return self.on_screen((frame.source_timestamp, frame.planes) for frame in frames)

    def _in_display_order(self, frames: Iterable[tuple[int | None, Planes]]) -> Iterator[tuple[int, Planes]]:
        """After a loss, libavcodec can hold a frame back until later ones have left. That is not held against it."""
        waiting: dict[int, Planes] = {}
        index = -1
        for timestamp, planes in frames:
            index = index + 1 if timestamp is None else self.index_of(timestamp)
            if timestamp is not None or index not in waiting:
                waiting[index] = planes
            if len(waiting) > _REORDER_FRAMES:
                yield (first := min(waiting)), waiting.pop(first)
        yield from sorted(waiting.items())
