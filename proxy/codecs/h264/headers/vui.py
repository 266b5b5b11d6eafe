"""Video usability information (H.264 E.1.1)."""

from dataclasses import dataclass
from fractions import Fraction

from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.codecs.vui import Appearance, read_appearance


@dataclass
class Vui(Appearance):
    rate: Fraction | None = None  # frames a second
    timing_delay_bits: int = 0  # what comes before pic_struct in a picture timing SEI message
    pic_struct_present_flag: bool = False
    max_num_reorder_frames: int | None = None


def parse_vui(bits: BitReader) -> tuple[Vui, bool]:
    """What could be read, and whether that was all: some cameras end their VUI early."""
    vui = Vui()
    try:
        read_appearance(bits, vui)
        _read_timing(bits, vui)
        _read_restrictions(bits, vui)
    except BitstreamError:
        return vui, False
    return vui, True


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
