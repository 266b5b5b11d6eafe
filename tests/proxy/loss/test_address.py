import pytest

from proxy.errors import UsageError
from proxy.loss.address import parse_endpoint


@pytest.mark.parametrize(
    ("text", "meant"), [("localhost:5004", "udp://localhost:5004"), ("RTP://[::1]:5004/", "rtp://[::1]:5004")]
)
def test_spellings_of_an_address(text, meant):
    assert str(parse_endpoint(text)) == meant


@pytest.mark.parametrize(
    "text", ["", "5004", "clip.mp4", "udp://:5004", "localhost:0", "localhost:70000", "tcp://localhost:1", "[::1:5004"]
)
def test_no_host_or_port_is_ever_assumed(text):
    with pytest.raises(UsageError, match="rtp://127.0.0.1:5004"):
        parse_endpoint(text)
