"""Seeding an H.264 decoder.

A reference comes back as a stand-in of one macroblock, with its own frame_num and POC and whatever MMCO commands lead
to the marking that is wanted. One whose motion is wanted is decoded again from its own slices: its vectors do not
depend on samples, only on the marking at the time and, in a B picture, on the motion of its co-located picture.
"""

from collections import deque
from collections.abc import Collection, Iterator
from copy import copy
from typing import Any, NamedTuple, Self

from conceal.picture import Syntax
from proxy.codecs.decoder import Decoder
from proxy.codecs.h264.headers.parameter_sets import Pps
from proxy.codecs.h264.headers.slice_header import SliceHeader
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.marking import MarkedFrames
from proxy.codecs.h264.references.remarking import Follower, Passed, Remarking, Step
from proxy.codecs.h264.stand_in.writer import StandInWriter
from proxy.codecs.history import History, Rebuilt
from proxy.codecs.picture import CodedSlice

# Reference pictures whose headers are kept, to get from the oldest short-term frame to the present without a gap.
MAX_HEADERS = 256
# B references, each co-located with the one before. A pyramid has under five; only low-delay B pictures reach this.
MAX_CHAIN = 32
_X264_VERSION = b"x264 - core"  # libavcodec reads this SEI message, and then copies that version's bugs


class _Fed(NamedTuple):
    """What it takes to give a frame picture or a field its motion again."""

    picture: H264Picture  # its headers alone
    before: MarkedFrames
    slices: tuple[CodedSlice, ...] | None  # None for an intra picture, which any other can stand in for
    parameter_sets: list[Pps]
    collocated: "tuple[_Fed, ...]"
    chain: int  # how many pictures deep that goes; past the limit they are not kept


class H264History(History[H264Picture]):
    def __init__(self) -> None:
        self._state = Follower()
        self._passed: deque[Passed] = deque(maxlen=MAX_HEADERS)
        self._held: dict[int, tuple[_Fed, ...]] = {}  # by the `serial` of the first
        self._first_field: _Fed | None = None
        self._sei: list[bytes] = []

    def __deepcopy__(self, memo: Any) -> Self:
        other = copy(self)
        other._state, other._passed = copy(self._state), self._passed.copy()
        return other

    def record(self, picture: H264Picture, slices: tuple[CodedSlice, ...]) -> None:
        state, first, self._first_field = self._state, self._first_field, None
        self._sei = [unit for unit in picture.sei if _X264_VERSION in unit] or self._sei
        if picture.ends_frame and not picture.is_reference:
            return
        collocated = tuple(fed for serial in self.collocated(picture) for fed in self._held[serial])
        if not (first and picture.second_field):
            state.current = None  # the decoder may have been spared a field
        bare = state.follow(picture.header, picture.serial)
        bare.intra = picture.intra
        chain = max((fed.chain + 1 for fed in collocated), default=0)
        kept = None if picture.intra and picture.ends_frame else slices
        fed = _Fed(bare, state.frames_before, kept, picture.parameter_sets, collocated * (chain <= MAX_CHAIN), chain)
        if not picture.ends_frame:
            self._first_field = fed
        if picture.is_reference:
            if not state.frames_before or picture.header.idr:
                self._passed.clear()
            self._passed.append(Passed(bare, state.wraps))
            held = self._held | {picture.serial: (fed,)}
            if first and bare.second_field:
                held[first.picture.serial] = (first._replace(slices=None) if first.picture.intra else first, fed)
            serials = [frame.pictures[0].serial for frame in state.frames if frame.pictures]
            self._held = {serial: held[serial] for serial in serials if serial in held}

    def collocated(self, picture: H264Picture) -> set[int]:
        named = {each.lists[1][0].poc for each in picture.slices if each.lists[1]}
        if not named:
            return set()
        if any(parts[0].picture.header.has_mmco5 for parts in self._held.values()):
            return set(self._held)  # libavcodec leaves that picture its old POC, and so may order the lists otherwise
        frames = [frame for frame in self._state.frames if frame.pictures and named.intersection(frame.field_pocs)]
        return self._held.keys() & {frame.pictures[0].serial for frame in frames}

    def replay(self, decoder: Decoder[H264Picture], with_motion: Collection[int]) -> Iterator[Rebuilt]:
        asked = [fed for serial in with_motion for fed in self._held.get(serial, ())]
        pending = [self._first_field] if self._first_field else []
        moving = _with_collocated(asked + pending)
        replayed = [(fed.picture, fed.before) for fed in moving.values() if fed.slices is not None]
        plan, sei = Remarking(replayed, self._passed, self._state.frames), self._sei
        for step in plan.steps:
            picture, fed = step.picture, moving.get(step.picture.serial)
            picture.parameter_sets, picture.sei, sei = [picture.header.pps], sei, []
            if fed is not None and fed.slices is not None:
                picture.parameter_sets, slices = fed.parameter_sets, fed.slices
            else:
                slices = (_stand_in(picture.header, whole=fed is not None),)
            planes = decoder.decode(picture, slices).planes
            yield Rebuilt(step.frame, planes, plan.sure and self._has_motion(step, moving))

    def _has_motion(self, step: Step, moving: dict[int, _Fed]) -> bool:
        parts = (moving.get(serial) for serial in (step.frame, step.picture.serial))
        return all(fed is None or fed.chain <= MAX_CHAIN for fed in parts)


def _with_collocated(wanted: list[_Fed]) -> dict[int, _Fed]:
    found: dict[int, _Fed] = {}
    while wanted:
        fed = wanted.pop()
        if fed.picture.serial not in found:
            found[fed.picture.serial] = fed
            wanted += fed.collocated
    return found


def _stand_in(header: SliceHeader, whole: bool) -> CodedSlice:
    """Intra, and only the first macroblock or pair unless the picture must be intra all over."""
    end = header.size_in_mbs if whole else 1 << header.mbaff
    return CodedSlice(0, StandInWriter(Syntax.blank(16, 16), 0, None).write(header, ((), ()), 0, end))
