"""The header of a stand-in slice (7.3.6.1).

It never predicts vectors in time. The standard wants one such choice for a whole picture, but libavcodec takes it
slice by slice, and a stand-in then says the same whatever the decoder holds for the co-located picture.
"""

from proxy.codecs.bits import BitReader, BitWriter
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.parameters import Parameters
from proxy.codecs.h265.headers.rps import MAX_REFERENCES, LongTerm, ShortTerm, write_long_term_set, write_short_term_set
from proxy.codecs.h265.headers.slice_header import B_SLICE, I_SLICE, P_SLICE, SliceHeader, read_slice_header
from proxy.codecs.h265.headers.sps import Sps
from proxy.codecs.h265.reference_set import ReferenceSet

# Deblocking goes by the mean quantiser of an edge's two sides: a low one spares the received side from a flat stand-in.
INTRA_QP = 0


def sibling_header(parameters: Parameters, nal_unit_type: int, sibling: SliceHeader, slice_type: int) -> SliceHeader:
    """For a hole in the picture that `sibling` belongs to."""
    bits = _begin(parameters, slice_type)
    bits.copy(sibling.rbsp, sibling.references_start, sibling.references_end)
    slice_qp = INTRA_QP if slice_type == I_SLICE else sibling.slice_qp
    return _finish(bits, parameters, nal_unit_type, slice_type, sibling.num_pic_total_curr, slice_qp)


def invented_header(parameters: Parameters, nal_unit_type: int, references: ReferenceSet) -> SliceHeader:
    """For a picture that is wholly lost, and is no IDR picture."""
    used = [entry.order for entry in references.entries if entry.used]
    slice_type = I_SLICE if not used else B_SLICE if max(used) > references.order else P_SLICE
    bits = _begin(parameters, slice_type)
    _write_references(bits, parameters.sps, references)
    return _finish(bits, parameters, nal_unit_type, slice_type, len(used), 26)


def _begin(parameters: Parameters, slice_type: int) -> BitWriter:
    bits = BitWriter()
    bits.u(parameters.pps.num_extra_slice_header_bits, 0)
    bits.ue(slice_type)
    bits.u(parameters.pps.output_flag_present_flag, 1)
    bits.u(2 * parameters.sps.separate_colour_plane_flag, 0)
    return bits


def _write_references(bits: BitWriter, sps: Sps, references: ReferenceSet) -> None:
    order, max_lsb = references.order, 1 << sps.log2_max_poc_lsb
    bits.u(sps.log2_max_poc_lsb, order)
    bits.flag(False)  # short_term_ref_pic_set_sps_flag
    short_term, long_term = [], []
    for entry in sorted(references.entries, reverse=True):
        if entry.long_term:
            cycle = order // max_lsb - entry.order // max_lsb
            long_term.append(LongTerm(entry.order % max_lsb, entry.used, cycle if cycle >= 0 else None))
        else:
            short_term.append(ShortTerm(entry.order - order, entry.used))
    write_short_term_set(bits, short_term, may_be_predicted=bool(sps.short_term_sets))
    if sps.long_term_ref_pics_present_flag:
        write_long_term_set(bits, long_term, bool(sps.long_term_candidates), sps.log2_max_poc_lsb)


def _finish(
    bits: BitWriter, parameters: Parameters, nal_unit_type: int, slice_type: int, total_curr: int, slice_qp: int
) -> SliceHeader:
    sps, pps = parameters.sps, parameters.pps
    if sps.temporal_mvp_enabled_flag and nal_unit_type not in nal.IDR:
        bits.flag(False)  # slice_temporal_mvp_enabled_flag
    if sps.sample_adaptive_offset_enabled_flag:
        bits.u(2 if sps.chroma_array_type else 1, 0)
    if slice_type != I_SLICE:
        _write_inter_part(bits, parameters, slice_type == B_SLICE, total_curr)
    bits.se(slice_qp - pps.init_qp)
    if pps.slice_chroma_qp_offsets_present_flag:
        bits.se(0)
        bits.se(0)
    bits.u(pps.chroma_qp_offset_list_enabled_flag + pps.deblocking_filter_override_enabled_flag, 0)
    if pps.loop_filter_across_slices_enabled_flag and not pps.deblocking_filter_disabled_flag:
        bits.flag(False)  # slice_loop_filter_across_slices_enabled_flag
    return read_slice_header(BitReader(bits.to_bytes()), nal_unit_type, parameters)


def _write_inter_part(bits: BitWriter, parameters: Parameters, is_b: bool, total_curr: int) -> None:
    """Each list holds every picture that may be used, in the default order, without weights."""
    pps, lists, length = parameters.pps, 1 + is_b, min(total_curr, MAX_REFERENCES)
    bits.flag(True)  # num_ref_idx_active_override_flag
    for _ in range(lists):
        bits.ue(length - 1)
    if pps.lists_modification_present_flag and total_curr > 1:
        bits.u(lists, 0)
    bits.u(is_b + pps.cabac_init_present_flag, 0)  # mvd_l1_zero_flag, cabac_init_flag
    if pps.weighted_bipred_flag if is_b else pps.weighted_pred_flag:
        components = 2 if parameters.sps.chroma_array_type else 1
        for _ in range(components):  # the denominators
            bits.ue(0)
        bits.u(lists * length * components, 0)
    bits.ue(0)  # five_minus_max_num_merge_cand
