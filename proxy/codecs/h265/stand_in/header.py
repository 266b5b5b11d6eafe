"""The header of a stand-in slice (7.3.6.1): a B slice, which can say any motion, or an I slice.

It never predicts vectors in time. The standard wants one such choice for a whole picture, but libavcodec takes it
slice by slice, and a stand-in then says the same whatever the decoder holds for the co-located picture.
"""

from proxy.codecs.bits import BitReader, BitWriter
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.rps import MAX_REFERENCES, LongTerm, ShortTerm, write_long_term_set, write_short_term_set
from proxy.codecs.h265.headers.slice_header import B_SLICE, I_SLICE, SliceHeader, read_slice_header
from proxy.codecs.h265.headers.sps import Sps
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.references.rps import Rps

INVENTED_QP = 26


def sibling_header(parameters: ActiveSets, nal_unit_type: int, sibling: SliceHeader, intra: bool) -> SliceHeader:
    """For a hole in the picture that `sibling` belongs to."""
    total_curr = 0 if intra else sibling.num_pic_total_curr
    bits = _begin(parameters, total_curr)
    bits.copy(sibling.rbsp, sibling.references_start, sibling.references_end)
    return _finish(bits, parameters, nal_unit_type, total_curr, sibling.slice_qp)


def invented_header(parameters: ActiveSets, nal_unit_type: int, references: Rps) -> SliceHeader:
    """For a picture that is wholly lost, and is no IDR picture."""
    total_curr = sum(entry.used for entry in references.entries)
    bits = _begin(parameters, total_curr)
    _write_references(bits, parameters.sps, references)
    return _finish(bits, parameters, nal_unit_type, total_curr, INVENTED_QP)


def _begin(parameters: ActiveSets, total_curr: int) -> BitWriter:
    bits = BitWriter()
    bits.u(parameters.pps.num_extra_slice_header_bits, 0)
    bits.ue(B_SLICE if total_curr else I_SLICE)
    bits.u(parameters.pps.output_flag_present_flag, 1)
    bits.u(2 * parameters.sps.separate_colour_plane_flag, 0)
    return bits


def _write_references(bits: BitWriter, sps: Sps, references: Rps) -> None:
    poc, max_lsb = references.poc, 1 << sps.log2_max_poc_lsb
    bits.u(sps.log2_max_poc_lsb, poc)
    bits.flag(False)  # short_term_ref_pic_set_sps_flag
    short_term, long_term = [], []
    for entry in sorted(references.entries, reverse=True):
        if entry.long_term:
            cycle = poc // max_lsb - entry.poc // max_lsb
            long_term.append(LongTerm(entry.poc % max_lsb, entry.used, cycle if cycle >= 0 else None))
        else:
            short_term.append(ShortTerm(entry.poc - poc, entry.used))
    write_short_term_set(bits, short_term, may_be_predicted=bool(sps.short_term_sets))
    if sps.long_term_ref_pics_present_flag:
        write_long_term_set(bits, long_term, bool(sps.long_term_candidates), sps.log2_max_poc_lsb)


def _finish(bits: BitWriter, parameters: ActiveSets, nal_unit_type: int, total_curr: int, slice_qp: int) -> SliceHeader:
    sps, pps = parameters.sps, parameters.pps
    if sps.temporal_mvp_enabled_flag and nal_unit_type not in nal.IDR:
        bits.flag(False)  # slice_temporal_mvp_enabled_flag
    if sps.sample_adaptive_offset_enabled_flag:
        bits.u(2 if sps.chroma_array_type else 1, 0)
    if total_curr:
        _write_inter_part(bits, parameters, total_curr)
    bits.se(slice_qp - pps.init_qp)
    if pps.slice_chroma_qp_offsets_present_flag:
        bits.se(0)
        bits.se(0)
    bits.u(pps.chroma_qp_offset_list_enabled_flag + pps.deblocking_filter_override_enabled_flag, 0)
    if pps.loop_filter_across_slices_enabled_flag and not pps.deblocking_filter_disabled_flag:
        bits.flag(False)  # slice_loop_filter_across_slices_enabled_flag
    return read_slice_header(BitReader(bits.to_bytes()), nal_unit_type, parameters)


def _write_inter_part(bits: BitWriter, parameters: ActiveSets, total_curr: int) -> None:
    """Each list holds every picture that may be used, in the default order, without weights."""
    pps, length = parameters.pps, min(total_curr, MAX_REFERENCES)
    bits.flag(True)  # num_ref_idx_active_override_flag
    for _ in range(2):
        bits.ue(length - 1)
    if pps.lists_modification_present_flag and total_curr > 1:
        bits.u(2, 0)  # ref_pic_list_modification_flag_l0 and _l1
    bits.u(1 + pps.cabac_init_present_flag, 0)  # mvd_l1_zero_flag, cabac_init_flag
    if pps.weighted_bipred_flag:
        components = 2 if parameters.sps.chroma_array_type else 1
        for _ in range(components):  # the denominators
            bits.ue(0)
        bits.u(2 * length * components, 0)
    bits.ue(0)  # five_minus_max_num_merge_cand
