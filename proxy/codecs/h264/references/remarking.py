"""The headers that lead a fresh decoder to a given marking.

Each marked frame is fed in coding order. So is every reference picture after the oldest short-term one, as a gap in
frame_num would slide that out. Long-term frames outlive a gap, so the pictures after those are skipped. The plan is
tried on a `ReferenceState` as it is made, and is `sure` only if that arrives where it should.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, cast

from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import I, Mmco, MmcoType, SliceHeader
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.marking import BOTTOM, FIELDS, TOP, MarkedFrame, MarkedFrames, current_pic_num
from proxy.codecs.h264.references.state import ReferenceState

_FILLER = -1  # the `serial` of a picture that is fed only for its header


class Passed(NamedTuple):
    """A reference picture, whether or not it is still marked."""

    picture: H264Picture
    wraps: int


class Step(NamedTuple):
    picture: H264Picture  # with the header to use, and the `serial` of the picture that it is fed for
    frame: int  # the `serial` of that frame's first picture


class Follower(ReferenceState):
    """Goes by the headers that a decoder is given. Its pictures have no slices, so a shallow copy goes on alone."""

    wraps = 0  # of frame_num, as libavcodec counts them: on to 0, and not afresh after MMCO 5

    def follow(self, header: SliceHeader, serial: int) -> H264Picture:
        if not header.idr and not self.can_continue(header.pps.sps):
            self.join(header)
        if header.nal_ref_idc:
            self.wraps = self.wraps_with(header)
        picture = self.begin(header, SeiHints())
        picture.serial, picture.closed = serial, True
        return picture

    def wraps_with(self, header: SliceHeader) -> int:
        return 0 if header.idr else self.wraps + (header.frame_num == 0 and self.prev_ref_frame_num > 0)


class Remarking:
    def __init__(
        self, replayed: list[tuple[H264Picture, MarkedFrames]], passed: Sequence[Passed], final: MarkedFrames
    ) -> None:
        """The `replayed` pictures keep their headers, and must each find the marking that comes with them."""
        self.steps: list[Step] = []
        self.sure = True
        self._state = Follower()
        self._wraps = {picture.serial: wraps for picture, wraps in passed}
        self._before = {picture.serial: frames for picture, frames in replayed}
        recent = [each.picture for each in passed]
        needed = [*recent[-1:], *_pictures_for(final, recent)]
        for picture, frames in replayed:
            needed += [picture, *_pictures_for(frames, [*(p for p in recent if p.serial < picture.serial), picture])]
        self._plan({each.serial: each for each in recent + needed}, {each.serial for each in needed}, final)
        self.sure &= self._is_marked(self._state.frames, final)

    def _plan(self, pictures: dict[int, H264Picture], needed: set[int], final: MarkedFrames) -> None:
        follows = False  # the picture before this one was fed
        for serial, picture in sorted(pictures.items()):
            target = self._before.get(min((other for other in self._before if other > serial), default=-1), final)
            if picture.second_field != bool(self._state.lone_field):
                self.sure &= serial not in needed
            elif serial in needed or picture.second_field or self._short_term(target):
                if not follows:
                    self._align_cycle(picture, target)
                self._add(picture, target)
                follows = serial in self._wraps
            else:
                follows = False

    def _add(self, picture: H264Picture, target: MarkedFrames) -> None:
        header, before = picture.header, self._before.get(picture.serial)
        self._feed(self._stand_in(header, picture.serial, target) if before is None else header, picture.serial)
        if before is not None and not header.idr:
            self.sure &= self._is_marked(self._state.frames_before, before)
        if picture.serial in self._wraps:
            self.sure &= self._is_in_cycle(self._state.wraps, picture)
        elif picture.ends_frame and any(frame.long_term for frame in self._short_term(target)):
            self._fill(header, self._state.prev_ref_frame_num + 1, target)  # for the picture that made it long-term

    def _fill(self, like: SliceHeader, frame_num: int, target: MarkedFrames) -> None:
        header = SliceHeader(like.pps, 1, False, 0, I, frame_num % like.pps.sps.max_frame_num)
        header.pic_order_cnt_lsb = like.pic_order_cnt_lsb
        self._feed(self._stand_in(header, _FILLER, target), _FILLER)

    def _feed(self, header: SliceHeader, serial: int) -> None:
        first = self._state.lone_field
        self.steps.append(Step(self._state.follow(header, serial), first.serial if first else serial))

    def _short_term(self, target: MarkedFrames) -> list[MarkedFrame]:
        """The target's frames that are short-term just now."""
        held = {_key(frame) for frame in self._state.frames if not frame.long_term}
        return [frame for frame in target if _key(frame) in held]

    def _stand_in(self, true: SliceHeader, serial: int, target: MarkedFrames) -> SliceHeader:
        """It marks itself as the true picture did: libavcodec loses a first field when the second has MMCO 6."""
        header = replace(true, idr=False, long_term_reference_flag=False, slice_type=I, mmcos=())
        trial, wanted = copy(self._state), {_key(frame): frame for frame in target}
        first, own = trial.lone_field, [Mmco(MmcoType.UNMARK_ALL)] * true.has_mmco5
        if (first.serial if first else serial) in wanted:
            own += [mmco for mmco in true.mmcos or () if mmco.operation == MmcoType.CURRENT_TO_LONG]
            own += [Mmco(MmcoType.CURRENT_TO_LONG)] * true.long_term_reference_flag
        trial.follow(header, serial)
        others = [frame for frame in trial.frames_before if first not in frame.pictures]
        frames = [frame for frame in trial.frames_before if frame in others or _key(frame) in wanted]
        mmcos = [mmco for frame in frames for mmco in _unmarking(frame, wanted.get(_key(frame)), header)]
        mmcos += [mmco for frame in others for mmco in _lengthening(frame, wanted.get(_key(frame)), header)]
        return replace(header, mmcos=tuple(mmcos + own))

    def _align_cycle(self, picture: H264Picture, target: MarkedFrames) -> None:
        """POC of type 1 runs through a cycle, so frame_num must wrap until that is in step (8.2.1.2)."""
        header = picture.header
        while picture.serial in self._wraps and not (
            picture.second_field or header.idr or self._is_in_cycle(self._state.wraps_with(header), picture)
        ):
            self._fill(header, -1, target)
            self._fill(header, 0, target)

    def _is_in_cycle(self, wraps: int, picture: H264Picture) -> bool:
        cycle = picture.header.pps.sps.offset_for_ref_frame
        return len(set(cycle)) < 2 or (wraps - self._wraps[picture.serial]) % len(cycle) == 0

    def _is_marked(self, frames: MarkedFrames, true: MarkedFrames) -> bool:
        """POC counts only between short-term frames, and by its differences. Unless of type 0, it follows frame_num."""
        if [*map(_mark, frames)] != [*map(_mark, true)]:
            return False
        pairs = [(a.field_pocs, b.field_pocs) for a, b in zip(frames, true, strict=True) if not a.long_term]
        shifts = {ours[field] - theirs[field] for ours, theirs in pairs for field in (0, 1)}
        return len(shifts) <= 1 or bool(self._state.sps and self._state.sps.pic_order_cnt_type)


