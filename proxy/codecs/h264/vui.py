"""Video usability information (H.264 E.1.1)."""

from dataclasses import dataclass
from fractions import Fraction

from proxy.codecs.base import BitstreamError
from proxy.codecs.bits import BitReader

EXTENDED_SAR = 255
# Table E-1, from aspect_ratio_idc 1 on.
SAMPLE_ASPECTS = "1 12/11 10/11 16/11 40/33 24/11 20/11 32/11 80/33 18/11 15/11 64/33 160/99 4/3 3/2 2".split()


@dataclass
class Vui:
    sample_aspect: Fraction | None = None
    video_full_range_flag: bool = False
    matrix_coefficients: int = 2
    rate: Fraction | None = None  # frames a second
    timing_delay_bits: int = 0  # what comes before pic_struct in a picture timing SEI message
    pic_struct_present_flag: bool = False
    max_num_reorder_frames: int | None = None


def parse_vui(bits: BitReader) -> tuple[Vui, bool]:
    """What could be read, and whether that was all: some cameras end their VUI early."""
    vui = Vui()
    try:
        _read_appearance(bits, vui)
        _read_timing(bits, vui)
        _read_restrictions(bits, vui)
    except BitstreamError:
        return vui, False
    return vui, True


def _read_appearance(bits: BitReader, vui: Vui) -> None:
    if bits.flag():  # aspect_ratio_info_present_flag
        aspect_ratio_idc = bits.u(8)
        if aspect_ratio_idc == EXTENDED_SAR:
            width, height = bits.u(16), bits.u(16)
            vui.sample_aspect = Fraction(width, height) if width and height else None
        elif 1 <= aspect_ratio_idc <= len(SAMPLE_ASPECTS):
            vui.sample_aspect = Fraction(SAMPLE_ASPECTS[aspect_ratio_idc - 1])
    if bits.flag():  # overscan_info_present_flag
        bits.flag()
    if bits.flag():  # video_signal_type_present_flag
        bits.u(3)  # video_format
        vui.video_full_range_flag = bits.flag()
        if bits.flag():  # colour_description_present_flag
            bits.u(16)  # colour_primaries, transfer_characteristics
            vui.matrix_coefficients = bits.u(8)
    if bits.flag():  # chroma_loc_info_present_flag
        bits.ue()
        bits.ue()


def _read_timing(bits: BitReader, vui: Vui) -> None:
    if bits.flag():  # timing_info_present_flag
        num_units_in_tick, time_scale = bits.u(32), bits.u(32)
        bits.flag()  # fixed_frame_rate_flag
        if num_units_in_tick and time_scale:
            vui.rate = Fraction(time_scale, 2 * num_units_in_tick)
    for _ in ("nal_hrd", "vcl_hrd"):
        if bits.flag():
            vui.timing_delay_bits = _read_hrd(bits)
    if vui.timing_delay_bits:
        bits.flag()  # low_delay_hrd_flag
    vui.pic_struct_present_flag = bits.flag()


def _read_hrd(bits: BitReader) -> int:
    """The lengths of cpb_removal_delay and dpb_output_delay together (E.1.2)."""
    cpb_count = bits.ue(31) + 1
    bits.u(8)  # bit_rate_scale, cpb_size_scale
    for _ in range(cpb_count):
        bits.ue()
        bits.ue()
        bits.flag()
    bits.u(5)  # initial_cpb_removal_delay_length_minus1
    delay_bits = bits.u(5) + 1 + bits.u(5) + 1
    bits.u(5)  # time_offset_length
    return delay_bits


def _read_restrictions(bits: BitReader, vui: Vui) -> None:
    if bits.flag():  # bitstream_restriction_flag
        bits.flag()  # motion_vectors_over_pic_boundaries_flag
        for _ in range(4):  # limits on bytes, bits and vector lengths
            bits.ue()
        max_num_reorder_frames = bits.ue(16)
        bits.ue()  # max_dec_frame_buffering
        vui.max_num_reorder_frames = max_num_reorder_frames
