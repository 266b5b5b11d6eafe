"""A camera with sound behind a real RTSP server, through the proxy, to a file and back to the server."""

import socket
import subprocess

import av
import numpy as np
import pytest

from tests.support.encoded import PASSWORD, mediamtx, probe
from tests.support.frames import wait_until
from tests.support.listening import free_ports
from tests.support.programs import fetch, running, wait_until_ready
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port, require

# White and a tone during every other half second.
CAMERA = (
    "ffmpeg -v error -re -f lavfi -i color=black:64x48:r=20,geq=lum=16+200*gte(mod(T\\,1)\\,0.5):cb=128:cr=128"
    " -f lavfi -i aevalsrc=0.5*sin(3000*t)*gte(mod(t\\,1)\\,0.5):s={rate}:n=160 -t 120 -c:v libx264 -tune zerolatency"
    " -g 10 -c:a {codec} -max_delay 50000 -f rtsp -rtsp_transport tcp"
)


def onsets(times, levels):
    high = np.array(levels) > max(levels) / 2
    return np.array(times)[1:][high[1:] & ~high[:-1]]


@pytest.mark.parametrize("codec, rate, transport", [("aac", 48000, "tcp"), ("pcm_mulaw", 8000, "udp")])
def test_a_cameras_sound_is_recorded_and_published(tmp_path, codec, rate, transport):
    require("ffmpeg")
    port, http = free_port(socket.SOCK_STREAM), f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    reading, writing, file = (
        f"rtsp://127.0.0.1:{port}",
        f"rtsp://writer:{PASSWORD}@127.0.0.1:{port}",
        tmp_path / "a.mkv",
    )
    (tmp_path / "config.toml").write_text(
        f'http = "{http}"\n[streams.door]\ninput = "{reading}/in"\nrtsp_transport = "{transport}"\nmethod = "copy"\n'
        f'outputs = ["{file}", "{writing}/out"]\nbitrate = 200_000\nquality = 20\n'
    )
    command = [*MENDCAST, "proxy", "--config", tmp_path / "config.toml"]

    def frames_written():
        lines = fetch(f"http://{http}/metrics").decode().splitlines()
        return min(float(line.split()[-1]) for line in lines if line.startswith("mendcast_output_frames_total"))

    with (
        mediamtx(tmp_path, port, free_ports()),
        running([*CAMERA.format(codec=codec, rate=rate).split(), f"{writing}/in"]),
        running(command, env=ENVIRONMENT, stderr=subprocess.PIPE) as proxy,
    ):
        wait_until_ready(proxy, http)
        wait_until(lambda: frames_written() > 5)
        published = probe(f"{reading}/out", "-rtsp_transport", "tcp", "-fpsprobesize", "0", "-show_streams")
        assert [stream["codec_name"] for stream in published["streams"]] == ["h264", codec]
        wait_until(lambda: frames_written() > 60)
        assert PASSWORD.encode() not in fetch(f"http://{http}/metrics")
        proxy.kill()
        assert PASSWORD.encode() not in proxy.stderr.read()
    with av.open(str(file)) as container:
        frames = list(container.decode(video=0, audio=0))
    pictures = [frame for frame in frames if isinstance(frame, av.VideoFrame)]
    sounds = [frame for frame in frames if isinstance(frame, av.AudioFrame)]
    flashes = onsets([frame.time for frame in pictures], [frame.to_ndarray()[0, 0] for frame in pictures])
    parts = [
        (frame.time + at / rate, frame.to_ndarray()[0, at : at + 128]) for frame in sounds for at in range(0, 1024, 128)
    ]
    tones = onsets([time for time, _ in parts], [np.abs(part).max() for _, part in parts])
    assert len(pictures) >= 45 and min(np.abs(tones - flash).min() for flash in flashes) < 0.12
