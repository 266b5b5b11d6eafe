"""The decoder's reference state, kept up from the first slice header of every picture."""

from proxy.codecs.h264.lists import build_lists
from proxy.codecs.h264.marking import FIELDS, Frame, Frames, mark, slide_in
from proxy.codecs.h264.order import OrderState, derive_orders
from proxy.codecs.h264.parameters import Sps
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.sei import Hints
from proxy.codecs.h264.slice_header import SliceHeader
from proxy.codecs.h264.slices import Orders, ReferenceLists
from proxy.frame import FieldOrder


class Tracker:
    def __init__(self) -> None:
        self.sps: Sps | None = None
        self.epoch = 0
        self.frames: Frames = ()  # after the current picture
        self.frames_before: Frames = ()
        self.current: H264Picture | None = None
        self.order_state = OrderState()
        self.prev_ref_frame_num = 0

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
        self.sps, self.frames, self.order_state, self.prev_ref_frame_num = header.pps.sps, (), OrderState(), -1
        self.epoch += 1

    def gap_before(self, header: SliceHeader) -> int:
        """How many values frame_num has skipped."""
        if header.idr or header.frame_num == self.prev_ref_frame_num:
            return 0
        return (header.frame_num - self.prev_ref_frame_num - 1) % header.pps.sps.max_frame_num

    def orders_of(self, header: SliceHeader) -> Orders:
        return derive_orders(header, self.order_state)[0]

    def lists_of(self, header: SliceHeader) -> ReferenceLists:
        """For a slice of the current picture."""
        assert self.current is not None
        return build_lists(header, min(self.current.orders), self.frames_before)

    def begin(self, header: SliceHeader, hints: Hints) -> H264Picture:
        """The next picture. After a first field, that is its partner."""
        first = self.lone_field
        if first is None:
            self._fill_gap(header)
        self.sps = header.pps.sps
        self.epoch += header.idr or (header.unmarks_all and first is None)
        orders, self.order_state = derive_orders(header, self.order_state)
        picture = self.current = H264Picture.of(header, orders, self.epoch)
        picture.second_field = first is not None
        picture.field_order = first.field_order if first else _field_order(header, orders, hints)
        picture.recovery_frames = 0 if header.idr else hints.recovery_frame_cnt
        self.frames_before = self.frames
        if not header.idr:
            picture.retained = frozenset([frame.pictures[0].serial for frame in self.frames if frame.pictures])
        if header.nal_ref_idc:
            self.frames = mark(self.frames, header, _frame_of(picture, first), first is not None)
            self.prev_ref_frame_num = 0 if header.unmarks_all else header.frame_num
        return picture

    def _fill_gap(self, header: SliceHeader) -> None:
        """8.2.5.2, with the orders that libavcodec gives to frames that do not exist."""
        sps, gap = header.pps.sps, self.gap_before(header)
        for behind in range(min(gap, sps.max_num_ref_frames), 0, -1):
            poc = self.frames[0].poc + 2 if self.frames else min(self.orders_of(header)) - sps.max_frame_num * 4
            frame = Frame((header.frame_num - behind) % sps.max_frame_num, Orders(poc, poc))
            self.frames = slide_in(self.frames, frame, sps.max_num_ref_frames)
        if gap:
            self.prev_ref_frame_num = (header.frame_num - 1) % sps.max_frame_num


def _layout(sps: Sps) -> tuple[int, ...]:
    size = (sps.width_in_mbs, sps.frame_height_in_mbs, sps.frame_mbs_only_flag)
    return (*size, sps.chroma_format_idc, sps.bit_depth_luma, sps.log2_max_frame_num, sps.pic_order_cnt_type)


def _frame_of(picture: H264Picture, first: H264Picture | None) -> Frame:
    header = picture.header
    if first is None:
        return Frame(header.frame_num, picture.orders, FIELDS[header.structure], None, (picture,))
    orders = Orders(first.poc, picture.poc) if header.bottom_field_flag else Orders(picture.poc, first.poc)
    return Frame(header.frame_num, orders, FIELDS[header.structure], None, (first, picture))


def _field_order(header: SliceHeader, orders: Orders, hints: Hints) -> FieldOrder:
    if header.field_pic_flag:
        return FieldOrder.BOTTOM_FIRST if header.bottom_field_flag else FieldOrder.TOP_FIRST
    if header.pps.sps.frame_mbs_only_flag:
        return FieldOrder.PROGRESSIVE
    if orders.top != orders.bottom:
        return FieldOrder.TOP_FIRST if orders.top < orders.bottom else FieldOrder.BOTTOM_FIRST
    return hints.field_order or (FieldOrder.TOP_FIRST if header.mbaff else FieldOrder.PROGRESSIVE)
