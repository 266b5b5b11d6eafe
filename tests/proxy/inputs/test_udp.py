"""Listening on loopback."""

import asyncio
import socket
import sys
from time import monotonic

import pytest

from proxy.errors import MendcastError, UsageError
from proxy.inputs import base, sockets
from proxy.inputs.live import InputSettings, open_input
from proxy.inputs.udp import UdpInput
from proxy.transport.settings import AudioDescription, Lane, MediaDescription
from tests.support.listening import PATIENCE_SECONDS, collect, free_ports, until


@pytest.fixture
def sender():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        yield sock


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    factory = pytest.importorskip("uvloop").new_event_loop if request.param == "uvloop" else None
    with asyncio.Runner(loop_factory=factory) as runner:
        yield runner.run


def test_datagrams_come_with_their_time_source_and_lane(run, sender):
    async def listen():
        port, began = free_ports(), monotonic()
        async with open_input(f"udp://127.0.0.1:{port}", InputSettings(fec=True, rtcp=True)) as source:
            for offset in (0, 1, 2, 4):
                sender.sendto(bytes([offset]) * 60000, ("127.0.0.1", port + offset))
            datagrams = await collect(source, 4)
        assert {d.data[0]: d.lane for d in datagrams} == {0: Lane.MEDIA, 1: Lane.RTCP, 2: Lane.FEC, 4: Lane.FEC}
        assert all(d.source == sender.getsockname() and d.time >= began and len(d.data) == 60000 for d in datagrams)
        await asyncio.sleep(0)
        sockets.bind_socket("127.0.0.1", port).close()

    run(listen())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports its drops")
@pytest.mark.parametrize("cause", ["kernel", "overload"])
def test_every_datagram_is_delivered_or_counted(run, sender, monkeypatch, cause):
    async def listen():
        async with open_input("udp://127.0.0.1:0") as source, asyncio.timeout(PATIENCE_SECONDS):
            for _ in range(80):
                sender.sendto(bytes(1000), source.address)
            await until(lambda: source.collect_drops() or source._dropped[cause])
            received = dropped = 0
            while received + dropped < 80:
                batch = await source.read(monotonic())
                received, dropped = received + len(batch.datagrams), dropped + batch.dropped.get(cause, 0)
        assert received + dropped == 80 and received and dropped

    monkeypatch.setattr(*((sockets, "BUFFER_BYTES", 8192) if cause == "kernel" else (base, "MAX_QUEUED_DATAGRAMS", 2)))
    run(listen())


async def test_read_returns_at_its_deadline_or_when_woken():
    async with open_input("rtp://127.0.0.1:0") as source, asyncio.timeout(PATIENCE_SECONDS):
        assert (await source.read(monotonic() + 0.01)).datagrams == []
        asyncio.get_running_loop().call_soon(source.wake)
        assert (await source.read()).datagrams == []


async def test_rtcp_is_sent_only_on_request_and_where_the_user_says(sender):
    peer = sender.getsockname()
    for data, settings, given in [
        (b"unasked", InputSettings(), peer),
        (b"to the peer", InputSettings(rtcp=True), peer),
        (b"as named", InputSettings(rtcp_to=f"127.0.0.1:{peer[1]}"), None),
    ]:
        async with open_input(f"rtp://127.0.0.1:{free_ports()}", settings) as source:
            await source.send_rtcp(data, given)
    sender.settimeout(PATIENCE_SECONDS)
    assert [sender.recv(99), sender.recv(99)] == [b"to the peer", b"as named"]


@pytest.mark.parametrize("offset", [0, 1], ids=["rtcp-mux", "two ports"])
@pytest.mark.parametrize("named", [False, True])
async def test_rtcp_leaves_from_the_socket_that_heard_the_peer(sender, offset, named):
    port, peer = free_ports(), sender.getsockname()
    settings = InputSettings(rtcp=True, rtcp_to=f"127.0.0.1:{peer[1]}" if named else None)
    async with open_input(f"rtp://127.0.0.1:{port}", settings) as source:
        sender.sendto(b"x", ("127.0.0.1", port + offset))
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            for each in (port, port + 1):
                other.sendto(b"y", ("127.0.0.1", each))
        await collect(source, 3)
        await source.send_rtcp(b"report", peer)
    sender.settimeout(PATIENCE_SECONDS)
    assert sender.recvfrom(99) == (b"report", ("127.0.0.1", port + offset))


async def test_an_sdp_file_gives_the_port_and_the_description(tmp_path, sender):
    port = free_ports()
    (tmp_path / "a.sdp").write_text(f"c=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 33\n")
    async with open_input(str(tmp_path / "a.sdp")) as source:
        assert (await source.read()).description.encoding == "ts"
        sender.sendto(b"x", ("127.0.0.1", port))
        assert (await collect(source, 1))[0].data == b"x"


def test_an_sdp_file_with_a_foreign_address_means_any_local_one(tmp_path):
    (tmp_path / "a.sdp").write_text("c=IN IP4 x.y.z.w\nm=video 5004 RTP/AVP 33\n")
    assert open_input(str(tmp_path / "a.sdp")).address == ("0.0.0.0", 5004)


def test_an_sdp_file_from_an_rtsp_server_points_to_rtsp(tmp_path):
    (tmp_path / "a.sdp").write_text("m=video 0 RTP/AVP 33\n")
    with pytest.raises(MendcastError, match="rtsp://"):
        open_input(str(tmp_path / "a.sdp"))


async def test_a_port_in_use(sender):
    with pytest.raises(MendcastError, match="cannot listen on 127.0.0.1:.*choose another"):
        async with open_input(f"rtp://127.0.0.1:{sender.getsockname()[1]}"):
            pass


@pytest.mark.parametrize("text", ["udp://@:5004", "UDP://:5004/", "rtp://0.0.0.0:5004"])
def test_ways_to_write_any_address(text):
    assert open_input(text).address == ("0.0.0.0", 5004)


@pytest.mark.parametrize(
    "text, words",
    [
        ("rtp://127.0.0.1", "no valid port"),
        ("udp://127.0.0.1:70000", "no valid port"),
        ("udp://[::1:5004", "no valid port"),
        ("udp://127.0.0.1:5004?pkt_size=1316", "only an address"),
        ("udp://127.0.0.2@127.0.0.1:5004", "multicast group"),
        ("127.0.0.1:5004", "names no protocol"),
        ("srt://127.0.0.1:9000", "srt-live-transmit"),
        ("http://127.0.0.1/a.m3u8", "not an input"),
    ],
)
def test_a_wrong_input_gets_one_line(text, words):
    with pytest.raises(UsageError, match=words):
        open_input(text)


async def test_an_audio_port_that_is_taken_costs_only_the_audio(caplog):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        audio = AudioDescription("pcm_alaw", 8, 8000, port=taken.getsockname()[1])
        source = UdpInput("rtp", MediaDescription("h264", host="127.0.0.1", audio=audio), InputSettings())
        source.wants_audio = True
        async with source:
            assert source.address[1] and "without its audio" in caplog.text
