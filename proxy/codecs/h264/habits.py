"""What the encoder has been doing, and so probably did in a picture that was lost."""

from proxy.codecs.cadence import Arrival, Cadence
from proxy.codecs.clock import OrderClock
from proxy.codecs.h264.invent import latest_first
from proxy.codecs.h264.marking import Frame, Frames
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.slice_header import B
from proxy.codecs.h264.tracker import Tracker
from proxy.frame import FieldOrder


class Habits:
    def __init__(self) -> None:
        self.cadence = Cadence()
        self.clock = OrderClock()
        self.bottom_first = False
        self.field_distance = 1  # in order, from a frame's first field to its second
        self.codes_fields = False  # the last reference was a field picture
        self.skips_frame_nums = False  # as a stream does whose upper temporal layers were dropped on purpose
        self._epoch: int | None = None
        self._first_order = 0
        # For anchors and for other references: the frames that the last one's explicit marking kept, by their rank
        # in display order, latest first. None for the sliding window.
        self._kept_ranks: dict[bool, set[int] | None] = {}

    @property
    def bottom_offset(self) -> int:
        return -self.field_distance if self.bottom_first else self.field_distance

    def restart(self) -> None:
        self.cadence.restart()
        self.clock.restart()

    def observe(self, picture: H264Picture, tracker: Tracker) -> None:
        """Note the picture that the tracker has just begun."""
        if picture.second_field:
            if not picture.invented and 0 <= picture.order - self._first_order <= self.cadence.step:
                self.field_distance = picture.order - self._first_order
                self.bottom_first = picture.field_order is FieldOrder.BOTTOM_FIRST
            return
        if picture.epoch != self._epoch:
            self._epoch = picture.epoch
            self.restart()
        self._first_order = picture.order
        if not picture.invented:
            self.clock.observe(picture.order, picture.timestamp)
            self._observe_coding(picture, tracker)
        arrival = Arrival(picture.order, picture.is_reference, picture.header.slice_type == B)
        self.cadence.observe(arrival, guessed=picture.invented)
        self.cadence.pyramid |= picture.is_reference and arrival.bidirectional

    def unmarked_by(self, order: int, frames: Frames, capacity: int, needed: set[int]) -> list[Frame]:
        """What a lost reference probably dropped, sparing `needed` frame_nums. Nothing, for the sliding window."""
        ranked = latest_first(frames)
        is_anchor = self._is_anchor(order)
        # Until one is seen: a B reference makes room for itself and one more, as in x264.
        kept = self._kept_ranks.get(is_anchor, None if is_anchor else set(range(max(capacity - 2, 2))))
        spare = [frame for frame in ranked if frame.frame_num not in needed]
        dropped = [frame for frame in spare if kept is not None and ranked.index(frame) not in kept]
        if dropped or len(frames) < capacity:
            return dropped
        oldest = [frame for frame in frames if not frame.long_term][-1:]
        return spare[-1:] if oldest and oldest[0].frame_num in needed else []

    def _is_anchor(self, order: int) -> bool:
        return self.cadence.anchor is None or order > self.cadence.anchor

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
        if kept is not None or len(tracker.frames_before) >= header.pps.sps.max_num_ref_frames:
            if not header.idr and not picture.intra:
                self._kept_ranks[self._is_anchor(picture.order)] = kept
