"""Writes a stand-in's slice header (H.264 7.3.3)."""

from proxy.codecs.bits import BitWriter
from proxy.codecs.h264.headers.slice_header import END_OF_MODIFICATIONS, NAL_IDR, NAL_SLICE, B, MmcoType, SliceHeader


def write_header(header: SliceHeader) -> BitWriter:
    """From the NAL header byte to the slice data, for a P, B or I slice. Weights are neutral, deblocking is off."""
    pps, bits = header.pps, BitWriter()
    bits.u(8, header.nal_ref_idc << 5 | (NAL_IDR if header.idr else NAL_SLICE))
    bits.ue(header.first_mb_in_slice)
    bits.ue(header.slice_type)
    bits.ue(pps.pic_parameter_set_id)
    _write_identity(bits, header)
    if header.list_count:
        _write_prediction(bits, header)
    if header.nal_ref_idc:
        _write_marking(bits, header)
    if pps.entropy_coding_mode_flag and header.list_count:
        bits.ue(header.cabac_init_idc)
    bits.se(header.slice_qp - pps.pic_init_qp)
    if pps.deblocking_filter_control_present_flag:
        bits.ue(1)  # disable_deblocking_filter_idc
    if pps.entropy_coding_mode_flag:
        bits.u(-bits.position % 8, 0xFF)  # cabac_alignment_one_bit
    return bits


def _write_identity(bits: BitWriter, header: SliceHeader) -> None:
    pps, sps = header.pps, header.pps.sps
    bits.u(sps.log2_max_frame_num, header.frame_num)
    if not sps.frame_mbs_only_flag:
        bits.flag(header.field_pic_flag)
    if header.field_pic_flag:
        bits.flag(header.bottom_field_flag)
    if header.idr:
        bits.ue(header.idr_pic_id)
    has_bottom = pps.bottom_field_pic_order_in_frame_present_flag and not header.field_pic_flag
    if sps.pic_order_cnt_type == 0:
        bits.u(sps.log2_max_pic_order_cnt_lsb, header.pic_order_cnt_lsb)
        if has_bottom:
            bits.se(header.delta_pic_order_cnt_bottom)
    elif sps.pic_order_cnt_type == 1 and not sps.delta_pic_order_always_zero_flag:
        for delta in header.delta_pic_order_cnt[: 1 + has_bottom]:
            bits.se(delta)
    if pps.redundant_pic_cnt_present_flag:
        bits.ue(0)


def _write_prediction(bits: BitWriter, header: SliceHeader) -> None:
    lists = header.list_count
    if header.slice_type == B:
        bits.flag(header.direct_spatial_mv_pred_flag)
    bits.flag(True)  # num_ref_idx_active_override_flag
    for active in header.num_ref_idx_active[:lists]:
        bits.ue(active - 1)
    for modifications in header.modifications[:lists]:
        bits.flag(bool(modifications))
        for idc, value in modifications:
            bits.ue(idc)
            bits.ue(value)
        if modifications:
            bits.ue(END_OF_MODIFICATIONS)
    if header.has_weights:
        tables = 2 if header.pps.sps.chroma_format_idc else 1
        bits.u(tables, 0b11)  # each log2_weight_denom is 0
        bits.u(tables * sum(header.num_ref_idx_active), 0)  # no weight_flag is set


def _write_marking(bits: BitWriter, header: SliceHeader) -> None:
    if header.idr:
        bits.flag(False)  # no_output_of_prior_pics_flag
        bits.flag(header.long_term_reference_flag)
        return
    bits.flag(header.mmcos is not None)
    if header.mmcos is None:
        return
    for operation, difference_of_pic_nums, long_term in header.mmcos:
        bits.ue(operation)
        if operation in (MmcoType.UNMARK_SHORT, MmcoType.SHORT_TO_LONG):
            bits.ue(difference_of_pic_nums - 1)
        if operation not in (MmcoType.UNMARK_SHORT, MmcoType.UNMARK_ALL):
            bits.ue(long_term)
    bits.ue(0)
