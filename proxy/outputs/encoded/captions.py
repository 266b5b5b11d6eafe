"""Puts closed captions into a coded picture (ATSC A/53 part 4, A/72). PyAV cannot hand them to an encoder."""

import re

from proxy.codecs.bits import escape
from proxy.codecs.captions import CC_DATA, MOST_TRIPLETS, PROCESS_CC_DATA

_START_CODE = b"\0\0\1"
# A start code, and the first byte of a slice's unit.
_FIRST_SLICE = {
    "h264": re.compile(rb"\x00\x00\x01[\x01\x21\x41\x61\x25\x45\x65]"),
    "hevc": re.compile(rb"\x00\x00\x01[\x00-\x3f]"),
    "mpeg2video": re.compile(rb"\x00\x00\x01[\x01-\xaf]"),
}
_SEI_HEADERS = {"h264": b"\x06", "hevc": b"\x4e\x01"}
_USER_DATA_START = b"\xb2"
_T35_PAYLOAD_TYPE, _ATSC_PROVIDER = 4, b"\xb5\x00\x31"
CAPTIONED_CODECS = frozenset(_FIRST_SLICE)


def with_captions(codec: str, picture: bytes, captions: bytes) -> bytes:
    """`captions` are cc_data triplets. A codec that has no place for them keeps its picture as it is."""
    found = _FIRST_SLICE[codec].search(picture) if captions and codec in _FIRST_SLICE else None
    if found is None:
        return picture
    size = 3 * MOST_TRIPLETS
    units = [_unit(codec, captions[at : at + size]) for at in range(0, len(captions), size)]
    return b"".join([picture[: found.start()], *units, picture[found.start() :]])


def _unit(codec: str, triplets: bytes) -> bytes:
    data = CC_DATA + bytes([PROCESS_CC_DATA | len(triplets) // 3, 0xFF]) + triplets + b"\xff"
    if codec not in _SEI_HEADERS:
        return _START_CODE + _USER_DATA_START + data
    message = bytes([_T35_PAYLOAD_TYPE, len(_ATSC_PROVIDER + data)]) + _ATSC_PROVIDER + data + b"\x80"
    return _START_CODE + _SEI_HEADERS[codec] + escape(message)
