"""One picture's way through the prediction loop: read what arrived, complete it, decode it, conceal in place."""

from collections import deque
from dataclasses import dataclass
from functools import partial

import av
import numpy as np

from conceal.picture import Picture, Syntax
from proxy.codecs.base import Codec, CodedPicture, Sequence, Structure
from proxy.frame import FieldOrder, FrameState
from proxy.repair.assemble import Arrived
from proxy.repair.decoded import Decoded, field_planes, neighbours
from proxy.repair.inheritance import Inheritance
from proxy.repair.painter import Painter
from proxy.repair.timeline import Timeline

HISTORY_FRAMES = 8  # a group of B pictures and the references on both sides of it
# Damage that no gap announced, as when a counter wraps or a relay repacks: read this many pictures whole.
WARY_PICTURES = 300
_READ_AHEAD_FRAMES = 60  # after a repair that needed its neighbours' motion, another is likely for so long


@dataclass(slots=True)
class _Part:
    """A frame picture or a field, on its way."""

    coded: CodedPicture
    picture: Picture
    inherits: bool = False

    @property
    def parity(self) -> bool | None:
        return None if self.coded.structure is Structure.FRAME else self.picture.bottom_field


class Mender:
    def __init__(self, codec: Codec, painter: Painter, timeline: Timeline, signals_loss: bool) -> None:
        self._codec = codec
        self._painter = painter
        self._timeline = timeline
        self._signals_loss = signals_loss
        self._inheritance = Inheritance()
        self._history: deque[Decoded] = deque(maxlen=HISTORY_FRAMES)
        self._first_field: _Part | None = None
        self._advanced: CodedPicture | None = None
        self._wary_for = 0
        self._read_ahead_for = 0

    def advance(self, arrived: Arrived) -> None:
        """Decode what has come of a picture, unless something may have to be done before it is decoded."""
        revisable = any(frame.may_change for frame in self._history)
        if not (revisable or self._must_read(arrived) or self._painter.overloaded(arrived.arrival)):
            self._advanced = arrived.coded
            self._codec.advance(arrived.coded)

    def can_skip(self, coded: CodedPicture) -> bool:
        return not coded.is_reference and coded.structure is Structure.FRAME and coded is not self._advanced

    def forget(self) -> None:
        """What was decoded so far is no guide to what comes."""
        self.settle()
        self._history.clear()

    def settle(self) -> None:
        """Paint the latest frame, if that was put off."""
        if self._history:
            self._history[-1].settle()

    def read_ahead(self) -> None:
        """On a lossy link, read the latest frame now, so that a repair of the next does not have to."""
        if self._read_ahead_for and self._history and not (picture := self._history[-1].pictures[-1]).intra:
            _ = picture.syntax

    def mend(self, arrived: Arrived) -> Decoded | None:
        """The finished frame; None after a first field, or if the decoder gave nothing."""
        coded = arrived.coded
        part = self._describe(coded)
        if not coded.second_field:
            self._first_field = None
            self._timeline.observe(coded, part.picture.time, arrived.suspect)
        if self._must_read(arrived):
            self._read(part)
            if part.picture.damaged and not arrived.suspect:
                self._wary_for = WARY_PICTURES
        self._wary_for = max(0, self._wary_for - 1)
        if not coded.invented:
            self._revise_references(part, arrived.arrival)
        self.settle()
        if part.picture.damaged and not self._painter.native:
            self._complete(part, arrived.arrival)
        planes = self._decode(part)
        is_first_field = part.parity is not None and not coded.second_field
        undecoded = planes is None and coded.shown and not is_first_field
        part.inherits = self._inheritance.inherits(coded, part.picture.damaged or undecoded)
        if is_first_field:
            self._first_field = part
            return None
        first, self._first_field = self._first_field, None
        if planes is None or (coded.second_field and first is None):
            return None
        return self._finish([first, part] if first else [part], planes, arrived.arrival)

    def _must_read(self, arrived: Arrived) -> bool:
        return arrived.suspect or self._wary_for > 0 or not self._signals_loss

    def _describe(self, coded: CodedPicture) -> _Part:
        picture = Picture(
            (),
            self._timeline.time_of(coded),
            coded.read,
            intra=coded.intra,
            damaged=False,
            bit_depth=coded.sequence.bit_depth,
            interlaced=coded.structure is Structure.FRAME and coded.field_order is not FieldOrder.PROGRESSIVE,
            bottom_field=coded.structure is Structure.BOTTOM_FIELD,
        )
        return _Part(coded, picture)

    def _read(self, part: _Part) -> None:
        with self._painter.timed("read"):
            part.picture.damaged = bool(part.picture.syntax.lost.any())

    def _neighbours(self, part: _Part) -> list[Picture]:
        return neighbours(self._history, part.coded.sequence, part.picture.time, part.parity)

    def _revise_references(self, part: _Part, arrival: float) -> None:
        """Hindsight: the first picture to predict from a repair says how things really moved."""
        offset = part.picture.time - part.coded.order
        for frame in self._history:
            if not frame.may_change:
                continue
            if frame.epoch != part.coded.epoch:
                frame.may_change = False
            elif frame.time - offset in part.coded.references:
                frame.may_change = False
                if part.parity is None:
                    self._revise(frame, part.picture, arrival)

    def _revise(self, frame: Decoded, later: Picture, arrival: float) -> None:
        if frame is not self._history[-1]:
            self.settle()
        others = neighbours(self._history, frame.sequence, frame.time)
        if self._painter.revise(frame.pictures[0], others, later, arrival, first=frame.owed_paint is not None):
            frame.owed_paint = None

    def _complete(self, part: _Part, arrival: float) -> None:
        coded, others = part.coded, self._neighbours(part)
        with self._painter.timed("complete"):
            self._painter.estimate(part.picture, others)
            needs_samples = part.parity is not None and not coded.second_field and coded.intra
            coded.complete(self._paint_ahead(part, others, arrival) if needs_samples else None)

    def _paint_ahead(self, part: _Part, others: list[Picture], arrival: float) -> tuple[np.ndarray, ...]:
        """Samples for a first field, which the decoder does not show until the second has predicted from it."""
        picture = part.picture
        picture.planes = part.coded.preview() or ()
        if not picture.planes:
            picture = blank_picture(part.coded.sequence, picture.time, part.parity)
        self._painter.conceal(picture, others, arrival, counted=False)
        return picture.planes

    def _decode(self, part: _Part) -> tuple[np.ndarray, ...] | None:
        if part.coded.invented and self._painter.native:
            return None
        with self._painter.timed("decode"):
            planes = self._codec.decode(part.coded)
        if self._codec.failed and not part.picture.damaged:
            self._wary_for = WARY_PICTURES
            self._read(part)
        return planes

    def _finish(self, parts: list[_Part], planes: tuple[np.ndarray, ...], arrival: float) -> Decoded:
        for part in parts:
            part.picture.planes = planes if part.parity is None else field_planes(planes, part.parity)
        whole = [part.picture for part in parts if not part.picture.damaged]
        damaged = [part for part in parts if part.picture.damaged]
        first, owed_paint = parts[0].coded, None
        may_change = first.is_reference and len(parts) == len(damaged) == 1 and self._painter.revises(parts[0].picture)
        for part in damaged:
            part.picture.partner = whole[0] if whole else None
            paint = partial(self._painter.conceal, part.picture, self._neighbours(part), arrival)
            if may_change:
                owed_paint = paint
            else:
                paint()
            whole.append(part.picture)
        frame = Decoded(
            planes,
            first.sequence,
            [part.picture for part in parts],
            first.epoch,
            min(part.picture.time for part in parts),
            first.timestamp,
            arrival,
            _state(parts),
            first.field_order,
            _frame_damage(damaged, first.sequence),
            may_change,
            owed_paint,
        )
        self._history.append(frame)
        self._read_ahead_for = _READ_AHEAD_FRAMES if may_change else max(0, self._read_ahead_for - 1)
        return frame


