"""The picture parameter set (7.3.2.3)."""

from proxy.codecs.bits import BitReader
from proxy.codecs.h265.headers.rps import MAX_REFERENCES
from proxy.codecs.h265.headers.sps import skip_scaling_list_data
from proxy.snapshot import Shared

MAX_TILES_A_SIDE = 64  # the levels allow 20 columns and 22 rows


class Pps(Shared):
    """Raises BitstreamError."""

    def __init__(self, rbsp: bytes) -> None:
        self.rbsp = rbsp
        bits = BitReader(rbsp)
        bits.u(16)
        self.id = bits.ue(63)
        self.sps_id = bits.ue(15)
        self.dependent_slice_segments_enabled_flag = bits.flag()
        self.output_flag_present_flag = bits.flag()
        self.num_extra_slice_header_bits = bits.u(3)
        self.sign_data_hiding_enabled_flag = bits.flag()
        self.cabac_init_present_flag = bits.flag()
        self.num_ref_idx_default_active = (bits.ue(MAX_REFERENCES - 1) + 1, bits.ue(MAX_REFERENCES - 1) + 1)
        self._read_residual_tools(bits)
        self.weighted_pred_flag = bits.flag()
        self.weighted_bipred_flag = bits.flag()
        self.transquant_bypass_enabled_flag = bits.flag()
        self.tiles_enabled_flag = bits.flag()
        self.entropy_coding_sync_enabled_flag = bits.flag()
        self._read_tiles(bits)
        self._read_loop_filter(bits)
        if bits.flag():  # pps_scaling_list_data_present_flag
            skip_scaling_list_data(bits)
        self.lists_modification_present_flag = bits.flag()
        self.log2_parallel_merge_level = bits.ue(4) + 2
        self.slice_segment_header_extension_present_flag = bits.flag()
        self._read_extensions(bits)

    def _read_residual_tools(self, bits: BitReader) -> None:
        self.init_qp = 26 + bits.se()
        self.constrained_intra_pred_flag = bits.flag()
        self.log2_max_transform_skip_size = 2 if bits.flag() else 0  # transform_skip_enabled_flag
        self.cu_qp_delta_enabled_flag = bits.flag()
        self.diff_cu_qp_delta_depth = bits.ue(3) if self.cu_qp_delta_enabled_flag else 0
        bits.se()  # pps_cb_qp_offset
        bits.se()  # pps_cr_qp_offset
        self.slice_chroma_qp_offsets_present_flag = bits.flag()

    def _read_tiles(self, bits: BitReader) -> None:
        self.num_tile_columns = self.num_tile_rows = 1
        self.column_widths: tuple[int, ...] = ()  # all but the last; none where spacing is uniform
        self.row_heights: tuple[int, ...] = ()
        if not self.tiles_enabled_flag:
            return
        self.num_tile_columns, self.num_tile_rows = bits.ue(MAX_TILES_A_SIDE) + 1, bits.ue(MAX_TILES_A_SIDE) + 1
        if not bits.flag():  # uniform_spacing_flag
            self.column_widths = tuple(bits.ue() + 1 for _ in range(self.num_tile_columns - 1))
            self.row_heights = tuple(bits.ue() + 1 for _ in range(self.num_tile_rows - 1))
        bits.flag()  # loop_filter_across_tiles_enabled_flag

    def _read_loop_filter(self, bits: BitReader) -> None:
        self.loop_filter_across_slices_enabled_flag = bits.flag()
        self.deblocking_filter_override_enabled_flag = self.deblocking_filter_disabled_flag = False
        if bits.flag():  # deblocking_filter_control_present_flag
            self.deblocking_filter_override_enabled_flag = bits.flag()
            self.deblocking_filter_disabled_flag = bits.flag()
            if not self.deblocking_filter_disabled_flag:
                bits.se()  # pps_beta_offset_div2
                bits.se()  # pps_tc_offset_div2

    def _read_extensions(self, bits: BitReader) -> None:
        self.chroma_qp_offset_list_enabled_flag = cross_component_prediction_enabled_flag = False
        if bits.flag() and bits.more_rbsp_data() and bits.u(8) & 0x80:  # pps_range_extension_flag
            if self.log2_max_transform_skip_size:
                self.log2_max_transform_skip_size += bits.ue(3)
            cross_component_prediction_enabled_flag = bits.flag()
            self.chroma_qp_offset_list_enabled_flag = bits.flag()
        # Whether it uses only tools that the syntax reader knows.
        self.readable = not (cross_component_prediction_enabled_flag or self.chroma_qp_offset_list_enabled_flag)
