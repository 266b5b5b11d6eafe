"""The part of a slice segment header that dependent segments inherit (7.3.6.1)."""

from dataclasses import dataclass

from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.pps import Pps
from proxy.codecs.h265.headers.rps import (
    MAX_REFERENCES,
    LongTerm,
    ShortTermSet,
    read_index,
    read_long_term_set,
    read_short_term_set,
)
from proxy.codecs.h265.headers.sps import Sps
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.snapshot import Shared

B_SLICE, P_SLICE, I_SLICE = 0, 1, 2
MAX_MERGE_CANDIDATES = 5


@dataclass(slots=True, eq=False)
class SliceHeader(Shared):
    rbsp: bytes  # of the unit that it is in; the positions below count bits of this
    start: int
    end: int = 0
    references_start: int = 0  # from slice_pic_order_cnt_lsb to the end of the reference picture set
    references_end: int = 0
    slice_type: int = I_SLICE
    pic_output_flag: bool = True
    pic_output_flag_position: int = 0
    slice_pic_order_cnt_lsb: int = 0
    short_term: ShortTermSet = ()
    long_term: tuple[LongTerm, ...] = ()
    slice_temporal_mvp_enabled_flag: bool = False
    slice_sao_luma_flag: bool = False
    slice_sao_chroma_flag: bool = False
    list_entries: tuple[tuple[int, ...], ...] = ()  # for each list in use, indices into RefPicListTemp
    mvd_l1_zero_flag: bool = False
    cabac_init_flag: bool = False
    collocated_from_l0_flag: bool = True
    collocated_ref_idx: int = 0
    max_num_merge_cand: int = 1
    slice_qp: int = 26
    slice_loop_filter_across_slices_enabled_flag: bool = False

    @property
    def num_pic_total_curr(self) -> int:
        return sum([used for _, used in self.short_term]) + sum([used for _, used, _ in self.long_term])


def read_slice_header(bits: BitReader, nal_unit_type: int, parameters: ActiveSets) -> SliceHeader:
    sps, pps = parameters.sps, parameters.pps
    header = SliceHeader(bits.data, bits.position)
    bits.u(pps.num_extra_slice_header_bits)
    header.slice_type = bits.ue(I_SLICE)
    if nal_unit_type in nal.IRAP and header.slice_type != I_SLICE:
        raise BitstreamError("a random access picture has an inter slice")
    if pps.output_flag_present_flag:
        header.pic_output_flag_position, header.pic_output_flag = bits.position, bits.flag()
    if sps.separate_colour_plane_flag:
        bits.u(2)  # colour_plane_id
    if nal_unit_type not in nal.IDR:
        _read_references(bits, header, sps)
        header.slice_temporal_mvp_enabled_flag = sps.temporal_mvp_enabled_flag and bits.flag()
    if sps.sample_adaptive_offset_enabled_flag:
        header.slice_sao_luma_flag = bits.flag()
        header.slice_sao_chroma_flag = sps.chroma_array_type != 0 and bits.flag()
    if header.slice_type != I_SLICE:
        _read_lists(bits, header, pps)
        _read_inter_tools(bits, header, sps, pps)
    _read_quantiser(bits, header, sps, pps)
    _read_loop_filter(bits, header, pps)
    header.end = bits.position
    return header


def _read_references(bits: BitReader, header: SliceHeader, sps: Sps) -> None:
    header.references_start = bits.position
    header.slice_pic_order_cnt_lsb = bits.u(sps.log2_max_poc_lsb)
    if bits.flag():  # short_term_ref_pic_set_sps_flag
        header.short_term = sps.short_term_sets[read_index(bits, len(sps.short_term_sets))]
    else:
        header.short_term = read_short_term_set(bits, sps.short_term_sets, in_slice_header=True)
    if sps.long_term_ref_pics_present_flag:
        header.long_term = read_long_term_set(bits, sps.long_term_candidates, sps.log2_max_poc_lsb)
    if len(header.short_term) + len(header.long_term) > MAX_REFERENCES + 1:
        raise BitstreamError("a reference picture set is larger than any picture buffer")
    header.references_end = bits.position


def _read_lists(bits: BitReader, header: SliceHeader, pps: Pps) -> None:
    lengths = pps.num_ref_idx_default_active[: 2 if header.slice_type == B_SLICE else 1]
    if bits.flag():  # num_ref_idx_active_override_flag
        lengths = tuple([bits.ue(MAX_REFERENCES - 1) + 1 for _ in lengths])
    total = header.num_pic_total_curr
    if not total:
        raise BitstreamError("an inter slice has no reference picture")
    for length in lengths:
        if pps.lists_modification_present_flag and total > 1 and bits.flag():  # ref_pic_list_modification_flag
            header.list_entries += (tuple([read_index(bits, total) for _ in range(length)]),)
        else:
            header.list_entries += (tuple([index % total for index in range(length)]),)


def _read_inter_tools(bits: BitReader, header: SliceHeader, sps: Sps, pps: Pps) -> None:
    is_b = header.slice_type == B_SLICE
    header.mvd_l1_zero_flag = is_b and bits.flag()
    header.cabac_init_flag = pps.cabac_init_present_flag and bits.flag()
    if header.slice_temporal_mvp_enabled_flag:
        header.collocated_from_l0_flag = not is_b or bits.flag()
        length = len(header.list_entries[not header.collocated_from_l0_flag])
        if length > 1:
            header.collocated_ref_idx = bits.ue(length - 1)
    if pps.weighted_bipred_flag if is_b else pps.weighted_pred_flag:
        _skip_pred_weight_table(bits, header, has_chroma=sps.chroma_array_type != 0)
    header.max_num_merge_cand = MAX_MERGE_CANDIDATES - bits.ue(MAX_MERGE_CANDIDATES - 1)


def _skip_pred_weight_table(bits: BitReader, header: SliceHeader, has_chroma: bool) -> None:
    """7.3.6.3."""
    for _ in range(1 + has_chroma):  # the denominators
        bits.ue()
    for entries in header.list_entries:
        luma_weights, chroma_weights = bits.u(len(entries)), bits.u(len(entries) * has_chroma)
        for _ in range(2 * luma_weights.bit_count() + 4 * chroma_weights.bit_count()):
            bits.ue()


def _read_quantiser(bits: BitReader, header: SliceHeader, sps: Sps, pps: Pps) -> None:
    header.slice_qp = pps.init_qp + bits.se()
    if not -6 * (sps.bit_depth - 8) <= header.slice_qp <= 51:
        raise BitstreamError(f"a slice has a quantiser of {header.slice_qp}")
    if pps.slice_chroma_qp_offsets_present_flag:
        bits.se()
        bits.se()
    if pps.chroma_qp_offset_list_enabled_flag:
        bits.flag()  # cu_chroma_qp_offset_enabled_flag


def _read_loop_filter(bits: BitReader, header: SliceHeader, pps: Pps) -> None:
    deblocking_disabled = pps.deblocking_filter_disabled_flag
    if pps.deblocking_filter_override_enabled_flag and bits.flag():  # deblocking_filter_override_flag
        deblocking_disabled = bits.flag()
        if not deblocking_disabled:
            bits.se()  # slice_beta_offset_div2
            bits.se()  # slice_tc_offset_div2
    filtered = header.slice_sao_luma_flag or header.slice_sao_chroma_flag or not deblocking_disabled
    if pps.loop_filter_across_slices_enabled_flag:
        header.slice_loop_filter_across_slices_enabled_flag = not filtered or bits.flag()
