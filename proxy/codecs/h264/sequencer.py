"""Begins each picture, after invented ones for whatever its header shows to be missing."""

from dataclasses import replace

from proxy.codecs.clock import PictureClock
from proxy.codecs.h264.diagnosis import Diagnosis, Evidence, Lost, diagnose
from proxy.codecs.h264.habits import Habits
from proxy.codecs.h264.invent import at_order, blank_header, named_frame_nums, predicted, unmarking
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.sei import Hints
from proxy.codecs.h264.slice_header import LIST_COUNTS, B, SliceHeader
from proxy.codecs.h264.tracker import Tracker
from proxy.units import Gap


class Sequencer:
    def __init__(self, clock: PictureClock) -> None:
        self.tracker = Tracker()
        self._habits = Habits(clock)
        self._joined_at: tuple[int, int] | None = None  # epoch and order of a first picture that was no IDR picture

    def begin(self, header: SliceHeader, hints: Hints, timestamp: int | None, gap: Gap) -> list[H264Picture]:
        """The new picture comes last."""
        tracker, pictures = self.tracker, []
        if gap:
            self._habits.cadence.note_loss()
        if tracker.lone_field is not None and not self._pairs(tracker.lone_field, header, gap):
            pictures += self.finish(header)
        joins = not header.idr and not tracker.can_continue(header.pps.sps)
        if joins:
            pictures += self._join(header)
        elif tracker.lone_field is None and not header.idr:
            pictures += self._bridge(header, timestamp, gap)
        picture = tracker.begin(header, hints)
        picture.timestamp = timestamp
        self._habits.observe(picture, tracker)
        if joins:
            self._joined_at = (picture.epoch, picture.poc)
        elif self._joined_at and self._joined_at[0] == picture.epoch and picture.poc < self._joined_at[1]:
            picture.references = (picture.poc - self._habits.cadence.longest_span,)  # it leads an open group
        return [*pictures, picture]

    def finish(self, after: SliceHeader | None = None) -> list[H264Picture]:
        """The partner of a lone field."""
        first = self.tracker.lone_field
        if first is None:
            return []
        frame_num = 0 if first.header.unmarks_all else first.header.frame_num
        header = blank_header(first.header, frame_num, not first.header.bottom_field_flag, first.is_reference)
        return [self._invent(header, first.poc + self._habits.field_distance, after)]

    def _pairs(self, first: H264Picture, header: SliceHeader, gap: Gap) -> bool:
        """3.30, 3.31; and across a gap, not with a field of another frame."""
        other = first.header
        if not header.field_pic_flag or header.bottom_field_flag == other.bottom_field_flag or header.idr:
            return False
        if header.pps.sps is not other.pps.sps or bool(header.nal_ref_idc) != first.is_reference:
            return False
        distance = min(self.tracker.orders_of(header)) - first.poc
        near = not gap or 0 <= distance <= max(self._habits.field_distance, 1)
        return near and header.frame_num == (0 if other.unmarks_all else other.frame_num)

    def _join(self, header: SliceHeader) -> list[H264Picture]:
        """A predicted picture needs something to predict from, or the decoder leaves its memory as it was."""
        self.tracker.join(header)
        self._habits = Habits(self._habits.clock)
        if not LIST_COUNTS[header.slice_type]:
            return []
        poc = min(self.tracker.orders_of(header)) - self._habits.cadence.step
        blank = self._invent(blank_header(header, header.frame_num - 1, None), poc, header)
        blank.shown = False
        return [blank]

    def _bridge(self, header: SliceHeader, timestamp: int | None, gap: Gap) -> list[H264Picture]:
        tracker, habits = self.tracker, self._habits
        skipped = tracker.gap_before(header)
        if skipped and header.pps.sps.gaps_in_frame_num_value_allowed_flag:
            habits.skips_frame_nums |= not gap
            if habits.skips_frame_nums:
                return []
        if not skipped and not gap:
            return []
        habits.cadence.note_loss()
        habits.cadence.pyramid |= header.slice_type == B and bool(header.nal_ref_idc) and not header.field_pic_flag
        is_second = bool(gap) and header.field_pic_flag and header.bottom_field_flag != habits.bottom_first
        timestamp = habits.frame_timestamp(timestamp) if is_second else timestamp
        diagnosis = diagnose(Evidence(header, timestamp, gap, is_second), tracker, habits)
        pictures = self._invent_references(header, diagnosis)
        if is_second:
            first = blank_header(header, header.frame_num, habits.bottom_first, bool(header.nal_ref_idc))
            first.idr = diagnosis.lost is Lost.IDR and header.frame_num == 0
            pictures.append(self._invent(first, diagnosis.arrival.poc, header))
        self._stamp(pictures, min(tracker.orders_of(header)) - is_second * habits.field_distance, timestamp)
        return pictures

    def _invent_references(self, after: SliceHeader, diagnosis: Diagnosis) -> list[H264Picture]:
        habits, count, pictures = self._habits, diagnosis.references, []
        if diagnosis.lost is Lost.TRACK:
            self.tracker.epoch += 1
            habits.cadence.restart()
        elif diagnosis.lost is Lost.IDR and count:
            pictures += self._invent_frame(after, 0, 0, idr=True)
            count -= 1
        for index, poc in enumerate(habits.cadence.guess(count, diagnosis.arrival) if count else ()):
            pictures += self._invent_frame(after, after.frame_num - count + index, poc)
        return pictures

    def _invent_frame(self, after: SliceHeader, frame_num: int, poc: int, idr: bool = False) -> list[H264Picture]:
        """As two fields where the stream codes them so: a frame may have no way to give each its own order."""
        habits, sps = self._habits, after.pps.sps
        as_fields = habits.codes_fields and not sps.frame_mbs_only_flag
        header = replace(blank_header(after, frame_num, habits.bottom_first if as_fields else None), idr=idr)
        return [self._invent(header, poc, after), *self.finish(after)]

    def _invent(self, header: SliceHeader, poc: int, after: SliceHeader | None) -> H264Picture:
        """`after` is the next slice that did arrive."""
        tracker = self.tracker
        if header.nal_ref_idc and not header.idr:
            needed = named_frame_nums(after) if after else set()
            header = unmarking(header, self._habits.unmarked_by(poc, tracker, header.pps.sps, needed))
        header = at_order(header, poc, self._habits.bottom_offset, tracker)
        picture = tracker.begin(header if header.idr else predicted(header, tracker), Hints())
        picture.invented, picture.recovery_frames = True, None
        picture.add_lists(picture.header, tracker.lists_of(picture.header))
        self._habits.observe(picture, tracker)
        return picture

    def _stamp(self, pictures: list[H264Picture], poc: int, timestamp: int | None) -> None:
        """From the order and timestamp of the frame that showed them to be lost."""
        rate = self._habits.clock.ticks_per_poc
        for picture in pictures:
            if rate is not None and timestamp is not None and picture.epoch == self.tracker.epoch:
                picture.timestamp = timestamp + round((picture.poc - poc) * rate)
