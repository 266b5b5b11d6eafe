"""Sorts H.264 NAL units into pictures: an access unit holds a frame or one field."""

from collections import deque

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.boundary import HeaderSignature, identity, read_header
from proxy.codecs.h264.headers.parameter_sets import pps_ids
from proxy.codecs.h264.headers.sei import read_hints
from proxy.codecs.h264.headers.slice_header import NAL_IDR, NAL_SLICE, B, SliceHeader
from proxy.codecs.h264.headers.store import MissingParameters, ParameterStore
from proxy.codecs.h264.inference.sequencer import H264Sequencer
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.reader.picture import ends_picture, warm_up
from proxy.codecs.h264.reader.slices import Slice
from proxy.codecs.h264.references.lists import ReferenceLists
from proxy.codecs.h264.stand_in.writer import warm_up_stand_ins
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.snapshot import Flat
from proxy.units import NO_GAP, Unit

NAL_PARTITION_A, NAL_SEI, NAL_SPS, NAL_PPS = 2, 6, 7, 8
FORBIDDEN_BIT = 0x80
MAX_SEI_UNITS = 16  # in one access unit
RECENT_PICTURES = 6  # well under the 16 frames after which headers may repeat


class H264Parser(Parser, Flat):
    def __init__(self) -> None:
        super().__init__()
        self._store = ParameterStore()
        self._sequencer = H264Sequencer(self.clock)
        self._picture: H264Picture | None = None
        self._signature: HeaderSignature | None = None  # of its latest slice
        self._lists: ReferenceLists = ((), ())  # of that slice
        self._recent: deque[tuple[SliceHeader, int | None]] = deque(maxlen=RECENT_PICTURES)  # with their timestamps
        self._sei: list[bytes] = []
        self._has_grain = False  # some picture has asked for film grain
        self._has_b_slices = False

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        if unit.data[0] & FORBIDDEN_BIT:
            raise BitstreamError("a unit has its forbidden bit set")
        kind = unit.data[0] & 31
        if kind in (NAL_SLICE, NAL_IDR):
            try:
                return self._accept_slice(unit)
            except MissingParameters:
                return []
        if kind == NAL_SPS:
            self._store.add_sps(unit)
            self._ledger.note_sequence_set(unit)
        elif kind == NAL_PPS:
            self._store.add_pps(unit)
            self._ledger.note_picture_set(pps_ids(unit.data)[0], unit.data, unit.cut)
        elif kind == NAL_SEI:
            if unit.gap:
                self._sei.clear()
            if not unit.cut and len(self._sei) < MAX_SEI_UNITS:
                self._sei.append(unit.data)
        elif kind == NAL_PARTITION_A:
            raise BitstreamError("libavcodec does not decode data partitioning")
        return []

    def ends_picture(self, unit: Unit) -> bool:
        if not unit.data or unit.data[0] & (FORBIDDEN_BIT | 31) not in (NAL_SLICE, NAL_IDR):
            return False
        try:
            header = read_header(unit.data, self._store.find_pps)
        except BitstreamError:
            return False
        return ends_picture(Slice(unit.data, header.first_mb_address, header, cut=unit.cut))

    def _finish(self) -> list[CodedPicture]:
        return list(self._sequencer.finish())

    @classmethod
    def warm_up(cls) -> None:
        warm_up()
        warm_up_stand_ins()

    def _accept_slice(self, unit: Unit) -> list[CodedPicture]:
        picture, signature, pictures = self._picture, self._signature, []
        address = signature.address_of(unit.data) if signature and not unit.cut else None
        if picture is None or signature is None or address is None or not self._belongs(picture, address, unit):
            header = read_header(unit.data, self._store.find_pps)
            if header.redundant_pic_cnt:
                return []
            address = header.first_mb_address
            if not (picture and identity(picture.header) == identity(header) and self._belongs(picture, address, unit)):
                *pictures, picture = self._begin(header, unit)
            signature = self._signature = HeaderSignature(unit.data, header)
            self._lists = self._sequencer.state.add_slice(header)
            if not picture.closed:
                self._ledger.enter(picture, header.pps.pic_parameter_set_id)
        at_gap = unit.cut or not self.gaps_show or bool(self._gap)
        picture.add(Slice(unit.data, address, signature.header, self._lists, unit.cut or self.gaps_show, at_gap))
        self._gap = NO_GAP
        return [*pictures, picture]

    def _belongs(self, picture: H264Picture, address: int, unit: Unit) -> bool:
        """Whether a slice with the picture's own header is part of it: across a gap, counters may have come round."""
        if picture.has_slice_at(address):
            return False
        return not (self._gap and self.clock.is_restamped(unit.timestamp))

    def _is_late(self, header: SliceHeader, timestamp: int | None) -> bool:
        """Reordering can bring a slice of a recent picture. A short GOP repeats headers too, but not timestamps."""
        stamps = [stamp for other, stamp in self._recent if identity(other) == identity(header)]
        return any(timestamp is None or stamp in (None, timestamp) for stamp in stamps)

    def _begin(self, header: SliceHeader, unit: Unit) -> list[H264Picture]:
        if self._gap and self._is_late(header, unit.timestamp):
            raise BitstreamError("a slice came after its picture was over")
        sei, self._sei = [] if unit.gap else self._sei, []  # before a gap, it may have been a lost picture's
        timestamp = None if unit.timestamp == self.clock.slice_timestamp else unit.timestamp
        hints = read_hints(sei, header.pps.sps.vui)
        pictures = self._sequencer.begin(header, hints, timestamp, self._gap)
        self._recent.extend([(picture.header, picture.timestamp) for picture in pictures])
        self._picture = pictures[-1]
        self._picture.sei, self._picture.film_grain = sei, hints.film_grain
        self._picture.doubted = self._has_grain and bool(self._gap)  # its own request may have been lost
        self._has_grain |= hints.film_grain
        self._has_b_slices |= header.slice_type == B
        for picture in pictures:
            picture.may_be_colocated = self._has_b_slices or picture.sequence.reorder_depth != 0
        return pictures
