"""The recovery point message (D.2.8), by which a stream with intra refresh says where decoding can start."""

from contextlib import suppress

from proxy.codecs.bits import BitReader, unescape
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers.nal import HEADER_BYTES

RECOVERY_POINT = 6
MAX_MESSAGES = 16  # in one unit; encoders send one or two
MAX_RECOVERY_POC_CNT = 2**15


def _read_sum(rbsp: bytes, position: int) -> tuple[int, int]:
    """A payload type or size (7.3.5), and the position after it."""
    start = position
    while rbsp[position] == 255:
        position += 1
    return 255 * (position - start) + rbsp[position], position + 1


def recovery_poc_cnt(data: bytes) -> int | None:
    """None if this SEI unit has no such message, or a broken one."""
    rbsp, position = unescape(data), HEADER_BYTES
    with suppress(IndexError, BitstreamError):
        for _ in range(MAX_MESSAGES):
            payload_type, position = _read_sum(rbsp, position)
            size, position = _read_sum(rbsp, position)
            if payload_type == RECOVERY_POINT:
                return min(max(BitReader(rbsp[position : position + size]).se(), 0), MAX_RECOVERY_POC_CNT)
            position += size
    return None
