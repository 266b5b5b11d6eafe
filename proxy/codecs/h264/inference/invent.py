"""Headers for pictures that never came."""

from dataclasses import replace

from proxy.codecs.h264.headers.slice_header import I, Mmco, MmcoType, Modification, P, SliceHeader
from proxy.codecs.h264.references.lists import modified_names
from proxy.codecs.h264.references.marking import BOTH, MarkedFrame, current_pic_num, short_term_target
from proxy.codecs.h264.references.state import ReferenceState


def blank_header(like: SliceHeader, frame_num: int, bottom: bool | None, reference: bool = True) -> SliceHeader:
    """An I slice's, of a frame or a field, under the same parameter sets."""
    header = SliceHeader(like.pps, int(reference), False, 0, I, frame_num % like.pps.sps.max_frame_num)
    header.field_pic_flag, header.bottom_field_flag = bottom is not None, bool(bottom)
    return header


def at_poc(header: SliceHeader, poc: int, bottom_offset: int, state: ReferenceState) -> SliceHeader:
    """Put a field, or a frame's earlier field, at this POC, as far as the header has a say in that."""
    sps = header.pps.sps
    if header.field_pic_flag or not header.pps.bottom_field_pic_order_in_frame_present_flag:
        bottom_offset = 0
    top = poc - min(bottom_offset, 0)
    if sps.pic_order_cnt_type == 0:
        lsb = top % (1 << sps.log2_max_pic_order_cnt_lsb)
        return replace(header, pic_order_cnt_lsb=lsb, delta_pic_order_cnt_bottom=bottom_offset)
    if sps.pic_order_cnt_type == 1 and not sps.delta_pic_order_always_zero_flag:
        return replace(header, delta_pic_order_cnt=(poc - min(state.pocs_of(header)), 0))
    return header


def predicted(header: SliceHeader, state: ReferenceState) -> SliceHeader:
    """Make it a P slice whose one reference is the nearest earlier frame, or that frame's field of its own parity."""
    whole = [frame for frame in state.frames if frame.fields == BOTH or header.field_pic_flag]
    if not whole:
        return header
    header = replace(header, slice_type=P, num_ref_idx_active=(1, 0))
    poc = min(state.pocs_of(header))
    earlier = [frame for frame in whole if frame.fields == BOTH and not frame.long_term and frame.poc < poc]
    if earlier and (distance := _pic_num_distance(max(earlier, key=lambda frame: frame.poc), header)):
        header.modifications = ((Modification(0, distance - 1),), ())
    return header


def unmarking(header: SliceHeader, frames: list[MarkedFrame]) -> SliceHeader:
    """Make it drop these short-term frames, by MMCO in place of the sliding window."""
    differences = [
        _pic_num_distance(frame, header) + parity for frame in frames for parity in range(1 + header.field_pic_flag)
    ]
    mmcos = tuple(Mmco(MmcoType.UNMARK_SHORT, difference) for difference in differences if difference)
    return replace(header, mmcos=mmcos or None)


def named_frame_nums(header: SliceHeader) -> set[int]:
    """The short-term frames that a header shows to be still marked."""
    named = {name.number for index in (0, 1) for name in modified_names(header, index) if not name.long_term}
    differences = [mmco.difference_of_pic_nums for mmco in header.mmcos or ()]
    return named | {short_term_target(current_pic_num(header) - gap, header)[0] for gap in differences if gap}


def _pic_num_distance(frame: MarkedFrame, header: SliceHeader) -> int:
    return (header.frame_num - frame.frame_num) % header.pps.sps.max_frame_num << header.field_pic_flag
