"""The slice header (H.264 7.3.3). Fields have the standard's names, with any "_minus1" added back."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.parameter_sets import Pps
from proxy.codecs.sequence import Structure
from proxy.snapshot import Shared

P, B, I, SP, SI = range(5)  # noqa: E741 - slice_type modulo 5 (Table 7-6)
NAL_SLICE, NAL_IDR = 1, 5
MAX_MMCOS = 66  # two for each of 32 fields, and two more
END_OF_MODIFICATIONS = 3


class MmcoType(IntEnum):
    """memory_management_control_operation (Table 7-9)."""

    UNMARK_SHORT = 1
    UNMARK_LONG = 2
    SHORT_TO_LONG = 3
    LIMIT_LONG = 4
    UNMARK_ALL = 5
    CURRENT_TO_LONG = 6


class Mmco(NamedTuple):
    operation: MmcoType
    difference_of_pic_nums: int = 0
    long_term: int = 0  # long_term_pic_num, long_term_frame_idx or max_long_term_frame_idx_plus1


class Modification(NamedTuple):
    modification_of_pic_nums_idc: int
    value: int  # abs_diff_pic_num_minus1 or long_term_pic_num


@dataclass(slots=True)
class SliceHeader(Shared):
    pps: Pps
    nal_ref_idc: int
    idr: bool
    first_mb_in_slice: int  # in macroblock pairs under MBAFF
    slice_type: int  # P, B, I, SP or SI
    frame_num: int = 0
    field_pic_flag: bool = False
    bottom_field_flag: bool = False
    idr_pic_id: int = 0
    pic_order_cnt_lsb: int = 0
    delta_pic_order_cnt_bottom: int = 0
    delta_pic_order_cnt: tuple[int, int] = (0, 0)
    redundant_pic_cnt: int = 0
    direct_spatial_mv_pred_flag: bool = False
    num_ref_idx_active: tuple[int, ...] = (0, 0)  # 0 for a list that the slice type lacks
    modifications: tuple[tuple[Modification, ...], ...] = ((), ())
    long_term_reference_flag: bool = False
    mmcos: tuple[Mmco, ...] | None = None  # None for the sliding window
    cabac_init_idc: int = 0
    slice_qp: int = 26  # SliceQPY
    # Positions in the unescaped unit, counted from the start of its NAL header byte.
    marking_end_bit: int = 0
    data_bit: int = 0  # where slice_data() starts, before any cabac_alignment_one_bit

    @property
    def mbaff(self) -> bool:
        return self.pps.sps.mb_adaptive_frame_field_flag and not self.field_pic_flag

    @property
    def first_mb_address(self) -> int:
        return self.first_mb_in_slice << self.mbaff

    @property
    def height_in_mbs(self) -> int:
        return self.pps.sps.frame_height_in_mbs >> self.field_pic_flag

    @property
    def size_in_mbs(self) -> int:
        return self.pps.sps.width_in_mbs * self.height_in_mbs

    @property
    def structure(self) -> Structure:
        if not self.field_pic_flag:
            return Structure.FRAME
        return Structure.BOTTOM_FIELD if self.bottom_field_flag else Structure.TOP_FIELD

    @property
    def list_count(self) -> int:
        return (1, 2, 0, 1, 0)[self.slice_type]

    @property
    def has_weights(self) -> bool:
        pps = self.pps
        return pps.weighted_bipred_idc == 1 if self.slice_type == B else pps.weighted_pred_flag and self.list_count > 0

    @property
    def has_mmco5(self) -> bool:
        return any(mmco.operation == MmcoType.UNMARK_ALL for mmco in self.mmcos or ())


def parse_slice_header(rbsp: bytes, find_pps: Callable[[int], Pps]) -> SliceHeader:
    """`rbsp` is the unescaped unit, or enough of it, from its NAL header byte on."""
    bits = BitReader(rbsp)
    nal = bits.u(8)
    first_mb_in_slice, slice_type = bits.ue(), bits.ue(9) % 5
    header = SliceHeader(find_pps(bits.ue(255)), nal >> 5 & 3, nal & 31 == NAL_IDR, first_mb_in_slice, slice_type)
    _read_identity(bits, header)
    if header.first_mb_address >= header.size_in_mbs:
        raise BitstreamError(f"a slice starts at macroblock {header.first_mb_address} of {header.size_in_mbs}")
    if header.idr and (header.list_count or not header.nal_ref_idc):
        raise BitstreamError("an IDR slice is not an intra reference")
    if header.list_count:
        _read_prediction(bits, header)
    if header.nal_ref_idc:
        _read_marking(bits, header)
    header.marking_end_bit = bits.position
    _read_coding(bits, header)
    header.data_bit = bits.position
    return header


def _read_identity(bits: BitReader, header: SliceHeader) -> None:
    pps, sps = header.pps, header.pps.sps
    header.frame_num = bits.u(sps.log2_max_frame_num)
    if not sps.frame_mbs_only_flag and bits.flag():
        header.field_pic_flag, header.bottom_field_flag = True, bits.flag()
    if header.idr:
        header.idr_pic_id = bits.ue(65535)
    has_bottom = pps.bottom_field_pic_order_in_frame_present_flag and not header.field_pic_flag
    if sps.pic_order_cnt_type == 0:
        header.pic_order_cnt_lsb = bits.u(sps.log2_max_pic_order_cnt_lsb)
        header.delta_pic_order_cnt_bottom = bits.se() if has_bottom else 0
    elif sps.pic_order_cnt_type == 1 and not sps.delta_pic_order_always_zero_flag:
        header.delta_pic_order_cnt = (bits.se(), bits.se() if has_bottom else 0)
    if pps.redundant_pic_cnt_present_flag:
        header.redundant_pic_cnt = bits.ue(127)


def _read_prediction(bits: BitReader, header: SliceHeader) -> None:
    pps, is_b = header.pps, header.slice_type == B
    header.direct_spatial_mv_pred_flag = is_b and bits.flag()
    if bits.flag():  # num_ref_idx_active_override_flag
        active = (bits.ue(31) + 1, bits.ue(31) + 1 if is_b else 0)
    else:
        active = (pps.num_ref_idx_default_active[0], pps.num_ref_idx_default_active[1] if is_b else 0)
    if max(active) > 16 << header.field_pic_flag:
        raise BitstreamError(f"a reference list of {max(active)} frames is past the limit of 16")
    header.num_ref_idx_active = active
    header.modifications = (_read_modifications(bits, active[0]), _read_modifications(bits, active[1]))
    if header.has_weights:
        _skip_weights(bits, header)


def _read_modifications(bits: BitReader, active: int) -> tuple[Modification, ...]:
    """7.3.3.1"""
    if not active or not bits.flag():
        return ()
    modifications: list[Modification] = []
    while (idc := bits.ue(END_OF_MODIFICATIONS)) != END_OF_MODIFICATIONS:
        if len(modifications) == active:
            raise BitstreamError(f"a list of {active} references has more modifications than entries")
        modifications.append(Modification(idc, bits.ue(2**17)))
    return tuple(modifications)


def _skip_weights(bits: BitReader, header: SliceHeader) -> None:
    """7.3.3.2"""
    values_by_flag = (2, 4) if header.pps.sps.chroma_format_idc else (2,)
    for _ in values_by_flag:
        bits.ue()  # log2_weight_denom
    for values in values_by_flag * sum(header.num_ref_idx_active):
        if bits.u(1):
            for _ in range(values):
                if not -128 <= bits.se() <= 127:
                    raise BitstreamError("a prediction weight or offset is out of range")


def _read_marking(bits: BitReader, header: SliceHeader) -> None:
    """7.3.3.3"""
    if header.idr:
        bits.flag()  # no_output_of_prior_pics_flag
        header.long_term_reference_flag = bits.flag()
    elif bits.flag():  # adaptive_ref_pic_marking_mode_flag
        mmcos: list[Mmco] = []
        while operation := bits.ue(6):
            if len(mmcos) == MAX_MMCOS:
                raise BitstreamError(f"a slice has more than {MAX_MMCOS} MMCO commands")
            difference = bits.ue(2**17) + 1 if operation in (1, 3) else 0
            mmcos.append(Mmco(MmcoType(operation), difference, bits.ue(32) if operation in (2, 3, 4, 6) else 0))
        header.mmcos = tuple(mmcos)


def _read_coding(bits: BitReader, header: SliceHeader) -> None:
    pps = header.pps
    if pps.entropy_coding_mode_flag and header.list_count:
        header.cabac_init_idc = bits.ue(2)
    header.slice_qp = pps.pic_init_qp + bits.se()
    if not -6 * (pps.sps.bit_depth_luma - 8) <= header.slice_qp <= 51:
        raise BitstreamError(f"a slice's QP of {header.slice_qp} is out of range")
    if header.slice_type == SP:
        bits.flag()  # sp_for_switch_flag
    if header.slice_type in (SP, SI):
        bits.se()  # slice_qs_delta
    if pps.deblocking_filter_control_present_flag and bits.ue(2) != 1:  # disable_deblocking_filter_idc
        if max(abs(bits.se()), abs(bits.se())) > 6:
            raise BitstreamError("a deblocking offset is past its limit of 6")