def blank_picture(sequence: Sequence, time: int, bottom: bool | None = None) -> Picture:
    """A wholly lost frame, or field, in memory of its own."""
    width, height = sequence.coded_width, sequence.coded_height // (1 if bottom is None else 2)
    sample = np.uint8 if sequence.bit_depth <= 8 else np.uint16
    components = av.VideoFormat(sequence.pixel_format, width, height).components
    # Padded rows give the same array type as the decoder's, and so need no second set of kernels.
    planes = tuple(np.zeros((plane.height, plane.width + 32), sample)[:, : plane.width] for plane in components)
    syntax = Syntax.blank(width, height, lost=True)
    return Picture(planes, time, syntax, bit_depth=sequence.bit_depth, bottom_field=bool(bottom))


def _state(parts: list[_Part]) -> FrameState:
    if all(part.coded.invented for part in parts):
        return FrameState.LOST
    if any(part.picture.damaged for part in parts):
        return FrameState.CONCEALED
    return FrameState.INHERITED if any(part.inherits for part in parts) else FrameState.CLEAN


def _frame_damage(damaged: list[_Part], sequence: Sequence) -> np.ndarray | None:
    if not damaged:
        return None
    lost = np.logical_or.reduce([part.picture.syntax.lost for part in damaged])
    return lost if damaged[0].parity is None else lost.repeat(2, axis=0)[: -(-sequence.coded_height // 16)]
