"""The client against a scripted camera, for the faults that a good server does not have."""

import asyncio
import socket
import ssl
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import pytest

from proxy.errors import MendcastError
from proxy.inputs.live import InputSettings, open_input
from proxy.inputs.rtsp import client, session
from tests.support.listening import Listener
from tests.support.packets import made_up_pictures, rtp_stream, units_of, without
from tests.support.tools import require

PICTURES = made_up_pictures(size=300)
SENT = without(rtp_stream(PICTURES), 9)
SDP = "v=0\r\nm=audio 0 RTP/AVP 0\r\na=control:sound\r\n"
SDP += "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"
TCP = InputSettings(rtsp_transport="tcp")


class Camera:
    def __init__(self, udp="works", sdp=SDP, tls=None, **overrides):
        """`overrides` gives, by method, the answers to its first requests."""
        self.udp, self.sdp, self.tls, self.overrides, self.requests = udp, sdp, tls, overrides, []

    async def __aenter__(self):
        self.server = await asyncio.start_server(self.serve, "127.0.0.1", 0, ssl=self.tls)
        self.url = f"rtsp{'s' * bool(self.tls)}://127.0.0.1:{self.server.sockets[0].getsockname()[1]}/live"
        return self

    async def __aexit__(self, *_):
        self.server.close()

    def asked(self, method):
        return [request for request in self.requests if request["method"] == method]

    async def serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                request = dict(line.split(": ", 1) for line in lines) | dict(
                    zip(("method", "uri"), first.split(), strict=False)
                )
                self.requests.append(request)
                status, headers, body = self.answer(request)
                head = f"RTSP/1.0 {status} X\r\nCSeq: {request['CSeq']}\r\nContent-Length: {len(body)}\r\n"
                writer.write((head + "".join(f"{line}\r\n" for line in headers) + "\r\n" + body).encode())
                if request["method"] == "PLAY":
                    self.play(writer)
        writer.close()

    def answer(self, request):
        if scripted := self.overrides.get(request["method"]):
            return scripted.pop(0)
        if request["method"] == "DESCRIBE":
            return 200, [f"Content-Base: {request['uri']}/"], self.sdp
        if request["method"] == "SETUP":
            transport = request["Transport"].replace("0-1", "4-5")
            refused = "client_port" in transport and self.udp == "refused"
            return 461 if refused else 200, ["Session: abc;timeout=1", f"Transport: {transport}"], ""
        return 200, ["Public: DESCRIBE, GET_PARAMETER"], ""

    def play(self, writer):
        port = self.asked("SETUP")[-1]["Transport"].partition("client_port=")[2].partition("-")[0]
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            for datagram in SENT:
                if not port:
                    writer.write(b"$\4" + len(datagram.data).to_bytes(2) + datagram.data)
                elif self.udp == "works":
                    sock.sendto(datagram.data, ("127.0.0.1", int(port)))


@pytest.fixture(autouse=True)
def short_retries(monkeypatch):
    monkeypatch.setattr(client, "FIRST_RETRY_SECONDS", 0.01)


async def watch(url, settings=None, plays=1):
    async with open_input(url, settings) as source:
        listener = Listener(source)
        await listener.until(lambda: len(listener.units) >= plays * len(SENT))
    assert [unit.data for unit in listener.units] == without(units_of(PICTURES), 9) * plays
    return listener


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_the_raw_packets_come_through_with_their_gaps(transport):
    async with Camera() as camera:
        listener = await watch(camera.url, InputSettings(rtsp_transport=transport))
    assert listener.stats.packets_lost["network"] == 1
    assert camera.asked("SETUP")[0]["uri"] == f"{camera.url}/video"


async def test_the_session_is_kept_alive_and_torn_down():
    async with Camera(GET_PARAMETER=[(501, [], "")]) as camera:
        async with open_input(camera.url, TCP) as source:
            await Listener(source).until(lambda: len(camera.asked("OPTIONS")) > 1)
        await Listener(source).until(lambda: camera.asked("TEARDOWN"))
    assert [(request["method"], request.get("Session")) for request in camera.requests[3:]] == [
        (method, "abc") for method in ("PLAY", "GET_PARAMETER", "OPTIONS", "TEARDOWN")
    ]


@pytest.mark.parametrize("udp", ["refused", "blocked"])
async def test_tcp_is_the_fallback(udp, monkeypatch):
    monkeypatch.setattr(session, "FIRST_PACKET_SECONDS", 0.1)
    async with Camera(udp) as camera:
        assert any("over TCP" in trouble for trouble in (await watch(camera.url)).troubles)


async def test_a_camera_that_stalls_is_called_again(monkeypatch):
    monkeypatch.setattr(session, "SILENCE_SECONDS", 0.3)
    async with Camera() as camera:
        assert len((await watch(camera.url, TCP, plays=2)).starts) == 2


async def test_retries_back_off_while_the_stream_is_not_there(monkeypatch):
    delays = []
    monkeypatch.setattr(client, "LONGEST_RETRY_SECONDS", 0.04)
    hurried = {**vars(asyncio), "sleep": lambda seconds: delays.append(seconds) or asyncio.sleep(0)}
    monkeypatch.setattr(client, "asyncio", SimpleNamespace(**hurried))
    async with Camera(DESCRIBE=[(404, [], "")] * 3 + [(503, [], "")]) as camera:
        listener = await watch(camera.url, TCP)
    assert delays == [0.01, 0.02, 0.04, 0.04]
    assert any("no stream at" in trouble for trouble in listener.troubles)


async def test_a_redirect_is_followed_and_the_login_stays_on_its_host():
    challenge = (401, ['WWW-Authenticate: Basic realm="x"'], "")
    async with Camera(DESCRIBE=[challenge] * 2) as second:
        elsewhere = second.url.replace("127.0.0.1", "localhost")
        async with Camera(DESCRIBE=[(302, [f"Location: {url}"], "") for url in (elsewhere, second.url)]) as first:
            with pytest.raises(MendcastError, match="needs a login"):
                await watch(first.url.replace("//", "//me:pw@"), TCP)
            await watch(first.url.replace("//", "//me:pw@"), TCP)
    assert [request.get("Authorization") for request in second.asked("DESCRIBE")] == [None, None, "Basic bWU6cHc="]


async def test_an_unsupported_codec_ends_the_input():
    async with Camera(sdp="m=video 0 RTP/AVP 26\r\n") as camera:
        with pytest.raises(MendcastError, match="JPEG"):
            await watch(camera.url)


async def test_tls_needs_a_trusted_certificate(tmp_path, monkeypatch):
    require("openssl")
    pem = tmp_path / "camera.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=camera -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    async with Camera(tls=tls) as camera:
        with pytest.raises(MendcastError, match="untrusted certificate"):
            await watch(camera.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        await watch(camera.url)
