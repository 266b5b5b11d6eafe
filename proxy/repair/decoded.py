"""A decoded frame, as concealment sees it: whole, or field by field, however it was coded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from conceal.picture import Picture, Syntax
from proxy.codecs.base import Sequence
from proxy.frame import FieldOrder, FrameState

NEIGHBOURS = 6


@dataclass(eq=False)
class Decoded:
    planes: tuple[np.ndarray, ...]  # uncropped
    sequence: Sequence
    pictures: list[Picture]  # as coded: one frame, or two fields
    epoch: int
    time: int  # picture order, made to rise across epochs
    timestamp: int | None
    arrival: float
    state: FrameState
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    lost: np.ndarray | None = None  # the frame's damage map, if it has damage
    may_change: bool = False  # a later picture may have its repair revised
    owed_paint: Callable[[], None] | None = None  # put off, as a revision before it is shown would make it a waste
    _views: dict[bool | None, Picture] = field(default_factory=dict)

    def settle(self) -> None:
        """Call before anything uses the samples."""
        paint, self.owed_paint = self.owed_paint, None
        if paint is not None:
            paint()

    def view(self, bottom: bool | None) -> Picture:
        """The frame for None, else its bottom or top field."""
        if bottom not in self._views:
            self._views[bottom] = self._whole() if bottom is None else self._field(bottom)
        return self._views[bottom]

    def _whole(self) -> Picture:
        first = self.pictures[0]
        if len(self.pictures) == 1:
            return first
        pictures, rows = self.pictures, -(-self.sequence.coded_height // 16)
        return Picture(
            self.planes,
            self.time,
            lambda: _frame_syntax([picture.syntax for picture in pictures], rows),
            intra=first.intra,
            damaged=self.lost is not None,
            bit_depth=first.bit_depth,
            interlaced=True,
        )

    def _field(self, bottom: bool) -> Picture:
        if len(self.pictures) == 2:
            return self.pictures[self.pictures[0].bottom_field != bottom]
        frame = self.pictures[0]
        second = bottom != (self.field_order is FieldOrder.BOTTOM_FIRST)
        return Picture(
            field_planes(self.planes, bottom),
            self.time + second,
            lambda: _field_syntax(frame.syntax),
            intra=frame.intra,
            damaged=frame.damaged,
            bit_depth=frame.bit_depth,
            bottom_field=bottom,
        )


def field_planes(planes: tuple[np.ndarray, ...], bottom: bool) -> tuple[np.ndarray, ...]:
    return tuple(plane[int(bottom) :: 2] for plane in planes)


def same_shape(a: Sequence, b: Sequence) -> bool:
    return (a.coded_width, a.coded_height, a.pixel_format) == (b.coded_width, b.coded_height, b.pixel_format)


def neighbours(frames: Iterable[Decoded], sequence: Sequence, time: int, bottom: bool | None = None) -> list[Picture]:
    """The pictures nearest to `time` that a method can predict from; of two at one time, the later in `frames`."""
    by_time = {(view := frame.view(bottom)).time: view for frame in frames if same_shape(frame.sequence, sequence)}
    by_time.pop(time, None)
    return [by_time[key] for key in sorted(by_time, key=lambda other: (abs(other - time), other))[:NEIGHBOURS]]


def _frame_syntax(fields: list[Syntax], rows: int) -> Syntax:
    """Each block takes the first field's motion, or the second's where the first has none."""
    first, second = fields
    moving = np.asarray(first.distances.any(axis=0))
    vectors = np.where(moving[None, :, :, None], first.vectors_qpel, second.vectors_qpel)
    vectors[..., 1] *= 2
    blocks = np.arange(4 * rows) // 2
    return Syntax(
        (first.lost | second.lost)[np.arange(rows) // 2],
        vectors.take(blocks, axis=1),
        np.where(moving, first.distances, second.distances).take(blocks, axis=1),
        first.intra_modes[blocks],
    )


def _field_syntax(frame: Syntax) -> Syntax:
    rows = len(frame.lost)
    upper = np.arange(0, rows, 2)
    blocks = np.minimum(2 * np.arange(4 * len(upper)), 4 * rows - 1)
    vectors = frame.vectors_qpel.take(blocks, axis=1)
    vectors[..., 1] //= 2
    lost = frame.lost[upper] | frame.lost[np.minimum(upper + 1, rows - 1)]
    return Syntax(lost, vectors, frame.distances.take(blocks, axis=1), frame.intra_modes[blocks])
