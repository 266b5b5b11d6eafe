"""The client against a scripted camera, for the faults that a good server does not have."""

import asyncio
import select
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
RECEIVER_REPORT = 201
TCP = InputSettings(rtsp_transport="tcp")


class Camera:
    def __init__(self, udp="works", sdp=SDP, tls=None, cseq=str, track=None, **overrides):
        """`overrides` gives, by method, the answers to its first requests."""
        self.udp, self.sdp, self.tls, self.overrides, self.requests = udp, sdp, tls, overrides, []
        self.cseq, self.track, self.interleaved = cseq, track, []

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
                if (mark := await reader.readexactly(1)) == b"$":
                    head = await reader.readexactly(3)
                    self.interleaved.append((head[0], await reader.readexactly(int.from_bytes(head[1:]))))
                    continue
                first, *lines = (mark + await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                request = dict(line.split(": ", 1) for line in lines) | dict(
                    zip(("method", "uri"), first.split(), strict=False)
                )
                self.requests.append(request)
                status, headers, body = self.answer(request)
                head = (
                    f"RTSP/1.0 {status} X\r\nCSeq: {self.cseq(int(request['CSeq']))}\r\nContent-Length: {len(body)}\r\n"
                )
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
            if self.track and request["uri"] != self.url.removesuffix("/live") + self.track:
                return 404, [], ""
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
    assert list(dict.fromkeys((request["method"], request.get("Session")) for request in camera.requests[3:])) == [
        (method, "abc") for method in ("PLAY", "GET_PARAMETER", "OPTIONS", "TEARDOWN")
    ]


@pytest.mark.parametrize("udp", ["refused", "blocked"])
async def test_tcp_is_the_fallback(udp, monkeypatch, caplog):
    monkeypatch.setattr(session, "FIRST_PACKET_SECONDS", 0.1)
    async with Camera(udp) as camera:
        assert any("over TCP" in trouble for trouble in (await watch(camera.url)).troubles)
    assert "trying again over TCP" in caplog.text


def transports(camera):
    return ["udp" if "client_port" in request["Transport"] else "tcp" for request in camera.asked("SETUP")]


@pytest.mark.parametrize("status", [453, 455, 500, 503])
async def test_a_server_that_is_busy_for_a_moment_is_asked_for_udp_again(status):
    async with Camera(SETUP=[(status, [], "")]) as camera:
        await watch(camera.url)
    assert transports(camera) == ["udp", "udp"]


async def test_udp_is_tried_again_when_tcp_fails_too():
    async with Camera(SETUP=[(461, [], "")] * 2) as camera:
        await watch(camera.url)
    assert transports(camera) == ["udp", "tcp", "udp"]


@pytest.mark.parametrize("cseq", [lambda n: 0, lambda n: 1, lambda n: n - 1, lambda n: n + 100, lambda n: ""])
async def test_answers_with_a_wrong_cseq(cseq):
    async with Camera(cseq=cseq) as camera:
        await watch(camera.url, TCP)


@pytest.mark.parametrize("stray", ["500 X\r\nCSeq: 2", "100 Continue\r\nCSeq: 3"])
async def test_a_stale_or_interim_answer_is_not_taken_for_the_real_one(stray):
    class Talkative(Camera):
        async def serve(self, reader, writer):
            self.writer = writer
            await super().serve(reader, writer)

        def answer(self, request):
            if request["method"] == "SETUP":
                self.writer.write(f"RTSP/1.0 {stray}\r\n\r\n".encode())
            return super().answer(request)

    async with Talkative() as camera:
        await watch(camera.url, TCP)


@pytest.mark.parametrize(
    "base, whole, control, track, tries",
    [
        (None, "rtsp://{}/real", "video", "/real/video", 1),
        ("rtsp://{}/live/", "rtsp://{}/real/", "video", "/real/video", 1),
        ("rtsp://{}/live/", "rtsp://{}/real/", "video", "/live/video", 2),
        ("/real/", "*", "video", "/real/video", 1),
        ("real/", "*", "video", "/real/video", 1),
        ("{}/real/", "*", "video", "/real/video", 1),
        ("//{}/real/", "*", "video", "/real/video", 1),
        ("//[", "*", "video", "/live/video", 1),
        ("/wrong/", "*", "video", "/live/video", 2),
        ("rtsp://{}/live/", "*", "/live/video", "/live/video", 2),
        (None, "*", "video", "/video", 2),
    ],
)
async def test_the_track_is_found_however_its_url_is_given(base, whole, control, track, tries):
    async with Camera(track=track) as camera:
        host = camera.url.split("/")[2]
        sdp = f"a=control:{whole.format(host)}\r\n" + SDP.replace("control:video", f"control:{control}")
        camera.overrides["DESCRIBE"] = [(200, [f"Content-Base: {base.format(host)}"] if base else [], sdp)]
        await watch(camera.url, TCP)
    assert len(camera.asked("SETUP")) == tries


async def test_receiver_reports_go_unasked_to_the_granted_channel():
    async with Camera(SETUP=[(200, ["Session: a", "Transport: RTP/AVP/TCP;interleaved=4-7"], "")]) as camera:
        async with open_input(camera.url, TCP) as source:
            await Listener(source).until(lambda: camera.interleaved)
    assert [(channel, data[1]) for channel, data in camera.interleaved[:1]] == [(7, RECEIVER_REPORT)]


async def test_receiver_reports_go_unasked_to_the_granted_port():
    with socket.socket(type=socket.SOCK_DGRAM) as media, socket.socket(type=socket.SOCK_DGRAM) as control:
        for sock in (control, media):
            sock.bind(("127.0.0.1", 0))
        granted = f"Transport: RTP/AVP;server_port={media.getsockname()[1]}-{control.getsockname()[1]}"
        async with Camera(SETUP=[(200, ["Session: a", granted], "")]) as camera, open_input(camera.url) as source:
            await Listener(source).until(lambda: select.select([control], [], [], 0)[0])
        data, (_, port) = control.recvfrom(999)
    assert data[1] == RECEIVER_REPORT
    assert camera.asked("SETUP")[0]["Transport"].endswith(f"-{port}")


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