def _pictures_for(frames: MarkedFrames, earlier: list[H264Picture]) -> Iterator[H264Picture]:
    """A frame that only fills a gap in frame_num comes back by itself, with the frames on both sides of the gap."""
    for frame in frames:
        if frame.pictures:
            yield from cast(tuple[H264Picture, ...], frame.pictures)
        elif gaps := [
            pair for pair in pairwise(each for each in earlier if not each.second_field) if _skips(*pair, frame)
        ]:
            yield from gaps[-1]


def _skips(before: H264Picture, after: H264Picture, frame: MarkedFrame) -> bool:
    start, modulus = before.header.frame_num * (not before.header.has_mmco5), after.header.pps.sps.max_frame_num
    return 0 < (frame.frame_num - start) % modulus < (after.header.frame_num - start) % modulus


def _key(frame: MarkedFrame) -> int:
    return frame.pictures[0].serial if frame.pictures else _FILLER - 1 - frame.frame_num


def _mark(frame: MarkedFrame) -> tuple[int | None, ...]:
    return _key(frame), frame.frame_num, frame.fields, frame.long_term_frame_idx


def _unmarking(frame: MarkedFrame, wanted: MarkedFrame | None, header: SliceHeader) -> Iterator[Mmco]:
    """Only a field can unmark a single field."""
    if wanted and not header.field_pic_flag:
        return
    for fields in (TOP, BOTTOM) if header.field_pic_flag else (frame.fields,):
        if frame.fields & fields & ~(wanted.fields if wanted else 0):
            if frame.long_term_frame_idx is None:
                yield Mmco(MmcoType.UNMARK_SHORT, _difference(frame, fields, header))
            else:
                yield Mmco(MmcoType.UNMARK_LONG, long_term=_pic_num(frame.long_term_frame_idx, fields, header))


def _lengthening(frame: MarkedFrame, wanted: MarkedFrame | None, header: SliceHeader) -> Iterator[Mmco]:
    if wanted and wanted.long_term_frame_idx is not None and not frame.long_term:
        difference = _difference(frame, FIELDS[header.structure], header)
        yield Mmco(MmcoType.SHORT_TO_LONG, difference, wanted.long_term_frame_idx)


def _pic_num(number: int, fields: int, header: SliceHeader) -> int:
    """8.2.4.1"""
    return 2 * number + (fields == FIELDS[header.structure]) if header.field_pic_flag else number


def _difference(frame: MarkedFrame, fields: int, header: SliceHeader) -> int:
    max_pic_num = header.pps.sps.max_frame_num << header.field_pic_flag
    return (current_pic_num(header) - _pic_num(frame.frame_num, fields, header) - 1) % max_pic_num + 1
