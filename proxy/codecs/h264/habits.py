"""What the encoder has been doing, and so probably did in a picture that was lost."""

from collections import defaultdict, deque

from proxy.codecs.cadence import Arrival, Cadence
from proxy.codecs.clock import OrderClock
from proxy.codecs.h264.invent import latest_first
from proxy.codecs.h264.marking import Frame, Frames
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.slice_header import B
from proxy.codecs.h264.tracker import Tracker
from proxy.frame import FieldOrder

_LONGEST_ROLE = 17  # frames: an anchor after the most B pictures that encoders make


class Habits:
    def __init__(self) -> None:
        self.cadence = Cadence()
        self.clock = OrderClock()
        self.bottom_first = False
        self.field_distance = 1  # in order, from a frame's first field to its second
        self._field_ticks: int | None = None  # the same in time; 0 if second fields have no timestamps of their own
        self.codes_fields = False  # the last reference was a field picture
        self.skips_frame_nums = False  # as a stream does whose upper temporal layers were dropped on purpose
        self._epoch: int | None = None
        self._first_order = 0
        self._first_timestamp: int | None = None
        # For each role, the frames that its last two pictures kept, by rank in display order, latest first.
        # None for the sliding window.
        self._kept_ranks: dict[int, deque[set[int] | None]] = defaultdict(lambda: deque(maxlen=2))

    @property
    def bottom_offset(self) -> int:
        return -self.field_distance if self.bottom_first else self.field_distance

    def restart(self) -> None:
        self.cadence.restart()
        self.clock.restart()

    def observe(self, picture: H264Picture, tracker: Tracker) -> None:
        """Note the picture that the tracker has just begun."""
        if picture.second_field:
            self._observe_second_field(picture)
            return
        if self._epoch is None:
            self.cadence.pyramid = (picture.sequence.reorder_depth or 0) > 1
        if picture.epoch != self._epoch:
            self._epoch = picture.epoch
            self.restart()
        self._first_order = picture.order
        self._first_timestamp = None if picture.invented else picture.timestamp
        if not picture.invented:
            self.clock.observe(picture.order, picture.timestamp)
            self._observe_coding(picture, tracker)
        arrival = Arrival(picture.order, picture.is_reference, picture.header.slice_type == B)
        self.cadence.observe(arrival, guessed=picture.invented)

    def unmarked_by(self, order: int, frames: Frames, capacity: int, needed: set[int]) -> list[Frame]:
        """What a lost reference probably dropped, sparing `needed` frame_nums. Nothing, for the sliding window."""
        ranked = latest_first(frames)
        kept = self._usually_kept(self._role(order), capacity)
        spare = [frame for frame in ranked if frame.frame_num not in needed]
        dropped = [frame for frame in spare if kept is not None and ranked.index(frame) not in kept]
        if dropped or len(frames) < capacity:
            return dropped
        oldest = [frame for frame in frames if not frame.long_term][-1:]
        return spare[-1:] if oldest and oldest[0].frame_num in needed else []

    def frame_timestamp(self, second_field_timestamp: int | None) -> int | None:
        ticks, rate = self._field_ticks, self.clock.ticks_per_order()
        if ticks is None and rate is not None:
            ticks = round(rate * self.cadence.step / 2)
        return None if second_field_timestamp is None or ticks is None else second_field_timestamp - ticks

    def _observe_second_field(self, picture: H264Picture) -> None:
        if picture.invented or not 0 <= picture.order - self._first_order <= self.cadence.step:
            return
        self.field_distance = picture.order - self._first_order
        self.bottom_first = picture.field_order is FieldOrder.BOTTOM_FIRST
        if self._first_timestamp is not None:
            self._field_ticks = 0 if picture.timestamp is None else picture.timestamp - self._first_timestamp

    def _role(self, order: int) -> int:
        """The span of an anchor, in frames; 0 for any other reference."""
        anchor = self.cadence.anchor
        return 1 if anchor is None else min(max(order - anchor, 0) // self.cadence.step, _LONGEST_ROLE)

    def _usually_kept(self, role: int, capacity: int) -> set[int] | None:
        seen = self._kept_ranks[role]
        if len(seen) == 2 and seen[0] == seen[1]:
            return seen[0]
        # In x264's pyramid, the last reference before a plain B picture makes room for itself and one more.
        return set(range(max(capacity - 2, 2))) if self.cadence.pyramid and role in (0, 2) else None

    def _observe_coding(self, picture: H264Picture, tracker: Tracker) -> None:
        header, orders = picture.header, picture.orders
        if not header.field_pic_flag and header.pps.bottom_field_pic_order_in_frame_present_flag:
            self.field_distance, self.bottom_first = abs(orders.bottom - orders.top), orders.bottom < orders.top
        if not picture.is_reference:
            return
        self.codes_fields = header.field_pic_flag
        ranked, kept = latest_first(tracker.frames_before), None
        if header.markings is not None:
            remaining = {frame.frame_num for frame in latest_first(tracker.frames)}
            kept = {rank for rank, frame in enumerate(ranked) if frame.frame_num in remaining}
        had_to_drop = len(tracker.frames_before) >= header.pps.sps.max_num_ref_frames
        if (kept is not None or had_to_drop) and not header.idr:
            self._kept_ranks[self._role(picture.order)].append(kept)
