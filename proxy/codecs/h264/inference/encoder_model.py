"""What the encoder has been doing, and so probably did in a picture that was lost."""

from typing import NamedTuple

from proxy.codecs.clock import PictureClock
from proxy.codecs.h264.headers.parameter_sets import Sps
from proxy.codecs.h264.headers.slice_header import B
from proxy.codecs.h264.inference.gop import GopFrame, GopModel
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.marking import MarkedFrame, MarkedFrames
from proxy.codecs.h264.references.state import ReferenceState
from proxy.frame import FieldOrder
from proxy.snapshot import Flat

_LONGEST_SPAN = 17  # frames: an anchor after the most B pictures that encoders make


class GopRole(NamedTuple):
    """Where a reference stands in its mini-GOP, in frames. An anchor's place is its span."""

    span: int
    place: int
    second_field: bool = False


class EncoderModel(Flat):
    def __init__(self, clock: PictureClock) -> None:
        self.gop = GopModel()
        self.clock = clock
        self.bottom_first = False
        self.field_distance = 1  # in POC, from a frame's first field to its second
        self._field_ticks: int | None = None  # the same in time; 0 if second fields have no timestamps of their own
        self.codes_fields = False  # the last reference was a field picture
        self.skips_frame_nums = False  # as a stream does whose upper temporal layers were dropped on purpose
        self._epoch: int | None = None
        self._first_poc = 0
        self._first_role = GopRole(1, 1)
        self._first_timestamp: int | None = None
        # For each role, the frames that its last two pictures kept, by rank in display order, latest first.
        # None for the sliding window.
        self._kept_ranks: dict[GopRole, tuple[set[int] | None, ...]] = {}

    @property
    def bottom_offset(self) -> int:
        return -self.field_distance if self.bottom_first else self.field_distance

    def observe(self, picture: H264Picture, state: ReferenceState) -> None:
        """Note the picture that `state` has just begun."""
        if picture.second_field:
            self._observe_second_field(picture)
            self._observe_marking(picture, state, self._first_role._replace(second_field=True))
            return
        if self._epoch is None:
            self.gop.pyramid = (picture.sequence.reorder_depth or 0) > 1
        if picture.epoch != self._epoch:
            self._epoch = picture.epoch
            self.gop.restart()
        self._first_poc, self._first_role = picture.poc, self._role(picture.poc)
        self._observe_marking(picture, state, self._first_role)
        self._first_timestamp = None if picture.invented else picture.timestamp
        if not picture.invented:
            self._observe_coding(picture)
        self.gop.observe(GopFrame(picture.poc, picture.is_reference, picture.header.slice_type == B), picture.invented)

    def unmarked_by(self, poc: int, state: ReferenceState, sps: Sps, needed: set[int]) -> list[MarkedFrame]:
        """What a lost reference probably dropped, sparing `needed` frame_nums. Nothing, for the sliding window."""
        frames, second_field = state.frames, state.lone_field is not None
        ranked = _latest_first(frames)
        role = self._first_role._replace(second_field=True) if second_field else self._role(poc)
        kept = self._usually_kept(role, sps)
        spare = [frame for frame in ranked if frame.frame_num not in needed]
        dropped = [frame for frame in spare if kept is not None and ranked.index(frame) not in kept]
        if dropped or second_field or len(frames) < sps.max_num_ref_frames:
            return dropped
        oldest = [frame for frame in frames if not frame.long_term][-1:]
        return spare[-1:] if oldest and oldest[0].frame_num in needed else []

    def frame_timestamp(self, second_field_timestamp: int | None) -> int | None:
        ticks, rate = self._field_ticks, self.clock.ticks_per_poc
        if ticks is None and rate is not None:
            ticks = round(rate * self.gop.step / 2)
        return None if second_field_timestamp is None or ticks is None else second_field_timestamp - ticks

    def _observe_second_field(self, picture: H264Picture) -> None:
        if picture.invented or not 0 <= picture.poc - self._first_poc <= self.gop.step:
            return
        self.field_distance = picture.poc - self._first_poc
        self.bottom_first = picture.field_order is FieldOrder.BOTTOM_FIRST
        if self._first_timestamp is not None:
            self._field_ticks = 0 if picture.timestamp is None else picture.timestamp - self._first_timestamp

    def _role(self, poc: int) -> GopRole:
        base, anchor, step = self.gop.base, self.gop.anchor, self.gop.step
        if anchor is None:
            return GopRole(1, 1)
        start, end = (anchor, poc) if poc > anchor or base is None else (base, anchor)
        return GopRole(min(max(end - start, 0) // step, _LONGEST_SPAN), min(max(poc - start, 0) // step, _LONGEST_SPAN))

    def _usually_kept(self, role: GopRole, sps: Sps) -> set[int] | None:
        """A pyramid is marked by rule. Elsewhere an MMCO may be a one-off, and must have been repeated."""
        seen = self._kept_ranks.get(role, ())
        if seen and (self.gop.pyramid or (len(seen) == 2 and seen[0] == seen[1])):
            return seen[-1]
        # In x264's pyramid, the last reference before a plain B picture makes room for itself and one more.
        like_x264 = self.gop.pyramid and sps.sequence.reorder_depth == 2 and not self.codes_fields
        if like_x264 and (role.place < role.span or role.span == 2):
            return set(range(max(sps.max_num_ref_frames - 2, 2)))
        return None

    def _observe_coding(self, picture: H264Picture) -> None:
        header, (top, bottom) = picture.header, picture.field_pocs
        if not header.field_pic_flag and header.pps.bottom_field_pic_order_in_frame_present_flag:
            self.field_distance, self.bottom_first = abs(bottom - top), bottom < top
        if picture.is_reference:
            self.codes_fields = header.field_pic_flag

    def _observe_marking(self, picture: H264Picture, state: ReferenceState, role: GopRole) -> None:
        header = picture.header
        if picture.invented or header.idr or not picture.is_reference:
            return
        ranked, kept = _latest_first(state.frames_before), None
        if header.mmcos is not None:
            remaining = {frame.frame_num for frame in _latest_first(state.frames)}
            kept = {rank for rank, frame in enumerate(ranked) if frame.frame_num in remaining}
        nearly_full = len(state.frames_before) + 1 >= header.pps.sps.max_num_ref_frames
        if kept is not None or nearly_full:
            self._kept_ranks[role] = (*self._kept_ranks.get(role, ())[-1:], kept)


def _latest_first(frames: MarkedFrames) -> list[MarkedFrame]:
    """The short-term frames, by POC."""
    return sorted((frame for frame in frames if not frame.long_term), key=lambda frame: -frame.poc)
