"""The sequence parameter set (7.3.2.2)."""

from fractions import Fraction

from proxy.codecs.bits import BitReader, BitWriter
from proxy.codecs.errors import BitstreamError, check_size
from proxy.codecs.h265.headers.rps import LongTerm, ShortTermSet, read_short_term_set
from proxy.codecs.h265.headers.vps import read_ordering, read_profile_tier_level, write_coding_order
from proxy.codecs.h265.headers.vui import Vui, read_vui
from proxy.codecs.sequence import Sequence
from proxy.snapshot import Shared

_PIXEL_FORMATS = ("gray", "yuv420p", "yuv422p", "yuv444p")
_BIT_DEPTHS = (8, 9, 10, 12)  # those that libavcodec decodes
# Of the nine range extension flags, those that change how slice data is parsed: all but transform skip rotation,
# intra smoothing and high precision offsets.
_RANGE_PARSING_TOOLS = 0b011110011


def skip_scaling_list_data(bits: BitReader) -> None:
    """7.3.4."""
    for size_id in range(4):
        for _ in range(2 if size_id == 3 else 6):
            coded = bits.flag()  # scaling_list_pred_mode_flag
            for _ in range(min(64, 16 << 2 * size_id) + (size_id > 1) if coded else 1):
                bits.ue()


