"""A decoded frame. Its samples are reached through `planes` and `view`, so nothing predicts from them unpainted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum

import av
import numpy as np

from conceal.picture import Picture, Syntax
from proxy.codecs.picture import CodedPicture, Planes
from proxy.codecs.sequence import Sequence
from proxy.frame import FieldOrder, FrameState
from proxy.repair.fields import as_field, as_frame
from proxy.snapshot import Shared

NEIGHBOURS = 6


@dataclass(frozen=True)
class Unpainted:
    """Its holes show the stand-ins. Painting is put off, as hindsight before it is shown would make that a waste."""

    paint: Callable[[], None]
    is_sketched: bool = False  # they make a rough repair, which is shown in place of waiting for the painting


class Painted(Enum):
    PROVISIONAL = "hindsight may yet paint it again, or its drift be corrected"
    FINAL = "its samples never change"


@dataclass(eq=False)
class DecodedFrame(Shared):
    memory: Planes  # uncropped
    coded: CodedPicture  # the frame picture, or the first field
    pictures: list[Picture]  # as coded: one frame, or two fields
    time: int
    timestamp: int | None
    arrival: float
    state: FrameState
    lost: np.ndarray | None = None  # the frame's damage map, if it has damage
    samples: Unpainted | Painted = Painted.FINAL
    captions: bytes = b""  # of both fields
    inexact: np.ndarray | None = None  # where it may differ from what was sent, if that is followed
    has_drift_left: bool = False  # to correct, which only the pause after it may do
    _views: dict[bool | None, Picture] = field(default_factory=dict, init=False)

    @property
    def planes(self) -> Planes:
        self.paint()
        return self.memory

    def paint(self) -> None:
        if isinstance(samples := self.samples, Unpainted):
            self.samples = Painted.PROVISIONAL
            samples.paint()

    def view(self, bottom: bool | None) -> Picture:
        """The frame for None, else its bottom or top field."""
        self.paint()
        if bottom not in self._views:
            self._views[bottom] = self._view(bottom)
        return self._views[bottom]

    def frozen(self, timestamp: int | None) -> "DecodedFrame":
        """As it is now, for display at this time."""
        if self.samples is Painted.FINAL:
            return self if timestamp == self.timestamp else replace(self, timestamp=timestamp)
        is_sketched = isinstance(self.samples, Unpainted) and self.samples.is_sketched
        planes = tuple(plane.copy() for plane in (self.memory if is_sketched else self.planes))
        return replace(self, memory=planes, timestamp=timestamp, samples=Painted.FINAL)

    def _view(self, bottom: bool | None) -> Picture:
        first = self.pictures[0]
        if len(self.pictures) == 2:
            return (
                as_frame(self.pictures, self.memory) if bottom is None else self.pictures[first.bottom_field != bottom]
            )
        bottom_first = self.coded.field_order is FieldOrder.BOTTOM_FIRST
        return first if bottom is None else as_field(first, bottom, second=bottom != bottom_first)


def neighbours(
    frames: Iterable[DecodedFrame], sequence: Sequence, time: int, bottom: bool | None = None
) -> list[Picture]:
    """The pictures nearest to `time` that a method can predict from; of two at one time, the later in `frames`."""
    shape = sequence.shape
    by_time = {(view := frame.view(bottom)).time: view for frame in frames if frame.coded.sequence.shape == shape}
    by_time.pop(time, None)
    return [by_time[key] for key in sorted(by_time, key=lambda other: (abs(other - time), other))[:NEIGHBOURS]]


def blank_picture(sequence: Sequence, time: int, bottom: bool | None = None) -> Picture:
    """A wholly lost frame, or field, in memory of its own."""
    width, height = sequence.coded_width, sequence.coded_height // (1 if bottom is None else 2)
    sample = np.uint8 if sequence.bit_depth <= 8 else np.uint16
    components = av.VideoFormat(sequence.pixel_format, width, height).components
    # Padded rows give the same array type as the decoder's, and so need no second set of kernels.
    planes = tuple(np.zeros((plane.height, plane.width + 32), sample)[:, : plane.width] for plane in components)
    syntax = Syntax.blank(width, height, lost=True)
    return Picture(planes, time, syntax, bit_depth=sequence.bit_depth, bottom_field=bool(bottom))
