"""Where one frame of coded audio ends. Each function takes a frame's first bytes, and returns 0 if they are not.

libavcodec's parsers would do this, but through PyAV they lose track of which frame a timestamp belongs to.
"""

from collections.abc import Callable

HEADER_BYTES = 8

_MPEG_RATES_HZ = (44100, 48000, 32000)
_MPEG_LOW_KBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_MPEG_KBITS = {
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_AC3_RATES_HZ = (48000, 44100, 32000)
_AC3_KBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)


def _bits(header: bytes, first: int, count: int) -> int:
    return int.from_bytes(header) >> (8 * HEADER_BYTES - first - count) & ((1 << count) - 1)


def mpeg_layer(header: bytes) -> int:
    return 4 - _bits(header, 13, 2)


def _mpeg_audio(header: bytes) -> int:
    """ISO/IEC 11172-3 and 13818-3, layers II and III."""
    layer, low_rate = mpeg_layer(header), 1 - _bits(header, 12, 1)
    bitrate_index, sampling_frequency, padding_bit = _bits(header, 16, 4), _bits(header, 20, 2), _bits(header, 22, 1)
    if _bits(header, 0, 12) != 0xFFF or layer not in (2, 3) or bitrate_index in (0, 15) or sampling_frequency == 3:
        return 0
    kbits = (_MPEG_LOW_KBITS if low_rate else _MPEG_KBITS[layer])[bitrate_index - 1]
    samples = 576 if low_rate and layer == 3 else 1152
    return samples * kbits * 125 // (_MPEG_RATES_HZ[sampling_frequency] >> low_rate) + padding_bit


def _adts(header: bytes) -> int:
    """ISO/IEC 13818-7: syncword, layer 0, frame_length."""
    return _bits(header, 30, 13) if _bits(header, 0, 12) == 0xFFF and not _bits(header, 13, 2) else 0


def _loas(header: bytes) -> int:
    """ISO/IEC 14496-3: syncword, audioMuxLengthBytes."""
    return 3 + _bits(header, 11, 13) if _bits(header, 0, 11) == 0x2B7 else 0


def is_enhanced_ac3(header: bytes) -> bool:
    """A bsid above 10 is the syntax of ATSC A/52's annex E."""
    return _bits(header, 40, 5) > 10


def _ac3(header: bytes) -> int:
    """ATSC A/52."""
    if _bits(header, 0, 16) != 0x0B77:
        return 0
    if is_enhanced_ac3(header):
        return 2 * (_bits(header, 21, 11) + 1)
    fscod, frmsizecod = _bits(header, 32, 2), _bits(header, 34, 6)
    if fscod == 3 or frmsizecod >= 2 * len(_AC3_KBITS):
        return 0
    words, remainder = divmod(_AC3_KBITS[frmsizecod // 2] * 96000, _AC3_RATES_HZ[fscod])
    return 2 * (words + (frmsizecod % 2 if remainder else 0))


def _dts(header: bytes) -> int:
    """ETSI TS 102 114, the core: SYNC, FSIZE."""
    return _bits(header, 46, 14) + 1 if _bits(header, 0, 32) == 0x7FFE8001 else 0


FRAME_SIZES: dict[str, Callable[[bytes], int]] = {
    "mp2": _mpeg_audio,
    "mp3": _mpeg_audio,
    "aac": _adts,
    "aac_latm": _loas,
    "ac3": _ac3,
    "eac3": _ac3,
    "dts": _dts,
}


def true_codec(declared: str, data: bytes) -> str:
    """Some multiplexers announce one codec and send another. Two headers in a row at a payload's start tell."""
    for codec in (declared, *FRAME_SIZES):
        frame_size = FRAME_SIZES[codec]
        size = frame_size(data[:HEADER_BYTES])
        if size >= HEADER_BYTES and (size == len(data) or frame_size(data[size : size + HEADER_BYTES])):
            return codec
    return declared
