"""The headers that lead a fresh decoder to a given marking.

Each marked frame is fed in coding order. So is every reference picture after the oldest short-term one, as a gap in
frame_num would slide that out. Long-term frames outlive a gap, so the pictures after those are skipped. The plan is
tried on a `ReferenceState` as it is made, and is `sure` only if that arrives where it should.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import I, Mmco, MmcoType, SliceHeader
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.marking import BOTTOM, FIELDS, TOP, MarkedFrame, MarkedFrames, current_pic_num
from proxy.codecs.h264.references.state import ReferenceState
from proxy.codecs.picture import CodedPicture


class Passed(NamedTuple):
    """A reference picture, whether or not it is still marked."""

    picture: H264Picture
    frame_num_offset: int


class Step(NamedTuple):
    picture: H264Picture  # with the header to use, and the `serial` of the picture that it is fed for
    frame: int  # the `serial` of that frame's first picture


def follow(state: ReferenceState, header: SliceHeader, serial: int) -> H264Picture:
    """Go on by one picture, which is returned without slices."""
    if not header.idr and not state.can_continue(header.pps.sps):
        state.join(header)
    picture = state.begin(header, SeiHints())
    picture.serial, picture.closed = serial, True
    return picture


class Remarking:
    def __init__(
        self, replayed: list[tuple[H264Picture, MarkedFrames]], passed: Sequence[Passed], final: MarkedFrames
    ) -> None:
        """The `replayed` pictures keep their headers, and must each find the marking that comes with them."""
        self.steps: list[Step] = []
        self.sure = True
        self._state = ReferenceState()
        self._offsets = {picture.serial: offset for picture, offset in passed}
        before = {picture.serial: frames for picture, frames in replayed}
        recent = [each.picture for each in passed]
        needed = [picture for picture, _ in replayed] + _pictures_for([*before.values(), final], recent)
        serials, skipped = {picture.serial for picture in needed}, True
        for serial, picture in sorted({picture.serial: picture for picture in recent + needed}.items()):
            target = before.get(min((other for other in before if other > serial), default=-1), final)
            if picture.second_field != bool(self._state.lone_field):
                self.sure &= serial not in serials
            elif serial in serials or picture.second_field or self._holds_short_term(target):
                if skipped:
                    self._align_cycle(picture)
                self._add(picture, before.get(serial), target)
                skipped = False
            else:
                skipped = True
        self.sure &= _same(self._state.frames, final) and self._is_in_cycle(passed)

    def _add(self, picture: H264Picture, before: MarkedFrames | None, target: MarkedFrames) -> None:
        self._feed(self._stand_in(picture, target) if before is None else picture.header, picture.serial)
        if before is not None and not picture.header.idr:
            self.sure &= _same(self._state.frames_before, before)

    def _feed(self, header: SliceHeader, serial: int) -> None:
        first = self._state.lone_field
        self.steps.append(Step(follow(self._state, header, serial), first.serial if first else serial))

    def _holds_short_term(self, target: MarkedFrames) -> bool:
        wanted = set(map(_key, target))
        return any(not frame.long_term and _key(frame) in wanted for frame in self._state.frames)

    def _stand_in(self, picture: H264Picture, target: MarkedFrames) -> SliceHeader:
        header = replace(picture.header, idr=False, long_term_reference_flag=False, slice_type=I, mmcos=())
        trial, wanted = copy(self._state), {_key(frame): frame for frame in target}
        own = trial.lone_field.serial if trial.lone_field else picture.serial
        follow(trial, header, picture.serial)
        if picture.header.has_mmco5:
            mmcos = [Mmco(MmcoType.UNMARK_ALL)]
        else:
            mmcos = [mmco for frame in trial.frames_before for mmco in _unmarking(frame, wanted, header)]
            others = (frame for frame in trial.frames_before if _key(frame) != own)
            mmcos += [mmco for frame in others for mmco in _lengthening(frame, wanted, header)]
        if own in wanted and (index := wanted[own].long_term_frame_idx) is not None:
            mmcos.append(Mmco(MmcoType.CURRENT_TO_LONG, long_term=index))
        return replace(header, mmcos=tuple(mmcos))

    def _align_cycle(self, picture: H264Picture) -> None:
        """POC of type 1 runs through a cycle, so frame_num must wrap until that is in step (8.2.1.2)."""
        sps, offset = picture.header.pps.sps, self._offsets.get(picture.serial)
        if len(set(sps.offset_for_ref_frame)) < 2 or offset is None:
            return
        filler = SliceHeader(picture.header.pps, 0, False, 0, I)
        for _ in sps.offset_for_ref_frame:
            for frame_num in (sps.max_frame_num - 1, 0):
                self._feed(replace(filler, frame_num=frame_num), -1)
            self._state.prev_ref_frame_num = 0  # libavcodec goes by the last picture of any kind
            if (self._state.poc_state.frame_num_offset - offset) % len(sps.offset_for_ref_frame) == 0:
                return

    def _is_in_cycle(self, passed: Sequence[Passed]) -> bool:
        cycle = passed[-1].picture.header.pps.sps.offset_for_ref_frame if passed else ()
        if len(set(cycle)) < 2 or not self.steps[-1].picture.is_reference:
            return True
        return (self._state.poc_state.frame_num_offset - passed[-1].frame_num_offset) % len(cycle) == 0


def _pictures_for(markings: list[MarkedFrames], recent: list[H264Picture]) -> list[H264Picture]:
    """Frames that only fill a gap in frame_num come back by themselves, if the pictures around the gap do."""
    frames = [frame for marking in markings for frame in marking]
    around = [] if all(frame.pictures for frame in frames) else recent[-4 * max(map(len, markings)) - 2 :]
    pictures: list[CodedPicture] = [picture for frame in frames for picture in frame.pictures]
    around = around[bool(around and around[0].second_field) :]
    return [picture for picture in pictures if isinstance(picture, H264Picture)] + around + recent[-1:]


def _key(frame: MarkedFrame) -> int:
    return frame.pictures[0].serial if frame.pictures else -2 - frame.frame_num


def _same(frames: MarkedFrames, others: MarkedFrames) -> bool:
    """POC counts only between short-term frames, and only by its differences."""
    if [*map(_mark, frames)] != [*map(_mark, others)]:
        return False
    pairs = [(one.field_pocs, other.field_pocs) for one, other in zip(frames, others, strict=True) if not one.long_term]
    return len({pocs[field] - true[field] for pocs, true in pairs for field in (0, 1)}) <= 1


def _mark(frame: MarkedFrame) -> tuple[int | None, ...]:
    return _key(frame), frame.frame_num, frame.fields, frame.long_term_frame_idx


def _unmarking(frame: MarkedFrame, wanted: dict[int, MarkedFrame], header: SliceHeader) -> Iterator[Mmco]:
    """Only a field can unmark a single field."""
    kept = wanted[_key(frame)].fields if _key(frame) in wanted else 0
    if kept and not header.field_pic_flag:
        return
    for fields in (TOP, BOTTOM) if header.field_pic_flag else (frame.fields,):
        if frame.fields & fields & ~kept:
            if frame.long_term_frame_idx is None:
                yield Mmco(MmcoType.UNMARK_SHORT, _difference(frame, fields, header))
            else:
                yield Mmco(MmcoType.UNMARK_LONG, long_term=_pic_num(frame.long_term_frame_idx, fields, header))


def _lengthening(frame: MarkedFrame, wanted: dict[int, MarkedFrame], header: SliceHeader) -> Iterator[Mmco]:
    index = wanted[_key(frame)].long_term_frame_idx if _key(frame) in wanted else None
    if index is not None and not frame.long_term:
        yield Mmco(MmcoType.SHORT_TO_LONG, _difference(frame, FIELDS[header.structure], header), index)


def _pic_num(number: int, fields: int, header: SliceHeader) -> int:
    """8.2.4.1"""
    return 2 * number + (fields == FIELDS[header.structure]) if header.field_pic_flag else number


def _difference(frame: MarkedFrame, fields: int, header: SliceHeader) -> int:
    max_pic_num = header.pps.sps.max_frame_num << header.field_pic_flag
    return (current_pic_num(header) - _pic_num(frame.frame_num, fields, header) - 1) % max_pic_num + 1
