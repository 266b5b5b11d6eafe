"""The client against a real server, bound to loopback and speaking RTSP only."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager

import pytest

from proxy.errors import MendcastError
from proxy.inputs.live import InputSettings, open_input
from proxy.inputs.rtsp import client
from tests.support.listening import PATIENCE_SECONDS, Listener, free_ports, running
from tests.support.tools import free_port, require
from tests.support.video import encode, moving_texture, split_units

PASSWORD = "s3cret@!"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    path = tmp_path_factory.mktemp("rtsp") / "clip.264"
    path.write_bytes(b"".join(data for _, data in encode(moving_texture(10), "bframes=0")) * 300)
    return path


@asynccontextmanager
async def server(clip, port, method):
    """mediamtx, with FFmpeg publishing the clip to it."""
    require("mediamtx", "ffmpeg")
    udp = free_ports()
    config = {
        **dict.fromkeys(["rtmp", "hls", "webrtc", "srt", "api", "metrics", "pprof", "playback"], False),
        "rtspTransports": ["udp", "tcp"],
        "rtspAddress": f"127.0.0.1:{port}",
        "rtpAddress": f"127.0.0.1:{udp}",
        "rtcpAddress": f"127.0.0.1:{udp + 1}",
        "rtspAuthMethods": [method],
        "authInternalUsers": [
            {"user": "writer", "pass": "pen", "permissions": [{"action": "publish"}]},
            {"user": "viewer", "pass": PASSWORD, "permissions": [{"action": "read"}]},
        ],
        "paths": {"live": {}},
    }
    clip.with_name("mediamtx.yml").write_text(json.dumps(config))
    async with running("mediamtx", "mediamtx.yml", cwd=clip.parent, stdout=asyncio.subprocess.PIPE) as mediamtx:
        async with asyncio.timeout(PATIENCE_SECONDS):
            while b"[RTSP]" not in (line := await mediamtx.stdout.readline()):
                assert line and b"ERR" not in line, line
        publish = (
            f"-v quiet -re -i {clip.name} -c copy -f rtsp -rtsp_transport tcp rtsp://writer:pen@127.0.0.1:{port}/live"
        )
        async with running("ffmpeg", *publish.split(), cwd=clip.parent):
            yield


@pytest.mark.parametrize("transport, method", [("udp", "digest"), ("tcp", "basic")])
async def test_playing_across_a_restart_of_the_server(clip, transport, method, monkeypatch, caplog):
    monkeypatch.setattr(client, "LONGEST_RETRY_SECONDS", 0.1)
    caplog.set_level("DEBUG")
    port = free_port(socket.SOCK_STREAM)
    settings = InputSettings(rtsp_transport=transport, rtcp=True)
    async with open_input(f"rtsp://viewer:{PASSWORD}@127.0.0.1:{port}/live", settings) as source:
        listener = Listener(source)
        for _ in range(2):
            async with server(clip, port, method):
                listener.units.clear()
                await listener.until(lambda: len(listener.units) > 15)
            assert {unit.data for unit in listener.units} <= set(split_units(clip.read_bytes()))
            await listener.until(lambda: source.trouble)
    assert (len(listener.starts), listener.stats.packets_lost.total()) == (2, 0)
    assert "s3cret" not in caplog.text + source.name + "".join(listener.troubles)


async def test_a_wrong_password_ends_the_input(clip):
    port = free_port(socket.SOCK_STREAM)
    async with server(clip, port, "digest"), open_input(f"rtsp://viewer:wrong@127.0.0.1:{port}/live") as source:
        with pytest.raises(MendcastError, match="check the user and password"):
            await Listener(source).until(lambda: False)
