"""Tells codecs apart by their bytes."""

import re
from collections.abc import Sequence

from proxy.transport.ts.framer import PACKET_BYTES, find_sync, has_sync_bytes

SUPPORTED = "send H.264, H.265 or MPEG-2 video"

# Each codec's first header, with enough of its fixed bits that noise does not match.
_H264_SPS = rb"[\x27\x47\x67][\x2c\x42\x4d\x53\x56\x58\x64\x6e\x76\x7a\x80\x90\xf4].[\x09-\x3e]"
_H265_VPS_OR_SPS = rb"\x40\x01..\xff\xff|\x42\x01.[\x01-\x0b\x21-\x2b]"
_MPEG2_SEQUENCE = rb"\xb3...[\x11-\xe8]"
_HEADERS = {"h264": _H264_SPS, "h265": _H265_VPS_OR_SPS, "mpeg2": _MPEG2_SEQUENCE}
_AT_START = {codec: re.compile(pattern, re.DOTALL) for codec, pattern in _HEADERS.items()}
# An MPEG-2 slice's start code can equal a NAL header, so a parameter set counts only if the units after it fit too.
# For 0x67 one is enough: few MPEG-2 pictures have that many rows.
_REST_OF_UNIT = rb"(?:(?!\0\0\x01).){1,600}\0\0\x01"
_H264_USUAL_START = rb"(?=\x67)%s.{1,600}?\0\0\x01[\x06\x67\x28\x48\x68]" % _H264_SPS
_H264_OTHER_START = rb"%s%s(?:[\x27\x47\x28\x48\x68]%s){0,64}[\x06\x01\x21\x25\x41\x45\x61\x65]" % (
    _H264_SPS,
    _REST_OF_UNIT,
    _REST_OF_UNIT,
)
_IN_STREAM = {
    "mpeg2": re.compile(rb"\0\0\x01%s.{4,200}?\0\0\x01[\xb2\xb5\xb8\0]" % _MPEG2_SEQUENCE, re.DOTALL),
    "h264": re.compile(rb"\0\0\x01(?:%s|%s)" % (_H264_USUAL_START, _H264_OTHER_START), re.DOTALL),
    "h265": re.compile(rb"\0\0\x01(?:%s).{1,600}?\0\0\x01[\x42\x44]\x01" % _H265_VPS_OR_SPS, re.DOTALL),
}
_DELIMITERS = {"h264": rb"\x09[\x10\x30\x50\x70\x90\xb0\xd0\xf0]\0*\Z", "h265": rb"\x46\x01[\x10\x30\x50]\0*\Z"}
# By codec, the units that a sequence of any other begins with.
FIRST_UNITS = {
    codec: re.compile(b"|".join(p for other, p in (*_HEADERS.items(), *_DELIMITERS.items()) if other != codec), re.S)
    for codec in _HEADERS
}
# The first bytes of the RTP payloads that `opened_format` has a name for.
OPENING_BYTES = frozenset(b"\x00\x04\x27\x47\x67\x18\x38\x58\x78\x40\x42\x60")
_MPEG2_PAYLOAD = re.compile(rb"(?:....|\x04.{7})\0\0\x01%s" % _MPEG2_SEQUENCE, re.DOTALL)  # RFC 2250, 3.4
_PACK_HEADER = b"\0\0\1\xba"
_MPEG4_VISUAL = re.compile(rb"\0\0\x01\xb0.\0\0\x01\xb5", re.DOTALL)

_H264_STAP_A, _H264_FU_A = 24, 28
_H265_AP, _H265_FU = 48, 49
_H265_TYPES = frozenset((*range(10), *range(16, 22), *range(32, 41)))
_STATIC_TYPES = {32: "mpeg2", 33: "ts"}  # RFC 3551, table 5
_STATIC_UNSUPPORTED = {26: "JPEG", 31: "H.261", 34: "H.263"}
_LAST_AUDIO_TYPE = 23
_MPEG2_RESERVED_BITS = 0x08  # the lowest of those that are zero in a payload's first byte
_ENOUGH_PAYLOADS = 8  # to name the codec without a parameter set: audio passes for video one time in five at most


def stream_codec(data: bytes) -> str | None:
    """The codec of a piece of a byte stream, if the piece holds its sequence-level headers."""
    found = [(match.start(), codec) for codec, pattern in _IN_STREAM.items() if (match := pattern.search(data))]
    return min(found)[1] if found else None


def unsupported_stream(data: bytes) -> str | None:
    """The name of a format that has start codes too."""
    if _PACK_HEADER in data:
        return "an MPEG program stream"
    return "MPEG-4 Part 2 video" if _MPEG4_VISUAL.search(data) else None


