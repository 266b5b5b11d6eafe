"""The frames in the decoder's DPB and the state of POC, kept up from the first slice header of every picture."""

from proxy.codecs.h264.headers.parameter_sets import Sps
from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import SliceHeader
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.references.dependencies import dependencies_of
from proxy.codecs.h264.references.lists import ReferenceLists, build_lists
from proxy.codecs.h264.references.marking import FIELDS, MarkedFrame, MarkedFrames, mark, slide_in
from proxy.codecs.h264.references.poc import FieldPocs, PocState, derive_pocs
from proxy.frame import FieldOrder


class ReferenceState:
    def __init__(self) -> None:
        self.sps: Sps | None = None
        self.epoch = 0
        self.frames: MarkedFrames = ()  # after the current picture
        self.frames_before: MarkedFrames = ()
        self.current: H264Picture | None = None
        self.poc_state = PocState()
        self.prev_ref_frame_num = 0
        self.guessed = -1  # the `serial` of the latest reference whose marking was guessed

    @property
    def lone_field(self) -> H264Picture | None:
        """The current picture, if it is a first field."""
        current = self.current
        return current if current and current.header.field_pic_flag and not current.second_field else None

    def can_continue(self, sps: Sps) -> bool:
        """Whether the references so far are of any use to a picture with these parameters."""
        return self.sps is sps or (self.sps is not None and _layout(self.sps) == _layout(sps))

    def join(self, header: SliceHeader) -> None:
        """Start at a picture that is not an IDR picture."""
        self.sps, self.frames, self.poc_state, self.prev_ref_frame_num = header.pps.sps, (), PocState(), -1
        self.epoch += 1

    def skipped_frame_nums(self, header: SliceHeader) -> int:
        """How many values frame_num has skipped."""
        if header.idr or header.frame_num == self.prev_ref_frame_num:
            return 0
        return (header.frame_num - self.prev_ref_frame_num - 1) % header.pps.sps.max_frame_num

    def pocs_of(self, header: SliceHeader) -> FieldPocs:
        return derive_pocs(header, self.poc_state)[0]

    def lists_of(self, header: SliceHeader) -> ReferenceLists:
        """For a slice of the current picture."""
        assert self.current is not None
        return build_lists(header, min(self.current.field_pocs), self.frames_before)

    def add_slice(self, header: SliceHeader) -> ReferenceLists:
        """Give the current picture what a slice with this header predicts from, and return its lists."""
        assert self.current is not None
        lists = self.lists_of(header)
        found = dependencies_of(header, lists, self.frames_before, self.guessed) if header.list_count else []
        self.current.add_lists(header, lists, found)
        return lists

    def begin(self, header: SliceHeader, hints: SeiHints) -> H264Picture:
        """The next picture. After a first field, that is its partner."""
        first = self.lone_field
        if first is None:
            self._fill_frame_num_gap(header)
        self.sps = header.pps.sps
        self.epoch += header.idr or (header.has_mmco5 and first is None)
        pocs, self.poc_state = derive_pocs(header, self.poc_state)
        picture = self.current = H264Picture(
            sequence=self.sps.sequence,
            epoch=self.epoch,
            poc=0 if header.has_mmco5 else min(pocs),
            intra=True,
            is_reference=bool(header.nal_ref_idc),
            structure=header.structure,
            second_field=first is not None,
            field_order=first.field_order if first else _field_order(header, pocs, hints),
            recovery_frames=0 if header.idr else hints.recovery_frame_cnt,
            header=header,
            field_pocs=pocs,
        )
        self.frames_before = self.frames
        if not header.idr:
            picture.retained = frozenset([frame.pictures[0].serial for frame in self.frames if frame.pictures])
        if header.nal_ref_idc:
            self.frames = mark(self.frames, header, _frame_of(picture, first), first is not None)
            self.prev_ref_frame_num = 0 if header.has_mmco5 else header.frame_num
        return picture

    def _fill_frame_num_gap(self, header: SliceHeader) -> None:
        """8.2.5.2, with the POCs that libavcodec gives to frames that do not exist."""
        sps, gap = header.pps.sps, self.skipped_frame_nums(header)
        for behind in range(min(gap, sps.max_num_ref_frames), 0, -1):
            poc = self.frames[0].poc + 2 if self.frames else min(self.pocs_of(header)) - sps.max_frame_num * 4
            frame = MarkedFrame((header.frame_num - behind) % sps.max_frame_num, FieldPocs(poc, poc))
            self.frames = slide_in(self.frames, frame, sps.max_num_ref_frames)
        if gap:
            self.prev_ref_frame_num = (header.frame_num - 1) % sps.max_frame_num


def _layout(sps: Sps) -> tuple[int, ...]:
    size = (sps.width_in_mbs, sps.frame_height_in_mbs, sps.frame_mbs_only_flag)
    return (*size, sps.chroma_format_idc, sps.bit_depth_luma, sps.log2_max_frame_num, sps.pic_order_cnt_type)


def _frame_of(picture: H264Picture, first: H264Picture | None) -> MarkedFrame:
    header = picture.header
    if first is None:
        return MarkedFrame(header.frame_num, picture.field_pocs, FIELDS[header.structure], None, (picture,))
    pocs = FieldPocs(first.poc, picture.poc) if header.bottom_field_flag else FieldPocs(picture.poc, first.poc)
    return MarkedFrame(header.frame_num, pocs, FIELDS[header.structure], None, (first, picture))


def _field_order(header: SliceHeader, pocs: FieldPocs, hints: SeiHints) -> FieldOrder:
    if header.field_pic_flag:
        return FieldOrder.BOTTOM_FIRST if header.bottom_field_flag else FieldOrder.TOP_FIRST
    if header.pps.sps.frame_mbs_only_flag:
        return FieldOrder.PROGRESSIVE
    if pocs.top != pocs.bottom:
        return FieldOrder.TOP_FIRST if pocs.top < pocs.bottom else FieldOrder.BOTTOM_FIRST
    return hints.field_order or (FieldOrder.TOP_FIRST if header.mbaff else FieldOrder.PROGRESSIVE)
