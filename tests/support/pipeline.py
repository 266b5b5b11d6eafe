"""Streams for the whole pipeline, and ways to run them through it."""

import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from functools import cache

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.pipeline.offline import repair_datagrams
from tests.support.frames import wait_until
from tests.support.tools import ENVIRONMENT, MENDCAST
from tests.support.video import decode, encode, moving_texture

PATIENCE_S = 240  # a cold start compiles, perhaps beside other tests


@cache
def clip(params="bframes=0", count=24, codec="h264", size=(176, 144)):
    """The coded pictures, and libavcodec's frames for them."""
    frames = moving_texture(count, *size)
    if codec == "mpeg2":
        pictures = encode(frames, codec="mpeg2video", options={"g": "12", "bf": "2", "qmin": "4", "qmax": "4"})
        return pictures, decode(pictures, "mpeg2video")
    pictures = encode(frames, params, "libx264" if codec == "h264" else "libx265")
    return pictures, decode(pictures, "h264" if codec == "h264" else "hevc")


def repair(datagrams, description=None, **options):
    """The frames and the measurements of a run in which no repair failed."""
    stats = StreamStats()
    frames = list(repair_datagrams(datagrams, StreamSettings(**options), stats, description=description))
    assert stats.repair.repairs_degraded["error"] == 0
    return frames, stats


def timestamp_of(datagram):
    return int.from_bytes(datagram.data[4:8])


def without(datagrams, *timestamps):
    return [datagram for datagram in datagrams if timestamp_of(datagram) not in timestamps]


def mendcast(*arguments, **options):
    command = [*MENDCAST, *map(str, arguments)]
    return subprocess.run(command, env=ENVIRONMENT, capture_output=True, timeout=PATIENCE_S, **options)


def fetch(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
        return response.read().decode()


def wait_for(condition):
    wait_until(condition, PATIENCE_S)


@contextmanager
def running_proxy(http_port, *arguments, stdout=subprocess.DEVNULL):
    """`mendcast proxy`, once it is ready."""
    command = [*MENDCAST, "proxy", *map(str, arguments), "--http", str(http_port)]

    def ready():
        assert process.poll() is None, process.stderr.read()
        try:
            return bool(fetch(http_port, "/readyz"))
        except OSError:
            return False

    with subprocess.Popen(command, env=ENVIRONMENT, stdout=stdout, stderr=subprocess.PIPE) as process:
        try:
            wait_for(ready)
            yield process
        finally:
            process.kill()


def send(streams, speed=1.0):
    """Play datagrams on their own clock, each list to its loopback port."""
    timed = sorted(((d.time, port, d.data) for port, sent in streams.items() for d in sent), key=lambda each: each[0])
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        start = time.monotonic()
        for due, port, data in timed:
            time.sleep(max(0, start + due / speed - time.monotonic()))
            sender.sendto(data, ("127.0.0.1", port))
