"""Sorts H.265 NAL units into pictures."""

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.buffer import PictureBuffer
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.parameters import ParameterSets
from proxy.codecs.h265.headers.segment import Segment, parse_segment
from proxy.codecs.h265.headers.sei import recovery_poc_cnt
from proxy.codecs.h265.order import Arrival
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.segments import SegmentReader
from proxy.codecs.h265.warm_up import compile_kernels
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.units import NO_GAP, Unit


class H265Parser(Parser):
    """Decodes the base layer, and ignores any other."""

    usual_poc_step = 1

    def __init__(self) -> None:
        super().__init__()
        self._sets = ParameterSets()
        self._buffer = PictureBuffer(self.clock)
        self._current: H265Picture | None = None  # the picture that may get further segments
        self._marked = False  # the sender hinted that it ends with its last segment so far
        self._recovery_poc_cnt: int | None = None  # for the next picture

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        if unit.gap:
            self._note_gap()
        try:
            nal_header = NalHeader.parse(unit.data)
            if nal_header.nuh_layer_id:
                return []
            if nal_header.nal_unit_type in nal.SLICES:
                return [*self._accept_slice(unit, nal_header)]
            self._accept_other(unit, nal_header.nal_unit_type)
            return []
        except BitstreamError:
            self._note_gap()
            raise

    def _note_gap(self) -> None:
        self._buffer.has_seen_loss = True
        self._recovery_poc_cnt = None
        if self._current is not None and not (self._marked or self._current.closed):
            self._current.slices.segments[-1].gap_after = True

    def _accept_other(self, unit: Unit, kind: int) -> None:
        if kind in (nal.VPS, nal.SPS, nal.PPS):
            self._sets.add(kind, unit.data, unit.cut)
        elif kind == nal.PREFIX_SEI and (count := recovery_poc_cnt(unit.data)) is not None:
            self._recovery_poc_cnt = count
        elif kind in (nal.END_OF_SEQUENCE, nal.END_OF_BITSTREAM):
            self._current = None
            self._buffer.end_sequence()

    def _parse(self, unit: Unit, nal_header: NalHeader) -> Segment | None:
        parent = self._current.slices.segments[-1].header if self._current else None
        return parse_segment(unit, nal_header, self._sets, parent)

    def _accept_slice(self, unit: Unit, nal_header: NalHeader) -> list[H265Picture]:
        segment = self._parse(unit, nal_header)
        if segment is None:
            return []
        if self._current is not None and self._continues(self._current, segment, unit.timestamp):
            segment.doubtful = segment.dependent and (bool(self._gap) or self._current.slices.segments[-1].doubtful)
            pictures = [self._current]
        else:
            self._current = None
            pictures = [] if segment.dependent else self._begin_picture(segment, unit.timestamp)
        if pictures:
            if not pictures[-1].closed:
                self._add(pictures[-1], segment)
            self._current, self._marked, self._gap = pictures[-1], unit.marked, NO_GAP
        return pictures

    def _continues(self, picture: H265Picture, segment: Segment, timestamp: int | None) -> bool:
        """Whether the segment is a further one of this picture. Raises BitstreamError if it repeats one."""
        first, header = picture.header, segment.header
        if (
            segment.nal_header != picture.nal_header
            or segment.parameters is not picture.slices.parameters
            or header.slice_pic_order_cnt_lsb != first.slice_pic_order_cnt_lsb
            or (header.short_term, header.long_term) != (first.short_term, first.long_term)
        ):
            return False
        if self._gap and None not in (timestamp, picture.timestamp) and timestamp != picture.timestamp:
            return False  # another IDR picture, or the same place in a later sequence
        if segment.address > picture.slices.segments[-1].address:
            return True
        if not self._gap and segment.address and not segment.dependent:
            raise BitstreamError("a slice starts before the end of the one that it follows")
        return False

    def _begin_picture(self, segment: Segment, timestamp: int | None) -> list[H265Picture]:
        recovery, self._recovery_poc_cnt = self._recovery_poc_cnt, None
        pictures = self._buffer.admit(segment, Arrival(timestamp, self._gap))
        if pictures:
            picture = pictures[-1]
            picture.timestamp, picture.starts_late = timestamp, segment.address > 0
            picture.recovery_frames = 0 if segment.nal_header.nal_unit_type in nal.IRAP else recovery
            self._buffer.can_lead |= recovery is not None
        return pictures

    def _add(self, picture: H265Picture, segment: Segment) -> None:
        slices = picture.slices
        slices.add(segment)
        picture.intra = slices.intra
        if slices.collocated is None and (poc := slices.references.collocated(segment.header)) is not None:
            if collocated := self._buffer.held(poc):
                slices.predict_from(collocated)

    def ends_picture(self, unit: Unit) -> bool:
        try:
            nal_header = NalHeader.parse(unit.data)
            is_slice = nal_header.nal_unit_type in nal.SLICES and not nal_header.nuh_layer_id
            segment = self._parse(unit, nal_header) if is_slice else None
        except BitstreamError:
            return False
        if segment is None or not segment.parameters.readable:
            return False
        scan, segments = segment.parameters.scan, [segment]
        if len(segment.entry_point_offsets) < scan.starts_substream[segment.address + 1 :].sum():
            return False
        if segment.dependent and self._current is not None:
            if segment.parameters is not self._current.slices.parameters:
                return False
            earlier = self._current.slices.segments
            segments[:0] = [
                other for other in earlier if other.header is segment.header and other.address < segment.address
            ]
        extents = SegmentReader(segment.parameters).read(segments)
        return bool(extents) and extents[-1].end == len(scan.places) and extents[-1].engine is None

    @classmethod
    def warm_up(cls) -> None:
        compile_kernels()