def payload_format(payload_type: int, payloads: Sequence[bytes], declared: str | None) -> str | None:
    """What RTP payloads of one type carry: a codec, or "ts". `declared` is believed unless they contradict it."""
    if all(_is_ts(payload) for payload in payloads):
        return "ts"
    for codec, fits in (("h264", _fits_h264), ("h265", _fits_h265)):
        fitting = [payload for payload in payloads if fits(payload)]
        if 2 * len(fitting) > len(payloads) and (declared == codec or any(_has_header(codec, p) for p in fitting)):
            return codec
        if len(fitting) >= max(_ENOUGH_PAYLOADS, 0.9 * len(payloads)) and payload_type > _LAST_AUDIO_TYPE:
            if any(_is_slice(codec, payload) for payload in fitting):
                return codec
    if any(map(_MPEG2_PAYLOAD.match, payloads)):
        return "mpeg2"
    return declared if declared in ("mpeg2", "ts") else _STATIC_TYPES.get(payload_type)


def opened_format(payload: bytes, current: str) -> str | None:
    """The format that a payload begins a sequence of, if it cannot be of the `current` one."""
    is_ts = len(payload) % PACKET_BYTES == 0 and has_sync_bytes(payload)
    if current == "ts" and is_ts or current == "mpeg2" and payload[0] < _MPEG2_RESERVED_BITS:
        return None
    for codec, fits in (("h264", _fits_h264), ("h265", _fits_h265)):
        if fits(payload) and _has_header(codec, payload):
            return None if codec == current else codec
    if is_ts and (current != "h264" or len(payload) > PACKET_BYTES):  # the sync byte is an H.264 SPS's header too
        return "ts"
    return "mpeg2" if _MPEG2_PAYLOAD.match(payload) else None


def describe_payload(payload_type: int, payloads: Sequence[bytes]) -> str:
    """Why RTP payloads for which `payload_format` has no name cannot be used."""
    if payload_type <= _LAST_AUDIO_TYPE:
        return f"only RTP audio (payload type {payload_type}) has arrived; check the video's port"
    name = _STATIC_UNSUPPORTED.get(payload_type) or next(filter(None, map(unsupported_stream, payloads)), None)
    if name:
        return f"the RTP stream carries {name}, which is not supported; {SUPPORTED}"
    return f"RTP payload type {payload_type} is audio, encrypted, or an unsupported codec; {SUPPORTED}"


def _is_ts(payload: bytes) -> bool:
    if len(payload) % PACKET_BYTES == 0 and has_sync_bytes(payload):
        return True
    return find_sync(payload) is not None


def _without_start_code(payload: bytes) -> bytes:
    return payload.lstrip(b"\0")[1:] if payload.startswith((b"\0\0\1", b"\0\0\0\1")) else payload


def _fits_h264(payload: bytes) -> bool:
    payload = _without_start_code(payload)
    if len(payload) < 2 or payload[0] & 0x80:
        return False
    kind = payload[0] & 31
    if kind == _H264_FU_A:
        return payload[1] & 31 in (1, 5, 6, 7, 8, 9, 12)
    if kind == _H264_STAP_A:
        return 0 < int.from_bytes(payload[1:3]) <= len(payload) - 3 and 0 < payload[3] & 0x9F < _H264_STAP_A
    return kind in (1, 5, 6, 7, 9, 12, 14) or kind == 8 and payload[1] > 7


def _fits_h265(payload: bytes) -> bool:
    payload = _without_start_code(payload)
    if len(payload) < 3 or payload[0] & 0x81 or not 0 < payload[1] < 8:
        return False
    kind = payload[0] >> 1
    return payload[2] & 63 in _H265_TYPES if kind == _H265_FU else kind == _H265_AP or kind in _H265_TYPES


def _is_slice(codec: str, payload: bytes) -> bool:
    header = _without_start_code(payload)[0]
    if codec == "h264":
        return header & 31 in (1, 5, _H264_STAP_A, _H264_FU_A)
    return header >> 1 < 32 or header >> 1 in (_H265_AP, _H265_FU)


def _has_header(codec: str, payload: bytes) -> bool:
    """Whether a sequence-level parameter set opens the payload, or lies near the front of an aggregate."""
    payload = _without_start_code(payload)
    if payload[0] & 31 == _H264_STAP_A if codec == "h264" else payload[0] >> 1 == _H265_AP:
        return _AT_START[codec].search(payload, 0, 32) is not None
    return _AT_START[codec].match(payload) is not None


def begins_picture(codec: str, unit: bytes) -> bool:
    """Whether it is a picture's first slice, or an MPEG-2 picture header."""
    if len(unit) < 3:
        return False
    if codec == "h264":
        return unit[0] & 31 in (1, 5) and unit[1] >= 0x80  # first_mb_in_slice is 0
    if codec == "h265":
        return unit[0] >> 1 < 32 and unit[2] >= 0x80  # first_slice_segment_in_pic_flag
    return unit[0] == 0
