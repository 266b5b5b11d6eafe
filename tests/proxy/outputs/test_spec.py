from pathlib import Path

import pytest

from proxy.errors import UsageError
from proxy.outputs.spec import Kind, parse_output


@pytest.mark.parametrize(
    "text, kind, container, path",
    [
        ("-", Kind.STDOUT, "y4m", None),
        ("nut:-", Kind.STDOUT, "nut", None),
        ("a/b.YUV", Kind.PATH, "yuv", "a/b.YUV"),
        ("pipe", Kind.PATH, "y4m", "pipe"),
        ("12:30.nut", Kind.PATH, "nut", "12:30.nut"),
        ("y4m:odd.mp4", Kind.PATH, "y4m", "odd.mp4"),
        ("nut:tcp://[::1]:9000", Kind.TCP, "nut", None),
        ("rtp://127.0.0.1:5006?sdp=a%20b.sdp", Kind.RTP, "y4m", "a b.sdp"),
        ("rtp://127.0.0.1:5006?sdp=a+b.sdp", Kind.RTP, "y4m", "a+b.sdp"),
    ],
)
def test_spellings(text, kind, container, path):
    spec = parse_output(text)
    assert (spec.kind, spec.format, spec.path) == (kind, container, path and Path(path))


def test_an_address_without_a_host_is_loopback():
    assert parse_output("tcp://:9000").host == "127.0.0.1"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "nut:",
        "a\0b",
        "out.avi",
        "tcp://127.0.0.1",
        "tcp://127.0.0.1:99999",
        "tcp://127.0.0.1:x",
        "tcp://[::1:9000",
        "tcp://a..b:9000",
        "tcp://127.0.0.1:9000/path",
        "tcp://127.0.0.1:9000?listen",
        "srt://127.0.0.1:9000",
        "avi:tcp://127.0.0.1:9000",
        "nut:rtp://127.0.0.1:5006",
        "rtp://127.0.0.1:5006?fields=maybe",
    ],
)
def test_a_mistake_is_one_line_with_a_remedy(text):
    with pytest.raises(UsageError, match=r"\A[^\n]+; [^\n]+\Z"):
        parse_output(text)
