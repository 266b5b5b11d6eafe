"""Live ffmpeg senders, through `mendcast proxy --loss`, onto a real player's screen."""

import contextlib
import os
import shutil
import socket
import subprocess

import numpy as np
import pytest
from PIL import ImageGrab

from tests.support.frames import wait_until
from tests.support.programs import running, wait_until_ready
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port, require

# Red for a second, then blue, and so on, with enough noise to fill several packets.
SENDER = (
    "ffmpeg -v error -re -f lavfi -i color=red:176x144:r=15,hue=H=-2*PI/3*mod(floor(t)\\,2),noise=c0s=12:allf=t {sound}"
    " -t 120 -c:v libx264 -preset veryfast -tune zerolatency -g 15 -bsf:v dump_extra -f {carrier}"
)
RTP = SENDER.format(sound="", carrier="rtp rtp://127.0.0.1:{port}?localaddr=127.0.0.1")
TS = SENDER.format(sound="-f lavfi -i sine", carrier="mpegts udp://127.0.0.1:{port}?pkt_size=1316")


@pytest.fixture(scope="module")
def display():
    require("Xvfb")
    with running(
        "Xvfb -displayfd 1 -screen 0 320x240x24 -nolisten tcp -noreset".split(), stdout=subprocess.PIPE
    ) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()  # so that it removes its socket
        server.wait()


@pytest.mark.parametrize("player", ["mpv", "ffplay"])
@pytest.mark.parametrize("sender", [RTP, TS], ids=["rtp", "mpegts with sound"])
def test_play_shows_moving_video_and_ends_with_the_proxy(tmp_path, display, player, sender):
    require(player, "ffmpeg")
    (tmp_path / player).symlink_to(shutil.which(player))
    (tmp_path / "mpv.conf").write_text("vo=x11\nao=null\n")
    port, http = free_port() & ~1, free_port(socket.SOCK_STREAM)
    environment = {"PATH": str(tmp_path), "MPV_HOME": str(tmp_path), "DISPLAY": display, "SDL_AUDIODRIVER": "dummy"}
    environment |= {"SDL_RENDER_DRIVER": "software", "SDL_FRAMEBUFFER_ACCELERATION": "0"}
    command = [*MENDCAST, *f"proxy udp://127.0.0.1:{port} --play --loss 3% --method copy --http {http}".split()]

    def shows(channel):
        screen = np.array(ImageGrab.grab(xdisplay=display), int)
        return (2 * screen[..., channel] - screen.sum(axis=2) > 100).sum() > 176 * 144 / 2

    with running(command, env=ENVIRONMENT | environment) as proxy:
        wait_until_ready(proxy, f"127.0.0.1:{http}")
        with running(sender.format(port=port).split(), stdout=subprocess.DEVNULL):
            for channel in (0, 2, 0):
                wait_until(lambda channel=channel: shows(channel))
        proxy.terminate()
        assert proxy.wait(30) == 0
        with contextlib.suppress(ProcessLookupError):
            os.killpg(proxy.pid, 0)
            pytest.fail("the player outlived the proxy")
