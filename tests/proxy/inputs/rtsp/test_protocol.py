"""URLs, messages and logins, without a connection."""

import pytest

from proxy.errors import UsageError
from proxy.inputs.live import open_input
from proxy.inputs.rtsp.auth import Authenticator
from proxy.inputs.rtsp.messages import Interleaved, Message, Parser, ProtocolError
from proxy.inputs.rtsp.url import control_url, parse_url
from tests.support.packets import chunks


@pytest.mark.parametrize(
    "written, meant", [("s3cret", "s3cret"), ("a%40b", "a@b"), ("a@b:c", "a@b:c"), ("a/b#?", "a/b#?")]
)
def test_passwords_as_people_write_them(written, meant):
    url = parse_url(f"rtsp://admin:{written}@[::1]:8554/a b?c=d")
    assert (url.user, url.password, url.host, url.port) == ("admin", meant, "::1", 8554)
    assert url.target == "rtsp://[::1]:8554/a%20b?c=d"


@pytest.mark.parametrize(
    "text",
    [
        "rtsp://admin:s3cret@camera/live",
        "rtsp://camera/user=admin&password=s3cret&channel=1",
        "rtsps://camera/live?token=s3cret",
        "rtsp://admin:s3cret@camera:99999/",
        "rtsp://admin:s3cret@/",
        "rtps://admin:s3cret@camera/",
        "admin:s3cret@camera/live",
        "rtsp:/admin:s3cret@camera/live",
        "rtp://admin:s3cret@camera/live",
    ],
)
def test_no_name_or_error_holds_a_password(text):
    try:
        shown = open_input(text).name + repr(parse_url(text))
    except UsageError as error:
        shown = str(error)
    assert "s3cret" not in shown


@pytest.mark.parametrize(
    "base, control, expected",
    [
        ("rtsp://c/live/", "track1", "rtsp://c/live/track1"),
        ("rtsp://c/live", "track1", "rtsp://c/live/track1"),
        ("rtsp://c/live?channel=1", "trackID=0", "rtsp://c/live?channel=1/trackID=0"),
        ("rtsp://c/live", "?track=1", "rtsp://c/live?track=1"),
        ("rtsp://c/live", "rtsp://d/video", "rtsp://d/video"),
        ("rtsp://c/live/", "*", "rtsp://c/live/"),
    ],
)
def test_control_urls(base, control, expected):
    assert control_url(base, control) == expected


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_messages_and_packets_however_the_bytes_are_cut(size):
    stream = b"RTSP/1.0 200 OK\r\nCSeq:1\r\nContent-length: 3\r\n\r\n$ab" + b"$\1\0\2RT" + b"\0\xff junk\r\n"
    stream += b"OPTIONS * RTSP/1.0\nPublic: A,\n B\n\n" + b"$\0\0\0"
    parser = Parser()
    assert [item for data in chunks(stream, size) for item in parser.feed(data)] == [
        Message(200, [("cseq", "1"), ("content-length", "3")], b"$ab"),
        Interleaved(1, b"RT"),
        Message(None, [("public", "A, B")]),
        Interleaved(0, b""),
    ]


@pytest.mark.parametrize(
    "data", [b"RTSP/1.0 200 OK\r\n" + b"a" * 20000, b"RTSP/1.0 200\nContent-Length: 999999\n\n"], ids=len
)
def test_endless_messages_are_refused(data):
    with pytest.raises(ProtocolError):
        Parser().feed(data)


@pytest.mark.parametrize(
    "algorithm, response",
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_digest_examples_of_rfc_7616(algorithm, response):
    authenticator = Authenticator("Mufasa", "Circle of Life")
    nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    digest = f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={algorithm}, nonce="{nonce}"'
    assert authenticator.accept([f'Basic realm="x", {digest}'])
    answer = authenticator.authorization("GET", "/dir/index.html", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")
    assert f'response="{response}"' in answer and "nc=00000001" in answer


def test_no_login_is_sent_unasked_or_in_an_unknown_scheme():
    authenticator = Authenticator("a", "b")
    assert authenticator.authorization("DESCRIBE", "*") is None
    assert not authenticator.accept(["Bearer", 'Digest nonce="1", algorithm=ROT13'])
