"""Video usability information (E.2.1)."""

from dataclasses import dataclass
from fractions import Fraction

from proxy.codecs.bits import BitReader
from proxy.codecs.h265.headers.vps import read_rate
from proxy.codecs.vui import Appearance, read_appearance


@dataclass
class Vui(Appearance):
    rate: Fraction | None = None  # pictures a second


def read_vui(bits: BitReader, vui: Vui, max_sub_layers: int) -> None:
    read_appearance(bits, vui)
    bits.u(3)  # neutral_chroma_indication_flag, field_seq_flag, frame_field_info_present_flag
    if bits.flag():  # default_display_window_flag
        for _ in range(4):
            bits.ue()
    if bits.flag():  # vui_timing_info_present_flag
        vui.rate = read_rate(bits)
        if bits.flag():  # vui_poc_proportional_to_timing_flag
            bits.ue()
        if bits.flag():
            _skip_hrd_parameters(bits, max_sub_layers)
    if bits.flag():  # bitstream_restriction_flag
        bits.u(3)
        for _ in range(5):
            bits.ue()


def _skip_hrd_parameters(bits: BitReader, max_sub_layers: int) -> None:
    """E.2.2."""
    kinds = bits.u(1) + bits.u(1)  # NAL and VCL parameters
    sub_pic_hrd_params_present_flag = kinds > 0 and bits.flag()
    if kinds:
        bits.u(23 + 23 * sub_pic_hrd_params_present_flag)  # scales and lengths
    for _ in range(max_sub_layers):
        low_delay_hrd_flag = False
        if bits.flag() or bits.flag():  # fixed_pic_rate_general_flag, fixed_pic_rate_within_cvs_flag
            bits.ue()
        else:
            low_delay_hrd_flag = bits.flag()
        cpb_count = 1 if low_delay_hrd_flag else bits.ue(31) + 1
        for _ in range(kinds * cpb_count):
            for _ in range(4 if sub_pic_hrd_params_present_flag else 2):
                bits.ue()
            bits.flag()  # cbr_flag
