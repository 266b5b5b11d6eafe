"""The video parameter set (7.3.2.1), and the syntax that it shares with the SPS."""

from fractions import Fraction

from proxy.codecs.bits import BitReader, BitWriter
from proxy.codecs.h265.headers.nal import VPS, NalHeader

PROFILE_BITS, LEVEL_BITS = 88, 8
MAX_DPB_SIZE = 16


def read_profile_tier_level(bits: BitReader, max_sub_layers: int) -> int:
    """The bits of the general profile, tier and level (7.3.3)."""
    general = bits.u(PROFILE_BITS + LEVEL_BITS)
    present = [(bits.flag(), bits.flag()) for _ in range(max_sub_layers - 1)]
    if present:
        bits.u(2 * (8 - len(present)))
    for has_profile, has_level in present:
        bits.u(has_profile * PROFILE_BITS + has_level * LEVEL_BITS)
    return general


def read_ordering(bits: BitReader, max_sub_layers: int) -> tuple[int, int]:
    """The highest sub-layer's picture buffer size and max_num_reorder_pics."""
    for _ in range(max_sub_layers if bits.flag() else 1):
        max_dec_pic_buffering, max_num_reorder_pics = bits.ue(MAX_DPB_SIZE - 1) + 1, bits.ue(MAX_DPB_SIZE - 1)
        bits.ue()  # max_latency_increase_plus1
    return max(max_dec_pic_buffering, max_num_reorder_pics + 1), max_num_reorder_pics


def write_coding_order(bits: BitWriter) -> None:
    """Ordering fields under which a decoder hands over each picture at once."""
    bits.flag(False)  # sub_layer_ordering_info_present_flag
    bits.ue(MAX_DPB_SIZE - 1)
    bits.ue(0)  # max_num_reorder_pics
    bits.ue(0)  # max_latency_increase_plus1


def read_rate(bits: BitReader) -> Fraction | None:
    num_units_in_tick, time_scale = bits.u(32), bits.u(32)
    return Fraction(time_scale, num_units_in_tick) if num_units_in_tick and time_scale else None


def parse_vps_rate(rbsp: bytes) -> Fraction | None:
    """Some encoders state the picture rate here alone. Nothing else in a VPS matters to the base layer."""
    bits = BitReader(rbsp)
    bits.u(16 + 12)
    max_sub_layers = bits.u(3) + 1
    bits.u(17)
    read_profile_tier_level(bits, max_sub_layers)
    read_ordering(bits, max_sub_layers)
    vps_max_layer_id = bits.u(6)
    bits.u(bits.ue(1023) * (vps_max_layer_id + 1))  # layer_id_included_flag
    return read_rate(bits) if bits.flag() else None


def write_vps(vps_id: int, max_sub_layers: int, profile_tier_level: int) -> bytes:
    """An unescaped VPS of one layer, so that decoding never waits for the sender's."""
    bits = BitWriter()
    bits.u(4, vps_id)
    bits.u(2, 3)  # the base layer is internal and available
    bits.u(6, 0)  # vps_max_layers_minus1
    bits.u(3, max_sub_layers - 1)
    bits.flag(max_sub_layers == 1)  # vps_temporal_id_nesting_flag
    bits.u(16, 0xFFFF)
    bits.u(PROFILE_BITS + LEVEL_BITS, profile_tier_level)
    bits.u(16 * (max_sub_layers > 1), 0)  # no sub-layer has a profile or level of its own
    write_coding_order(bits)
    bits.u(6, 0)  # vps_max_layer_id
    bits.ue(0)  # vps_num_layer_sets_minus1
    bits.u(2, 0)  # no timing, no extension
    bits.trailing_bits()
    return NalHeader(VPS).to_bytes() + bits.to_bytes()
