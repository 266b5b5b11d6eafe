"""Sorts H.265 NAL units into pictures."""

from dataclasses import replace

from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.segment import Segment, parse_segment
from proxy.codecs.h265.headers.sei import recovery_poc_cnt
from proxy.codecs.h265.headers.store import SpsPpsStore
from proxy.codecs.h265.inference.invent import invent_missing
from proxy.codecs.h265.inference.lost_idr import rps_shows_restart, timestamps_show_restart
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.segments import SegmentReader
from proxy.codecs.h265.references.poc import PocCounter
from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.h265.references.sequence import CodedVideoSequence
from proxy.codecs.h265.stand_in.fill import compile_kernels
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.units import NO_GAP, Unit


class H265Parser(Parser):
    """Decodes the base layer, and ignores any other."""

    usual_poc_step = 1

    def __init__(self) -> None:
        super().__init__()
        self._sets = SpsPpsStore()
        self._sequence: CodedVideoSequence | None = None
        self._epoch = 0
        self._has_joined = False  # an IRAP picture or a recovery point has come
        self._has_seen_loss = False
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
        self._has_seen_loss = True
        self._recovery_poc_cnt = None
        if self._current is not None and not (self._marked or self._current.closed):
            segments = self._current.slices.segments
            segments[-1] = replace(segments[-1], gap_after=True)  # a copy of the parser may share it

    def _accept_other(self, unit: Unit, kind: int) -> None:
        if kind in (nal.VPS, nal.SPS, nal.PPS):
            self._sets.add(kind, unit.data, unit.cut)
            if kind == nal.SPS:
                self._ledger.note_sequence_set(unit)
            elif kind == nal.PPS and not unit.cut:
                self._ledger.note_picture_set(BitReader(unit.data[nal.HEADER_BYTES :]).ue(), unit.data, unit.cut)
        elif kind == nal.PREFIX_SEI and (count := recovery_poc_cnt(unit.data)) is not None:
            self._recovery_poc_cnt = count
        elif kind in (nal.END_OF_SEQUENCE, nal.END_OF_BITSTREAM):
            self._current = self._sequence = None

    def _parse(self, unit: Unit, nal_header: NalHeader) -> Segment | None:
        parent = self._current.slices.segments[-1].header if self._current else None
        return parse_segment(unit, nal_header, self._sets, parent)

    def _accept_slice(self, unit: Unit, nal_header: NalHeader) -> list[H265Picture]:
        segment = self._parse(unit, nal_header)
        if segment is None:
            return []
        segment.opens_stream = not self._has_joined
        segment.cut |= self.gaps_show and segment.parameters.readable
        if self._current is not None and self._continues(self._current, segment, unit.timestamp):
            segment.header_guessed = segment.dependent and (
                bool(self._gap) or self._current.slices.segments[-1].header_guessed
            )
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
        if self._gap and self.clock.is_restamped(timestamp):
            return False  # another IDR picture, or the same POC in a later sequence
        if segment.address > picture.slices.segments[-1].address:
            return True
        if not self._gap and segment.address and not segment.dependent:
            raise BitstreamError("a slice starts before the end of the one that it follows")
        return False

    def _begin_picture(self, segment: Segment, timestamp: int | None) -> list[H265Picture]:
        """The picture that begins with this segment, after those that it shows to be lost. Empty if undecodable."""
        recovery, self._recovery_poc_cnt = self._recovery_poc_cnt, None
        kind = segment.nal_header.nal_unit_type
        sequence, rps = self._continue_sequence(segment, timestamp) or self._begin_sequence(segment)
        if sequence.skips(kind, rps.poc):
            return []
        invented = invent_missing(sequence, segment.parameters, rps)
        picture = sequence.store(segment.nal_header, segment.parameters, segment.header, rps)
        for lost in invented:  # A sender that strips a temporal layer may leave its pictures listed, but never as used.
            lost.shown = self._has_joined and (self._has_seen_loss or lost.poc in picture.references)
        picture.timestamp, picture.starts_late = timestamp, segment.address > 0
        picture.recovery_frames = 0 if kind in nal.IRAP else recovery
        self._has_joined |= picture.recovery_frames is not None
        return [*invented, picture]

    def _continue_sequence(self, segment: Segment, timestamp: int | None) -> tuple[CodedVideoSequence, Rps] | None:
        sequence, kind, header = self._sequence, segment.nal_header.nal_unit_type, segment.header
        if sequence is None or sequence.counter.sps is not segment.parameters.sps:
            return None
        if kind in nal.IRAP and not (kind == nal.CRA and self._has_joined):
            return None
        poc = sequence.counter.derive(header.slice_pic_order_cnt_lsb)
        if self._gap and timestamps_show_restart(poc, self.clock.poc_at(timestamp), self._gap):
            return None
        rps = Rps.resolve(header, poc, sequence.counter.max_lsb, sequence.dpb)
        return (sequence, rps) if sequence.skips(kind, poc) or not rps_shows_restart(sequence, rps) else None

    def _begin_sequence(self, segment: Segment) -> tuple[CodedVideoSequence, Rps]:
        poc, is_irap = segment.header.slice_pic_order_cnt_lsb, segment.nal_header.nal_unit_type in nal.IRAP
        counter = PocCounter(segment.parameters.sps, poc)
        rps = Rps(poc, ()) if is_irap else Rps.resolve(segment.header, poc, counter.max_lsb, ())
        self._epoch += 1
        self._sequence = CodedVideoSequence(self._epoch, counter, is_irap)
        return self._sequence, rps

    def _add(self, picture: H265Picture, segment: Segment) -> None:
        slices = picture.slices
        slices.add(segment)
        self._ledger.enter(picture, segment.parameters.pps.id)
        picture.intra = slices.intra
        if slices.collocated is None and (poc := slices.references.collocated(segment.header)) is not None:
            if self._sequence and (collocated := self._sequence.dpb.get(poc)):
                slices.predict_from(collocated.slices)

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
        return bool(extents) and extents[-1].end == len(scan.ctbs) and extents[-1].engine is None

    @classmethod
    def warm_up(cls) -> None:
        compile_kernels()
