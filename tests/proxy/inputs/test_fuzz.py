"""Mangled files and server answers: each is read, or refused in one line."""

import gzip
from contextlib import contextmanager, suppress
from io import BytesIO

import dpkt
import pytest

from proxy.errors import MendcastError
from proxy.inputs.capture.announcement import announcement, with_descriptions
from proxy.inputs.capture.writer import ethernet_frame
from proxy.inputs.datagram import Datagram
from proxy.inputs.files import open_file
from proxy.inputs.rtsp.auth import Authenticator
from proxy.inputs.rtsp.messages import Message, Parser, ProtocolError, format_message
from proxy.inputs.rtsp.url import control_url, parse_url
from proxy.inputs.sdp import parse_sdp
from tests.support.fuzz import fuzz, mutate
from tests.support.packets import chunks, made_up_pictures, rtp_stream, ts_packets

PICTURES = made_up_pictures(3, size=100)
IPV4 = [ethernet_frame(datagram) for datagram in rtp_stream(PICTURES)]
IPV6 = ethernet_frame(Datagram(0, bytes(30), ("::1", 1), ("::1", 2)))
SDP = b"""v=0\r\nc=IN IP4 232.0.0.1/1\r\na=source-filter: incl IN IP4 * 192.0.2.1\r\nm=video 5004 RTP/AVP 96 33\r
a=rtpmap:96 H264/90000\r\na=fmtp:96 sprop-max-don-diff=0;sprop-parameter-sets=Z0IAHqs=,aM48gA==\r\na=control:a\r
a=rtcp-fb:96 nack\r\na=framerate:30000/1001\r\nm=audio 0 RTP/AVP 97 8\r\na=rtpmap:97 MPEG4-GENERIC/48000/2\r
a=fmtp:97 config=1190;sizelength=13;indexlength=3\r\na=lang:eng\r\n"""
FRAMES = [
    *IPV4,
    IPV6,
    ethernet_frame(announcement(parse_sdp(SDP), 1, Datagram(0, b""))),
    b"\2mc\2\1\3" + IPV4[0][6:],  # as a recording marks a link and a lane
    IPV4[0][:12] + b"\x81\0\0\1" + IPV4[0][12:],
    IPV4[0][:20] + b"\x20\0" + IPV4[0][22:],  # a first fragment
    IPV6[:20] + b"\x2c" + IPV6[21:54] + b"\x11\0\0\0\0\0\0\1" + IPV6[54:],  # a lone one
]
ANSWERS = b"""RTSP/1.0 401 No\r\nCSeq: 1\r\nContent-Length: 2\r\nContent-Base: rtsp://a:b@[::1]:554/c?d\r
WWW-Authenticate: Digest realm="a\\"b", nonce="c", qop="auth", algorithm=MD5-sess, opaque=d\r\n\r\nab$\0\0\2ab"""


@contextmanager
def read_or_refused():
    try:
        yield
    except MendcastError as error:
        assert "\n" not in str(error)


def capture(writer, rng):
    file = BytesIO()
    capture = writer(file)
    for frame in FRAMES:
        capture.writepkt(mutate(frame, rng) if rng.random() < 0.4 else frame, 1)
    return file.getvalue()


FILES = {
    "pcap": lambda rng: capture(dpkt.pcap.Writer, rng),
    "pcapng": lambda rng: capture(dpkt.pcapng.Writer, rng),
    "gzip": lambda rng: gzip.compress(capture(dpkt.pcap.Writer, rng), mtime=0),
    "ts": lambda rng: b"".join(ts_packets(PICTURES * 2)),
}


@pytest.mark.parametrize("kind", FILES)
def test_files(kind, tmp_path):
    def attempt(rng):
        (tmp_path / "input").write_bytes(mutate(FILES[kind](rng), rng))
        with read_or_refused(), open_file(tmp_path / "input") as file:
            assert all(datagram.time == datagram.time and len(datagram.data) < 1 << 16 for datagram in file)

    fuzz(attempt, rounds=100)


def test_session_descriptions():
    def attempt(rng):
        with read_or_refused():
            description = parse_sdp(mutate(SDP, rng, edits=8))
            assert 0 <= description.port <= 0xFFFF and all(description.parameter_sets)
            recorded = [announcement(description, 1, Datagram(0, b"")), Datagram(0, b"")]
            assert next(with_descriptions(iter(recorded), False)).description.payload_type == description.payload_type

    fuzz(attempt, rounds=1000)


def test_rtsp_answers_cannot_add_lines_to_a_request():
    def attempt(rng):
        parser, authenticator = Parser(), Authenticator("user", "password")
        with suppress(ProtocolError), read_or_refused():
            for data in chunks(mutate(ANSWERS * 2, rng, edits=8), rng.randint(1, 200)):
                for message in (item for item in parser.feed(data) if isinstance(item, Message)):
                    authenticator.accept(message.all("www-authenticate"))
                    uri = control_url(message.header("content-base"), "track")
                    request = format_message(uri, {"Authorization": str(authenticator.authorization("PLAY", uri))})
                    assert request.count(b"\n") == 3
                    assert " " not in parse_url(uri).target

    fuzz(attempt, rounds=500)
