from dataclasses import replace
from fractions import Fraction

import pytest

from proxy.errors import MendcastError
from proxy.inputs.sdp import parse_sdp, read_sdp
from proxy.transport.settings import MediaDescription

TEXT = """v=0
o=- 1 1 IN IP4 x.y.z.w
s=Caméra
c=IN IP4 232.1.2.3/64
a=source-filter: incl IN IP4 232.1.2.3 192.0.2.1
a=control:*
m=audio 5002 RTP/AVP 96
c=IN IP4 192.0.2.9
a=rtpmap:96 opus/48000/2
a=control:sound
m=video 5004/2 RTP/AVP 98 96
a=rtpmap:98 VP8/90000
a=rtpmap:96 H264/90000
a=fmtp:96 packetization-mode=1;sprop-parameter-sets=Z0IAHqs=,aM48gA==
a=control:track1
m=application/vendor 0 RTP/AVP smart/1/90000
"""
EXPECTED = MediaDescription(
    "h264", 96, (b"\x67\x42\0\x1e\xab", b"\x68\xce\x3c\x80"), "232.1.2.3", 5004, ("192.0.2.1",), "track1", "*"
)
SPELLINGS = {
    "as it is": TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "latin-1": TEXT.encode("latin-1"),
    "indented, with blank lines": TEXT.replace("\n", " \t\n\n  ").encode(),
    "spaced": TEXT.replace("a=", "a = ").replace(":9", ": 9").replace(";", " ; ").replace(",", ", ").encode(),
    "odd case": TEXT.replace("m=video", "M=VIDEO").replace("H264", "h264").replace("sprop", "SPROP").encode(),
    "pasted from ffmpeg": f"SDP:\n{TEXT}\nframe=1\n".encode(),
    "no base64 padding": TEXT.replace("qs=", "qs").replace("gA==", "gA").encode(),
    "start codes left in": TEXT.replace("Z0IAHqs=", "AAAAAWdCAB6rAAAAAQ==").encode(),
    "fmtp on two lines": TEXT.replace(";sprop", "\na=fmtp:96 sprop").encode(),
    "no rtpmap": TEXT.replace("a=rtpmap:96 H264/90000\n", "").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling):
    assert parse_sdp(SPELLINGS[spelling]) == EXPECTED


def test_h265_parameter_sets_come_in_the_order_of_their_dependence():
    text = b"m=video 0 RTP/AVP 98\na=rtpmap:98 H265/90000\na=fmtp:98 sprop-sps=QgE=;sprop-pps=RAE=;sprop-vps=QAE="
    assert parse_sdp(text).parameter_sets == (b"\x40\1", b"\x42\1", b"\x44\1")


@pytest.mark.parametrize("payload_type, encoding", [(32, "mpeg2"), (33, "ts"), (96, None)])
def test_payload_types_without_an_rtpmap(payload_type, encoding):
    assert parse_sdp(b"m=video 5004 RTP/AVP %d" % payload_type).encoding == encoding


@pytest.mark.parametrize(
    "line, rate",
    [
        ("framerate:12", 12),
        ("FrameRate: 25.000000", 25),
        ("framerate:1.0", 1),
        ("x-framerate:15", 15),
        ("framerate:12,5", Fraction(25, 2)),
        ("framerate:29.97", Fraction(30000, 1001)),
        ("framerate:23.98", Fraction(24000, 1001)),
        ("framerate:60000/1001", Fraction(60000, 1001)),
        *((f"framerate:{wrong}", None) for wrong in ("", "0.0", "0.00001", "-5", "90000", "25/0", "nan", "1e999")),
    ],
)
def test_the_frame_rate_is_the_videos_or_else_the_sessions(line, rate):
    assert parse_sdp(f"a={line}\n{TEXT}".encode()).frame_rate == rate
    assert parse_sdp(f"a=framerate:7\nm=video 0 RTP/AVP 32\na={line}".encode()).frame_rate == (rate or 7)


def test_a_broken_parameter_set_costs_only_itself():
    broken = TEXT.replace("Z0IAHqs=", "Z").encode()
    assert parse_sdp(broken) == replace(EXPECTED, parameter_sets=EXPECTED.parameter_sets[1:])


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "is empty"),
        ("some words", "not an SDP file"),
        (TEXT + "a=x\n" * 20000, "not an SDP file"),
        ("m=audio 5004 RTP/AVP 0", "offers no video"),
        ("m=video 5004 RTP/AVP 26 98\na=rtpmap:98 VP8/90000", "offers JPEG, VP8 video"),
        ("m=video 99999 RTP/AVP 33", "no valid port"),
        ("m=video 0 RTP/AVP 98\na=rtpmap:98 H265/90000\na=fmtp:98 sprop-max-don-diff=2", "interleaved"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_used_gets_one_line(text, words):
    with pytest.raises(MendcastError, match=words):
        parse_sdp(text.encode())


def test_a_missing_file(tmp_path):
    with pytest.raises(MendcastError, match="cannot read"):
        read_sdp(tmp_path / "missing.sdp")
