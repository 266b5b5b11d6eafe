"""The decoded picture buffer (DPB): the one owner of the references, their samples and their exactness.

    unpainted -> provisional -> final

A damaged frame that hindsight can improve starts unpainted, and is painted when its samples are first wanted. It is
final once the first picture that predicts from it has had its say. Live, an inexact reference is provisional until
the pause after it, in which its drift is corrected. Every other frame is final from the start.

A picture is exact if it is whole and not in doubt, and every reference in its lists is exact, whether or not a block
uses that one: the answer errs towards damage and needs no slice data.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from conceal.picture import BLOCKS_PER_MACROBLOCK, Picture
from proxy.codecs.decoder import Decoder
from proxy.codecs.history import History
from proxy.codecs.picture import CodedPicture, CodedSlice, Planes
from proxy.codecs.sequence import Structure
from proxy.frame import FrameState
from proxy.repair.decoded import DecodedFrame, Painted, Unpainted, neighbours
from proxy.repair.fields import field_planes
from proxy.repair.painter import Painter
from proxy.repair.recovery import Recovery
from proxy.repair.seeding import Seeder
from proxy.snapshot import Flat, Shared

if TYPE_CHECKING:
    from proxy.repair.mask.tracer import Trace, Tracer

RECENT_FRAMES = 8  # kept for concealment to draw on: a group of B pictures and the references on both sides of it


@dataclass(slots=True)
class Part(Shared):
    """A frame picture or a field. It does not change once it is stored."""

    coded: CodedPicture
    picture: Picture  # as concealment sees it
    arrival: float
    slices: tuple[CodedSlice, ...] = ()  # what the decoder was given
    doubted: bool = False  # it may be wrong though nothing is missing from it
    is_sketched: bool = False  # it is to be shown with its stand-ins, and painted afterwards
    exact: bool = False
    trace: "Trace | None" = None  # where it may be inexact, if that is followed

    @property
    def parity(self) -> bool | None:
        return None if self.coded.structure is Structure.FRAME else self.picture.bottom_field


class FrameStore(NamedTuple):
    parts: tuple[Part, ...]
    frame: DecodedFrame | None  # None before the second field, or if the decoder gave nothing


class Dpb(Flat):
    def __init__(self, painter: Painter, history: History[Any], tracer: "Tracer | None" = None) -> None:
        self._seeder = Seeder(history)
        self._tracer = tracer
        self._painter = painter
        self._references: dict[int, FrameStore] = {}  # by their first part's `serial`, in coding order
        self._recent: deque[DecodedFrame] = deque(maxlen=RECENT_FRAMES)
        self._first_field: Part | None = None
        self._recovery = Recovery()

    @property
    def latest(self) -> DecodedFrame | None:
        return self._recent[-1] if self._recent else None

    @property
    def first_field(self) -> Part | None:
        """Of the frame under way."""
        return self._first_field

    @property
    def frames(self) -> list[DecodedFrame]:
        return [*self._recent, *(store.frame for store in self._references.values() if store.frame)]

    @property
    def is_final(self) -> bool:
        """Whether the decoder can use the references as they are, without `prepare`."""
        return all(frame.samples is Painted.FINAL for frame in self._recent)

    @property
    def is_exact(self) -> bool:
        """Whether the latest reference is what was sent. Any thread may ask."""
        latest = [*self._references.values()][-1:]
        return any(all(part.exact for part in store.parts) for store in latest)

    def holds_references(self, coded: CodedPicture) -> bool:
        held = {part.coded.serial for store in self._references.values() for part in store.parts}
        return all(each.serial in held for each in coded.dependencies)

    def neighbours(self, part: Part) -> list[Picture]:
        return neighbours(self._recent, part.coded.sequence, part.picture.time, part.parity)

    def forget_neighbours(self) -> None:
        """What was decoded so far is no guide to what comes."""
        if self.latest:
            self.latest.paint()
        self._recent.clear()

    def distrust_references(self) -> None:
        """The pictures from here on may mean others by their names."""
        self._distrust(self._references)
        self._recovery.forget()

    def distrust_first_field(self) -> None:
        if self._first_field is not None:
            self._distrust([self._first_field.coded.serial])
            self._first_field = replace(self._first_field, exact=False, trace=None)

    def prepare(self, later: Part) -> None:
        """Make the references ready for the decoder to predict this picture from them."""
        for frame in self._recent:
            if frame.samples is Painted.FINAL or self._settle(frame):
                continue
            same_epoch = frame.coded.epoch == later.coded.epoch
            is_due = not later.coded.invented and (not same_epoch or frame.coded.poc in later.coded.references)
            if not (is_due and same_epoch and later.parity is None and self._revise(frame, later)):
                frame.paint()
            if is_due:
                frame.samples = Painted.FINAL

    def use_pause(self, within_s: float) -> None:
        """Paint the latest frame finely, or correct its drift, if that can be done `within_s` of its arrival."""
        if (frame := self.latest) is None or not (frame.has_drift_left or isinstance(frame.samples, Unpainted)):
            return
        picture, others = frame.pictures[0], self._neighbours_of(frame)
        if isinstance(frame.samples, Unpainted) and self._painter.refine(picture, others, frame.arrival, within_s):
            frame.samples = Painted.PROVISIONAL
        frame.paint()
        if within_s and frame.has_drift_left and (store := self._references.get(frame.coded.serial)):
            may_change = not self._recovery.is_under_way
            changed = self._painter.counter_drift_later(picture, others, may_change, frame.arrival, within_s)
            if self._tracer and changed is not None:
                _taint(store.parts[0], changed)
                frame.inexact = self._tracer.mask(store.parts)
        self._settle(frame)

    def store(self, part: Part, planes: Planes | None) -> DecodedFrame | None:
        """Take what the decoder made of a picture, and return the frame that it ends."""
        coded, first = part.coded, self._first_field
        self._seeder.record(coded, part.slices, [*self._references])
        if coded.refutes is not None:
            self._refute(coded.refutes)
        self._references = {key: store for key, store in self._references.items() if key in coded.retained}
        undecoded = planes is None and coded.shown and coded.ends_frame
        part.exact = self._is_exact(part, damaged=part.picture.damaged or part.doubted or undecoded)
        if self._tracer and self._painter.has_kernels:
            references = [other for store in self._references.values() for other in store.parts]
            part.trace = self._tracer.trace(part, references, undecoded)
        self._first_field = None if coded.ends_frame else part
        if coded.second_field and first is None:
            return None
        parts = (first, part) if first and coded.second_field else (part,)
        frame = self._frame(parts, planes) if planes and coded.ends_frame else None
        if parts[0].coded.is_reference:
            self._references[parts[0].coded.serial] = FrameStore(parts, frame)
        return frame

    def seeding(self, decoder: Decoder[Any]) -> Iterator[None]:
        """Bring a fresh decoder to this state, a picture's work at a time. What is in doubt is no longer exact."""
        doubted = {*self._references, *([self._first_field.coded.serial] if self._first_field else [])}
        for serial, planes, sure in self._seeder.seed(decoder, [*self._references]):
            frame = self._references[serial].frame if serial in self._references else None
            if frame and planes:
                self._restore(frame, planes)
            if sure and (planes or not frame) and not (frame and frame.coded.film_grain):
                doubted.discard(serial)
            yield
        self._distrust(doubted)
        if first := self._first_field:  # Its picture is yet to be given planes, so it cannot be shared.
            self._first_field = replace(first, picture=replace(first.picture, partner=None))
            if first.coded.serial in doubted:
                self.distrust_first_field()

    def keep_up(self, expected: bool) -> None:
        """Use a pause to keep seeding quick, if that is `expected` or has been done before."""
        self._seeder.keep_up(expected)

    def lacks_motion(self, coded: CodedPicture) -> bool:
        """Whether the decoder was seeded without some motion that this picture needs, and must be seeded again."""
        return self._seeder.lacks_motion(coded, [*self._references])

    def steer(self, coded: CodedPicture) -> bool:
        """Whether this picture has shown better motion for a reference, so that the decoder must be seeded again."""
        return self._seeder.steer(coded, [*self._references])

    def _settle(self, frame: DecodedFrame) -> bool:
        """Its pause is over. True if it is final now, as hindsight can do nothing for it."""
        frame.has_drift_left = False
        if frame.lost is None or not self._painter.revises(frame.pictures[0]):
            frame.paint()
            frame.samples = Painted.FINAL
        return frame.samples is Painted.FINAL

    def _restore(self, frame: DecodedFrame, planes: Planes) -> None:
        """A frame that may yet be painted moves to the new memory: the old is another DPB's, and decoder's."""
        for plane, saved in zip(planes, frame.memory, strict=True):
            plane[:] = saved
        if frame.samples is Painted.FINAL:
            return
        (part,) = self._references[frame.coded.serial].parts
        part = replace(part, picture=replace(part.picture, planes=planes))
        own = replace(frame, memory=planes, pictures=[part.picture], samples=Painted.PROVISIONAL)
        self._references[frame.coded.serial] = FrameStore((part,), own)
        self._recent = deque((own if other is frame else other for other in self._recent), RECENT_FRAMES)
        if isinstance(frame.samples, Unpainted):
            own.samples = Unpainted(partial(self._painter.conceal, part.picture, self.neighbours(part), own.arrival))

    def _is_exact(self, part: Part, damaged: bool) -> bool:
        dependencies = self._recovery.that_matter(part.coded, damaged)
        if damaged:
            return False
        exact = {other.coded.serial for store in self._references.values() for other in store.parts if other.exact}
        inexact = {each for each in dependencies if each.serial not in exact}
        return not inexact or inexact.isdisjoint(part.coded.dependencies_used())

    def _distrust(self, serials: Iterable[int]) -> None:
        """No later picture is exact that predicts from these frames."""
        for serial in self._references.keys() & serials:
            parts, frame = self._references[serial]
            self._references[serial] = FrameStore(
                tuple(replace(part, exact=False, trace=None) for part in parts), frame
            )

    def _refute(self, serial: int) -> None:
        """Its frame is still waiting for display."""
        self._distrust([serial])
        if (store := self._references.get(serial)) and store.frame:
            store.frame.state, store.frame.inexact = _state(store.parts), None

    def _revise(self, frame: DecodedFrame, later: Part) -> bool:
        """Hindsight: the first picture to predict from a repair says how things really moved."""
        others, first = self._neighbours_of(frame), isinstance(frame.samples, Unpainted)
        return self._painter.revise(frame.pictures[0], others, later.picture, later.arrival, first)

    def _neighbours_of(self, frame: DecodedFrame) -> list[Picture]:
        return neighbours((other for other in self._recent if other is not frame), frame.coded.sequence, frame.time)

    def _frame(self, parts: tuple[Part, ...], planes: Planes) -> DecodedFrame:
        for part in parts:
            part.picture.planes = planes if part.parity is None else field_planes(planes, part.parity)
        first, pictures = parts[0].coded, [part.picture for part in parts]
        time, state = min(picture.time for picture in pictures), _state(parts)
        frame = DecodedFrame(planes, first, pictures, time, first.timestamp, parts[-1].arrival, state)
        frame.captions = b"".join([part.coded.captions for part in parts])
        if len(parts) == 1:
            self._counter_drift(frame, parts[0])
        frame.inexact = self._tracer.mask(parts) if self._tracer else None
        if damaged := [part for part in parts if part.picture.damaged]:
            frame.lost = _damage_map(damaged, -(-first.sequence.coded_height // 16))
            self._conceal(frame, damaged)
        if len(parts) > 1:  # fields are taken as a frame, once that is whole
            self._counter_drift(frame, None)
        self._recent.append(frame)
        return frame

    def _counter_drift(self, frame: DecodedFrame, whole: Part | None) -> None:
        """Only a `whole` frame picture may be changed, and none that a refresh will have called clean."""
        others = self._neighbours_of(frame)
        if frame.state is FrameState.CLEAN:
            self._painter.note_exact(frame.view(None), others)
            return
        may_change = whole is not None and not self._recovery.is_under_way
        changed = self._painter.counter_drift(frame.view(None), others, frame.coded.is_reference, may_change)
        if changed is not None and whole:
            _taint(whole, changed)
        if whole and frame.coded.is_reference and self._painter.puts_off_drift(whole.picture):
            frame.samples, frame.has_drift_left = Painted.PROVISIONAL, True

    def _conceal(self, frame: DecodedFrame, damaged: list[Part]) -> None:
        """Paint the holes in the decoder's own memory, so that later pictures predict from the repair."""
        partner = next((picture for picture in frame.pictures if not picture.damaged), None)
        for part in damaged:
            part.picture.partner, partner = partner, part.picture
            paint = partial(self._painter.conceal, part.picture, self.neighbours(part), frame.arrival)
            may_wait = frame.coded.is_reference and len(frame.pictures) == 1
            if may_wait and (part.is_sketched or self._painter.revises(part.picture)):
                frame.samples = Unpainted(paint, part.is_sketched)
            else:
                paint()


def _state(parts: tuple[Part, ...]) -> FrameState:
    """The one place where a frame is called clean."""
    if all(part.coded.invented for part in parts):
        return FrameState.LOST
    if any(part.picture.damaged for part in parts):
        return FrameState.CONCEALED
    return FrameState.CLEAN if all(part.exact for part in parts) else FrameState.INHERITED


def _taint(part: Part, changed: np.ndarray) -> None:
    if part.trace:
        part.trace.taint[changed.repeat(BLOCKS_PER_MACROBLOCK, 0).repeat(BLOCKS_PER_MACROBLOCK, 1)] = 1


def _damage_map(damaged: list[Part], rows: int) -> np.ndarray:
    lost = np.logical_or.reduce([part.picture.syntax.lost for part in damaged])
    return lost if damaged[0].parity is None else lost.repeat(2, axis=0)[:rows]
