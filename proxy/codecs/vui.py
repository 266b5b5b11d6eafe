"""The start of the video usability information, which H.264 (E.1.1) and H.265 (E.2.1) share."""

from dataclasses import dataclass
from fractions import Fraction

from proxy.codecs.bits import BitReader
from proxy.codecs.sequence import Colour

EXTENDED_SAR = 255
# Table E-1, from aspect_ratio_idc 1 on.
SAMPLE_ASPECTS = "1 12/11 10/11 16/11 40/33 24/11 20/11 32/11 80/33 18/11 15/11 64/33 160/99 4/3 3/2 2".split()


@dataclass
class Appearance:
    sample_aspect: Fraction | None = None
    video_full_range_flag: bool = False
    colour: Colour = Colour()


def read_appearance(bits: BitReader, vui: Appearance) -> None:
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
            vui.colour = Colour.read(bits)
    if bits.flag():  # chroma_loc_info_present_flag
        bits.ue()
        bits.ue()
