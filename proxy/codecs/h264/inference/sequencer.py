"""Begins each picture, after invented ones for whatever its header shows to be missing."""

from dataclasses import replace

from proxy.codecs.clock import PictureClock
from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import B, SliceHeader
from proxy.codecs.h264.inference.diagnosis import Diagnosis, GapContent, GapEvidence, diagnose
from proxy.codecs.h264.inference.encoder_model import EncoderModel
from proxy.codecs.h264.inference.invent import at_poc, blank_header, named_frame_nums, predicted, unmarking
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.state import ReferenceState
from proxy.codecs.picture import Dependency
from proxy.snapshot import Flat
from proxy.units import Gap


class H264Sequencer(Flat):
    def __init__(self, clock: PictureClock) -> None:
        self.state = ReferenceState()
        self._model = EncoderModel(clock)
        self._joined_at: tuple[int, int] | None = None  # epoch and POC of a first picture that was no IDR picture

    def begin(self, header: SliceHeader, hints: SeiHints, timestamp: int | None, gap: Gap) -> list[H264Picture]:
        """The new picture comes last."""
        state, pictures = self.state, []
        if gap:
            self._model.gop.note_loss()
        if state.lone_field is not None and not self._pairs(state.lone_field, header, gap):
            pictures += self.finish(header)
        if joins := not header.idr and not state.can_continue(header.pps.sps):
            pictures += self._join(header)
        elif state.lone_field is None and not header.idr:
            pictures += self._bridge(header, timestamp, gap)
        picture = state.begin(header, hints)
        picture.timestamp = timestamp
        self._model.observe(picture, state)
        if joins:
            self._joined_at = (picture.epoch, picture.poc)
        elif self._joined_at and self._joined_at[0] == picture.epoch and picture.poc < self._joined_at[1]:
            picture.dependencies = (Dependency(picture.poc - self._model.gop.longest_span),)  # it leads an open GOP
        return [*pictures, picture]

    def finish(self, after: SliceHeader | None = None) -> list[H264Picture]:
        """The partner of a lone field."""
        first = self.state.lone_field
        if first is None:
            return []
        frame_num = 0 if first.header.has_mmco5 else first.header.frame_num
        header = blank_header(first.header, frame_num, not first.header.bottom_field_flag, first.is_reference)
        return [self._invent(header, first.poc + self._model.field_distance, after)]

    def _pairs(self, first: H264Picture, header: SliceHeader, gap: Gap) -> bool:
        """3.30, 3.31; and across a gap, not with a field of another frame."""
        other = first.header
        if not header.field_pic_flag or header.bottom_field_flag == other.bottom_field_flag or header.idr:
            return False
        if header.pps.sps is not other.pps.sps or bool(header.nal_ref_idc) != first.is_reference:
            return False
        distance = min(self.state.pocs_of(header)) - first.poc
        near = not gap or 0 <= distance <= max(self._model.field_distance, 1)
        return near and header.frame_num == (0 if other.has_mmco5 else other.frame_num)

    def _join(self, header: SliceHeader) -> list[H264Picture]:
        """A predicted picture needs something to predict from, or the decoder leaves its memory as it was."""
        self.state.join(header)
        self._model = EncoderModel(self._model.clock)
        if not header.list_count:
            return []
        poc = min(self.state.pocs_of(header)) - self._model.gop.step
        blank = self._invent(blank_header(header, header.frame_num - 1, None), poc, header)
        blank.shown = False
        return [blank]

    def _bridge(self, header: SliceHeader, timestamp: int | None, gap: Gap) -> list[H264Picture]:
        state, model = self.state, self._model
        skipped = state.skipped_frame_nums(header)
        if skipped and header.pps.sps.gaps_in_frame_num_value_allowed_flag:
            model.skips_frame_nums |= not gap
            if model.skips_frame_nums:
                return []
        if not skipped and not gap:
            return []
        model.gop.note_loss()
        model.gop.pyramid |= header.slice_type == B and bool(header.nal_ref_idc) and not header.field_pic_flag
        is_second = bool(gap) and header.field_pic_flag and header.bottom_field_flag != model.bottom_first
        timestamp = model.frame_timestamp(timestamp) if is_second else timestamp
        diagnosis = diagnose(GapEvidence(header, timestamp, gap, is_second), state, model)
        pictures = self._invent_references(header, diagnosis)
        if is_second:
            first = blank_header(header, header.frame_num, model.bottom_first, bool(header.nal_ref_idc))
            first.idr = diagnosis.content is GapContent.IDR and header.frame_num == 0
            pictures.append(self._invent(first, diagnosis.following.poc, header))
        self._stamp(pictures, min(state.pocs_of(header)) - is_second * model.field_distance, timestamp)
        return pictures

    def _invent_references(self, after: SliceHeader, diagnosis: Diagnosis) -> list[H264Picture]:
        model, count, pictures = self._model, diagnosis.references, []
        if diagnosis.content is GapContent.OUTAGE:
            self.state.epoch += 1
            model.gop.restart()
        elif diagnosis.content is GapContent.IDR and count:
            pictures += self._invent_frame(after, 0, 0, idr=True)
            count -= 1
        for index, poc in enumerate(model.gop.guess(count, diagnosis.following) if count else ()):
            pictures += self._invent_frame(after, after.frame_num - count + index, poc)
        return pictures

    def _invent_frame(self, after: SliceHeader, frame_num: int, poc: int, idr: bool = False) -> list[H264Picture]:
        """As two fields where the stream codes them so: a frame may have no way to give each its own POC."""
        model, sps = self._model, after.pps.sps
        as_fields = model.codes_fields and not sps.frame_mbs_only_flag
        header = replace(blank_header(after, frame_num, model.bottom_first if as_fields else None), idr=idr)
        return [self._invent(header, poc, after), *self.finish(after)]

    def _invent(self, header: SliceHeader, poc: int, after: SliceHeader | None) -> H264Picture:
        """`after` is the next slice that did arrive."""
        state = self.state
        if header.nal_ref_idc and not header.idr:
            needed = named_frame_nums(after) if after else set()
            header = unmarking(header, self._model.unmarked_by(poc, state, header.pps.sps, needed))
        header = at_poc(header, poc, self._model.bottom_offset, state)
        picture = state.begin(header if header.idr else predicted(header, state), SeiHints())
        picture.invented, picture.recovery_frames = True, None
        state.add_slice(picture.header)
        if picture.is_reference:
            state.guessed = picture.serial
        self._model.observe(picture, state)
        return picture

    def _stamp(self, pictures: list[H264Picture], poc: int, timestamp: int | None) -> None:
        """From the POC and timestamp of the frame that showed them to be lost."""
        rate = self._model.clock.ticks_per_poc
        for picture in pictures:
            if rate is not None and timestamp is not None and picture.epoch == self.state.epoch:
                picture.timestamp = timestamp + round((picture.poc - poc) * rate)
