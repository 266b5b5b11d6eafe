"""What the encoder has been doing, and so probably did in a picture that was lost."""

from collections import defaultdict, deque
from typing import NamedTuple

from proxy.codecs.cadence import Arrival, Cadence
from proxy.codecs.clock import PictureClock
from proxy.codecs.h264.invent import latest_first
from proxy.codecs.h264.marking import Frame
from proxy.codecs.h264.parameters import Sps
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.slice_header import B
from proxy.codecs.h264.tracker import Tracker
from proxy.frame import FieldOrder

_LONGEST_SPAN = 17  # frames: an anchor after the most B pictures that encoders make


class Role(NamedTuple):
    """Where a reference stands in its group, in frames. An anchor's place is its span."""

    span: int
    place: int
    second_field: bool = False


class Habits:
    def __init__(self, clock: PictureClock) -> None:
        self.cadence = Cadence()
        self.clock = clock
        self.bottom_first = False
        self.field_distance = 1  # in order, from a frame's first field to its second
        self._field_ticks: int | None = None  # the same in time; 0 if second fields have no timestamps of their own
        self.codes_fields = False  # the last reference was a field picture
        self.skips_frame_nums = False  # as a stream does whose upper temporal layers were dropped on purpose
        self._epoch: int | None = None
        self._first_order = 0
        self._first_role = Role(1, 1)
        self._first_timestamp: int | None = None
        # For each role, the frames that its last two pictures kept, by rank in display order, latest first.
        # None for the sliding window.
        self._kept_ranks: dict[Role, deque[set[int] | None]] = defaultdict(lambda: deque(maxlen=2))

    @property
    def bottom_offset(self) -> int:
        return -self.field_distance if self.bottom_first else self.field_distance

    def observe(self, picture: H264Picture, tracker: Tracker) -> None:
        """Note the picture that the tracker has just begun."""
        if picture.second_field:
            self._observe_second_field(picture)
            self._observe_marking(picture, tracker, self._first_role._replace(second_field=True))
            return
        if self._epoch is None:
            self.cadence.pyramid = (picture.sequence.reorder_depth or 0) > 1
        if picture.epoch != self._epoch:
            self._epoch = picture.epoch
            self.cadence.restart()
        self._first_order, self._first_role = picture.poc, self._role(picture.poc)
        self._observe_marking(picture, tracker, self._first_role)
        self._first_timestamp = None if picture.invented else picture.timestamp
        if not picture.invented:
            self._observe_coding(picture)
        arrival = Arrival(picture.poc, picture.is_reference, picture.header.slice_type == B)
        self.cadence.observe(arrival, guessed=picture.invented)

    def unmarked_by(self, poc: int, tracker: Tracker, sps: Sps, needed: set[int]) -> list[Frame]:
        """What a lost reference probably dropped, sparing `needed` frame_nums. Nothing, for the sliding window."""
        frames, second_field = tracker.frames, tracker.lone_field is not None
        ranked = latest_first(frames)
        kept = self._usually_kept(
            self._first_role._replace(second_field=True) if second_field else self._role(poc), sps
        )
        spare = [frame for frame in ranked if frame.frame_num not in needed]
        dropped = [frame for frame in spare if kept is not None and ranked.index(frame) not in kept]
        if dropped or second_field or len(frames) < sps.max_num_ref_frames:
            return dropped
        oldest = [frame for frame in frames if not frame.long_term][-1:]
        return spare[-1:] if oldest and oldest[0].frame_num in needed else []

    def frame_timestamp(self, second_field_timestamp: int | None) -> int | None:
        ticks, rate = self._field_ticks, self.clock.ticks_per_poc
        if ticks is None and rate is not None:
            ticks = round(rate * self.cadence.step / 2)
        return None if second_field_timestamp is None or ticks is None else second_field_timestamp - ticks

    def _observe_second_field(self, picture: H264Picture) -> None:
        if picture.invented or not 0 <= picture.poc - self._first_order <= self.cadence.step:
            return
        self.field_distance = picture.poc - self._first_order
        self.bottom_first = picture.field_order is FieldOrder.BOTTOM_FIRST
        if self._first_timestamp is not None:
            self._field_ticks = 0 if picture.timestamp is None else picture.timestamp - self._first_timestamp

    def _role(self, poc: int) -> Role:
        base, anchor, step = self.cadence.base, self.cadence.anchor, self.cadence.step
        if anchor is None:
            return Role(1, 1)
        start, end = (anchor, poc) if poc > anchor or base is None else (base, anchor)
        span, place = (min(max(each - start, 0) // step, _LONGEST_SPAN) for each in (end, poc))
        return Role(span, place)

    def _usually_kept(self, role: Role, sps: Sps) -> set[int] | None:
        """A pyramid is marked by rule. Elsewhere explicit marking may be a one-off, and must have been repeated."""
        seen = self._kept_ranks[role]
        if seen and (self.cadence.pyramid or (len(seen) == 2 and seen[0] == seen[1])):
            return seen[-1]
        # In x264's pyramid, the last reference before a plain B picture makes room for itself and one more.
        like_x264 = self.cadence.pyramid and sps.sequence.reorder_depth == 2 and not self.codes_fields
        if like_x264 and (role.place < role.span or role.span == 2):
            return set(range(max(sps.max_num_ref_frames - 2, 2)))
        return None

    def _observe_coding(self, picture: H264Picture) -> None:
        header, orders = picture.header, picture.orders
        if not header.field_pic_flag and header.pps.bottom_field_pic_order_in_frame_present_flag:
            self.field_distance, self.bottom_first = abs(orders.bottom - orders.top), orders.bottom < orders.top
        if picture.is_reference:
            self.codes_fields = header.field_pic_flag

    def _observe_marking(self, picture: H264Picture, tracker: Tracker, role: Role) -> None:
        header = picture.header
        if picture.invented or header.idr or not picture.is_reference:
            return
        ranked, kept = latest_first(tracker.frames_before), None
        if header.markings is not None:
            remaining = {frame.frame_num for frame in latest_first(tracker.frames)}
            kept = {rank for rank, frame in enumerate(ranked) if frame.frame_num in remaining}
        nearly_full = len(tracker.frames_before) + 1 >= header.pps.sps.max_num_ref_frames
        if kept is not None or nearly_full:
            self._kept_ranks[role].append(kept)