class Sps(Shared):
    """Raises BitstreamError. `whole` is false where the end could not be read: some cameras cut their VUI short."""

    def __init__(self, rbsp: bytes) -> None:
        self.rbsp = rbsp
        bits = BitReader(rbsp)
        bits.u(16)
        self.vps_id = bits.u(4)
        self.max_sub_layers = bits.u(3) + 1
        bits.flag()  # sps_temporal_id_nesting_flag
        self.profile_tier_level = read_profile_tier_level(bits, self.max_sub_layers)
        self.id = bits.ue(15)
        self._read_format(bits)
        self.log2_max_poc_lsb = bits.ue(12) + 4
        self._ordering_start = bits.position
        self.max_dec_pic_buffering, self.max_num_reorder_pics = read_ordering(bits, self.max_sub_layers)
        self._ordering_end = bits.position
        self._read_block_sizes(bits)
        self._read_tools(bits)
        self._read_reference_sets(bits)
        self.temporal_mvp_enabled_flag = bits.flag()
        bits.flag()  # strong_intra_smoothing_enabled_flag
        self.vui = Vui()
        self.readable = not self.separate_colour_plane_flag  # uses only tools that the syntax reader knows
        self.whole = self._read_end(bits)

    def _read_format(self, bits: BitReader) -> None:
        self.chroma_format_idc = bits.ue(3)
        self.separate_colour_plane_flag = self.chroma_format_idc == 3 and bits.flag()
        self.chroma_array_type = 0 if self.separate_colour_plane_flag else self.chroma_format_idc
        self.width, self.height = bits.ue(), bits.ue()
        check_size(self.width, self.height)
        self.crop = (0, 0, self.width, self.height)
        if bits.flag():  # conformance_window_flag
            across, down = 1 + (self.chroma_format_idc in (1, 2)), 1 + (self.chroma_format_idc == 1)
            left, right, top, bottom = across * bits.ue(), across * bits.ue(), down * bits.ue(), down * bits.ue()
            if left + right < self.width and top + bottom < self.height:
                self.crop = (left, top, self.width - left - right, self.height - top - bottom)
        self.bit_depth, bit_depth_chroma = bits.ue(8) + 8, bits.ue(8) + 8
        if self.bit_depth not in _BIT_DEPTHS or (self.chroma_format_idc and bit_depth_chroma != self.bit_depth):
            raise BitstreamError(f"{self.bit_depth}-bit luma with {bit_depth_chroma}-bit chroma cannot be decoded")

    def _read_block_sizes(self, bits: BitReader) -> None:
        self.log2_min_cb_size = bits.ue(3) + 3
        self.log2_ctb_size = self.log2_min_cb_size + bits.ue(6 - self.log2_min_cb_size)
        self.log2_min_tb_size = bits.ue(self.log2_min_cb_size - 3) + 2
        self.log2_max_tb_size = self.log2_min_tb_size + bits.ue(min(self.log2_ctb_size, 5) - self.log2_min_tb_size)
        self.max_transform_hierarchy_depth_inter = bits.ue(self.log2_ctb_size - self.log2_min_tb_size)
        self.max_transform_hierarchy_depth_intra = bits.ue(self.log2_ctb_size - self.log2_min_tb_size)
        if self.log2_ctb_size < 4 or (self.width | self.height) % (1 << self.log2_min_cb_size):
            raise BitstreamError("an SPS has block sizes that do not fit its picture")
        self.width_in_ctbs = -(-self.width >> self.log2_ctb_size)
        self.height_in_ctbs = -(-self.height >> self.log2_ctb_size)
        self.size_in_ctbs = self.width_in_ctbs * self.height_in_ctbs

    def _read_tools(self, bits: BitReader) -> None:
        if bits.flag() and bits.flag():  # scaling_list_enabled_flag, sps_scaling_list_data_present_flag
            skip_scaling_list_data(bits)
        self.amp_enabled_flag = bits.flag()
        self.sample_adaptive_offset_enabled_flag = bits.flag()
        self.pcm_bit_depth_luma = self.pcm_bit_depth_chroma = self.log2_min_pcm_size = self.log2_max_pcm_size = 0
        if bits.flag():  # pcm_enabled_flag
            self.pcm_bit_depth_luma, self.pcm_bit_depth_chroma = bits.u(4) + 1, bits.u(4) + 1
            self.log2_min_pcm_size = bits.ue(2) + 3
            self.log2_max_pcm_size = self.log2_min_pcm_size + bits.ue(5 - self.log2_min_pcm_size)
            bits.flag()  # pcm_loop_filter_disabled_flag

    def _read_reference_sets(self, bits: BitReader) -> None:
        self.short_term_sets: list[ShortTermSet] = []
        for _ in range(bits.ue(64)):
            self.short_term_sets.append(read_short_term_set(bits, self.short_term_sets, in_slice_header=False))
        self.long_term_ref_pics_present_flag = bits.flag()
        count = bits.ue(32) if self.long_term_ref_pics_present_flag else 0
        self.long_term_candidates = [LongTerm(bits.u(self.log2_max_poc_lsb), bits.flag()) for _ in range(count)]

    def _read_end(self, bits: BitReader) -> bool:
        try:
            if bits.flag():
                read_vui(bits, self.vui, self.max_sub_layers)
            if bits.flag() and bits.u(8) & 0x80:  # sps_extension_present_flag, sps_range_extension_flag
                self.readable &= not bits.u(9) & _RANGE_PARSING_TOOLS
        except BitstreamError:
            return False
        return True

    def sequence(self, fallback_rate: Fraction | None) -> Sequence:
        return Sequence(
            coded_width=self.width,
            coded_height=self.height,
            crop=self.crop,
            pixel_format=_PIXEL_FORMATS[self.chroma_format_idc] + (f"{self.bit_depth}le" if self.bit_depth > 8 else ""),
            bit_depth=self.bit_depth,
            rate=self.vui.rate or fallback_rate,
            sample_aspect=self.vui.sample_aspect,
            full_range=self.vui.video_full_range_flag,
            colour=self.vui.colour,
            reorder_depth=self.max_num_reorder_pics,
            max_reorder_depth=self.max_dec_pic_buffering - 1,
        )

    def in_coding_order(self) -> bytes:
        """The unescaped unit, changed so that a decoder hands over each picture at once."""
        bits = BitWriter()
        bits.copy(self.rbsp, 0, self._ordering_start)
        write_coding_order(bits)
        bits.copy(self.rbsp, self._ordering_end, 8 * len(self.rbsp))
        return bits.to_bytes().rstrip(b"\0")
