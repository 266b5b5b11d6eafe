"""Sequence and picture parameter sets (H.264 7.3.2.1, 7.3.2.2).

Fields have the standard's names, with any "_minus" offset added back. `data` is the unit as it came.
"""

from dataclasses import dataclass, field

from conceal.lazy import lazy
from proxy.codecs.bits import BitReader, unescape
from proxy.codecs.errors import BitstreamError, check_size
from proxy.codecs.h264.headers.vui import Vui, parse_vui
from proxy.codecs.sequence import Sequence
from proxy.snapshot import Shared

HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 144, 244}
MAX_REFERENCE_FRAMES = 16
# Table A-1: MaxDpbMbs, by the highest level_idc that has it.
MAX_DPB_MBS = {10: 396, 11: 900, 20: 2376, 21: 4752, 30: 8100, 31: 18000, 32: 20480, 41: 32768, 42: 34816}
MAX_DPB_MBS |= {50: 110400, 52: 184320, 255: 696320}


@dataclass(eq=False)
class Sps(Shared):
    data: bytes
    whole: bool = True  # it ends on its stop bit
    profile_idc: int = 0
    level_idc: int = 0
    seq_parameter_set_id: int = 0
    chroma_format_idc: int = 1  # and ChromaArrayType, since separate colour planes are refused
    bit_depth_luma: int = 8
    log2_max_frame_num: int = 4
    pic_order_cnt_type: int = 0
    log2_max_pic_order_cnt_lsb: int = 4
    delta_pic_order_always_zero_flag: bool = False
    offset_for_non_ref_pic: int = 0
    offset_for_top_to_bottom_field: int = 0
    offset_for_ref_frame: tuple[int, ...] = ()
    max_num_ref_frames: int = 0
    gaps_in_frame_num_value_allowed_flag: bool = False
    width_in_mbs: int = 0
    frame_height_in_mbs: int = 0
    frame_mbs_only_flag: bool = True
    mb_adaptive_frame_field_flag: bool = False
    direct_8x8_inference_flag: bool = False
    frame_crop_offsets: tuple[int, ...] = (0, 0, 0, 0)  # left, right, top, bottom
    vui: Vui = field(default_factory=Vui)

    @property
    def max_frame_num(self) -> int:
        return 1 << self.log2_max_frame_num

    @lazy
    def sequence(self) -> Sequence:
        layout = ("yuv420p", "yuv420p", "yuv422p", "yuv444p")[self.chroma_format_idc]  # monochrome gets grey chroma
        if self.chroma_format_idc == 3 and self.vui.colour.matrix == 0:
            layout = "gbrp"
        dpb_mbs = next(mbs for level, mbs in MAX_DPB_MBS.items() if self.level_idc <= level)
        never_reorders = self.pic_order_cnt_type == 2 or self.max_num_ref_frames == 0
        return Sequence(
            coded_width=16 * self.width_in_mbs,
            coded_height=16 * self.frame_height_in_mbs,
            crop=self._crop(),
            pixel_format=layout if self.bit_depth_luma == 8 else f"{layout}{self.bit_depth_luma}le",
            bit_depth=self.bit_depth_luma,
            rate=self.vui.rate,
            sample_aspect=self.vui.sample_aspect,
            full_range=self.vui.video_full_range_flag,
            colour=self.vui.colour,
            reorder_depth=0 if never_reorders else self.vui.max_num_reorder_frames,
            max_reorder_depth=min(max(dpb_mbs // (self.width_in_mbs * self.frame_height_in_mbs), 2), 16),
        )

    def _crop(self) -> tuple[int, int, int, int]:
        unit_x = 2 if self.chroma_format_idc in (1, 2) else 1  # (7-19) to (7-22)
        unit_y = (2 if self.chroma_format_idc == 1 else 1) * (2 - self.frame_mbs_only_flag)
        left, right, top, bottom = self.frame_crop_offsets
        width = 16 * self.width_in_mbs - unit_x * (left + right)
        height = 16 * self.frame_height_in_mbs - unit_y * (top + bottom)
        if width <= 0 or height <= 0:
            raise BitstreamError("the cropping leaves no picture")
        return unit_x * left, unit_y * top, width, height


@dataclass(eq=False)
class Pps(Shared):
    data: bytes
    sps: Sps
    pic_parameter_set_id: int = 0
    entropy_coding_mode_flag: bool = False
    bottom_field_pic_order_in_frame_present_flag: bool = False
    num_ref_idx_default_active: tuple[int, int] = (1, 1)
    weighted_pred_flag: bool = False
    weighted_bipred_idc: int = 0
    pic_init_qp: int = 26
    deblocking_filter_control_present_flag: bool = False
    constrained_intra_pred_flag: bool = False
    redundant_pic_cnt_present_flag: bool = False
    transform_8x8_mode_flag: bool = False


def parse_sps(data: bytes) -> Sps:
    bits = BitReader(unescape(data))
    bits.u(8)
    sps = Sps(data, profile_idc=bits.u(8))
    bits.u(8)  # constraint_set flags
    sps.level_idc = bits.u(8)
    sps.seq_parameter_set_id = bits.ue(31)
    if sps.profile_idc in HIGH_PROFILES:
        _read_sample_format(bits, sps)
    sps.log2_max_frame_num = bits.ue(12) + 4
    _read_poc_type(bits, sps)
    sps.max_num_ref_frames = bits.ue(MAX_REFERENCE_FRAMES)
    sps.gaps_in_frame_num_value_allowed_flag = bits.flag()
    _read_size(bits, sps)
    if bits.flag():  # vui_parameters_present_flag
        sps.vui, sps.whole = parse_vui(bits)
    sps.whole = sps.whole and _at_stop_bit(bits)
    _ = sps.sequence  # refuses a bad crop now
    return sps


def _read_sample_format(bits: BitReader, sps: Sps) -> None:
    sps.chroma_format_idc = bits.ue(3)
    separate_colour_plane_flag = sps.chroma_format_idc == 3 and bits.flag()
    sps.bit_depth_luma, bit_depth_chroma = bits.ue(6) + 8, bits.ue(6) + 8
    if separate_colour_plane_flag or sps.bit_depth_luma != bit_depth_chroma or sps.bit_depth_luma in (11, 13):
        raise BitstreamError("libavcodec does not decode this sample format")
    bits.flag()  # qpprime_y_zero_transform_bypass_flag
    if bits.flag():  # seq_scaling_matrix_present_flag
        _skip_scaling_lists(bits, 12 if sps.chroma_format_idc == 3 else 8)


def _read_poc_type(bits: BitReader, sps: Sps) -> None:
    sps.pic_order_cnt_type = bits.ue(2)
    if sps.pic_order_cnt_type == 0:
        sps.log2_max_pic_order_cnt_lsb = bits.ue(12) + 4
    elif sps.pic_order_cnt_type == 1:
        sps.delta_pic_order_always_zero_flag = bits.flag()
        sps.offset_for_non_ref_pic = bits.se()
        sps.offset_for_top_to_bottom_field = bits.se()
        sps.offset_for_ref_frame = tuple(bits.se() for _ in range(bits.ue(255)))


def _read_size(bits: BitReader, sps: Sps) -> None:
    sps.width_in_mbs, height_in_map_units = bits.ue() + 1, bits.ue() + 1
    sps.frame_mbs_only_flag = bits.flag()
    sps.frame_height_in_mbs = height_in_map_units * (2 - sps.frame_mbs_only_flag)
    check_size(16 * sps.width_in_mbs, 16 * sps.frame_height_in_mbs)
    sps.mb_adaptive_frame_field_flag = not sps.frame_mbs_only_flag and bits.flag()
    sps.direct_8x8_inference_flag = bits.flag()
    if bits.flag():  # frame_cropping_flag
        sps.frame_crop_offsets = tuple(bits.ue() for _ in range(4))


def _skip_scaling_lists(bits: BitReader, count: int) -> None:
    """7.3.2.1.1.1"""
    for index in range(count):
        if bits.flag():
            scale = 8
            for _ in range(16 if index < 6 else 64):
                scale = (scale + bits.se()) % 256
                if scale == 0:
                    break


def _at_stop_bit(bits: BitReader) -> bool:
    return not bits.more_rbsp_data() and bits.position < 8 * len(bits.data) and bits.flag()


def pps_ids(data: bytes) -> tuple[int, int]:
    """pic_parameter_set_id and seq_parameter_set_id: the rest cannot be read without that SPS."""
    bits = BitReader(data[1:8])
    return bits.ue(255), bits.ue(31)


def parse_pps(data: bytes, sps: Sps) -> Pps:
    bits = BitReader(unescape(data))
    bits.u(8)
    pps = Pps(data, sps, pic_parameter_set_id=bits.ue(255))
    bits.ue(31)  # seq_parameter_set_id
    pps.entropy_coding_mode_flag = bits.flag()
    pps.bottom_field_pic_order_in_frame_present_flag = bits.flag()
    if bits.ue():  # num_slice_groups_minus1
        raise BitstreamError("libavcodec does not decode slice groups")
    pps.num_ref_idx_default_active = (bits.ue(31) + 1, bits.ue(31) + 1)
    pps.weighted_pred_flag = bits.flag()
    pps.weighted_bipred_idc = bits.u(2)
    pps.pic_init_qp = bits.se() + 26
    bits.se()  # pic_init_qs_minus26
    if abs(bits.se()) > 12:
        raise BitstreamError("chroma_qp_index_offset is past its limit of 12")
    pps.deblocking_filter_control_present_flag = bits.flag()
    pps.constrained_intra_pred_flag = bits.flag()
    pps.redundant_pic_cnt_present_flag = bits.flag()
    if bits.more_rbsp_data() and sps.profile_idc in HIGH_PROFILES:
        pps.transform_8x8_mode_flag = bits.flag()
    return pps
