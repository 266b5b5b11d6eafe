"""Picture order count, POC (H.264 8.2.1)."""

from typing import NamedTuple

from proxy.codecs.h264.headers.slice_header import SliceHeader
from proxy.codecs.sequence import Structure


class FieldPocs(NamedTuple):
    """TopFieldOrderCnt and BottomFieldOrderCnt. While a frame has one field, both hold that field's."""

    top: int
    bottom: int

    def of(self, structure: Structure) -> int:
        """PicOrderCnt() of the frame or of one field (8-1)."""
        if structure is Structure.FRAME:
            return min(self)
        return self.top if structure is Structure.TOP_FIELD else self.bottom


class PocState(NamedTuple):
    """What the derivation keeps from earlier pictures. The defaults are those of an IDR picture."""

    reference_poc: int = 0  # prevPicOrderCntMsb + prevPicOrderCntLsb
    frame_num: int = 0  # prevFrameNum
    frame_num_offset: int = 0  # prevFrameNumOffset


def derive_pocs(header: SliceHeader, state: PocState) -> tuple[FieldPocs, PocState]:
    """A picture's POCs, and the state after it. A field has its own in both places."""
    sps = header.pps.sps
    if header.idr:
        state = PocState()
    offset = state.frame_num_offset + (sps.max_frame_num if state.frame_num > header.frame_num else 0)  # (8-6)
    if sps.pic_order_cnt_type == 0:
        pocs = _type_0(header, state.reference_poc)
    elif sps.pic_order_cnt_type == 1:
        pocs = _type_1(header, offset + header.frame_num)
    else:
        poc = 2 * (offset + header.frame_num) - (not header.nal_ref_idc)  # (8-12)
        pocs = FieldPocs(poc, poc)
    if header.has_mmco5:
        return pocs, PocState(pocs.top - min(pocs))
    return pocs, PocState(pocs.top if header.nal_ref_idc else state.reference_poc, header.frame_num, offset)


def _type_0(header: SliceHeader, previous: int) -> FieldPocs:
    """8.2.1.1: the POC with these low bits that is nearest to the previous reference's."""
    max_lsb = 1 << header.pps.sps.log2_max_pic_order_cnt_lsb
    ahead = (header.pic_order_cnt_lsb - previous) % max_lsb
    poc = previous + (ahead if ahead <= max_lsb // 2 else ahead - max_lsb)
    return FieldPocs(poc, poc + header.delta_pic_order_cnt_bottom)


def _type_1(header: SliceHeader, abs_frame_num: int) -> FieldPocs:
    """8.2.1.2"""
    sps = header.pps.sps
    cycle = sps.offset_for_ref_frame
    poc = header.delta_pic_order_cnt[0]
    if not header.nal_ref_idc:
        abs_frame_num -= 1
        poc += sps.offset_for_non_ref_pic
    if cycle and abs_frame_num > 0:
        cycles, within = divmod(abs_frame_num - 1, len(cycle))
        poc += cycles * sum(cycle) + sum(cycle[: within + 1])
    bottom = poc + sps.offset_for_top_to_bottom_field + header.delta_pic_order_cnt[1]
    if not header.field_pic_flag:
        return FieldPocs(poc, bottom)
    return FieldPocs(bottom, bottom) if header.bottom_field_flag else FieldPocs(poc, poc)
