"""Clips, files and sockets for the tests of loss injection and evaluation."""

import socket
from functools import cache

import av

from proxy.trial.clip import Clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.transmission import Transmission
from tests.support.video import moving_texture, planes_of

FRAMES = 16


@cache
def small_clip():
    return Clip("texture", [planes_of(frame) for frame in moving_texture(FRAMES, 192, 128)])


@cache
def transmission(scenario):
    return Transmission.of(small_clip(), SCENARIOS[scenario])


def write_clip(path, codec="libx264", count=FRAMES, size=(192, 128), pixel_format="yuv420p", **options):
    """At 60 frames a second, so that sending it is quick."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 60, options)
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = *size, pixel_format
        for frame in moving_texture(count, 192, 128):
            file.mux(stream.encode(frame.reformat(*size, pixel_format)))
        file.mux(stream.encode(None))
    return path


def decode_file(path):
    with av.open(str(path)) as file:
        return [planes_of(frame) for frame in file.decode(video=0)]


def listener():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind(("127.0.0.1", 0))
    sock.settimeout(30)
    return sock


def address_of(sock, scheme="udp"):
    return f"{scheme}://127.0.0.1:{sock.getsockname()[1]}"


def drain(sock):
    sock.setblocking(False)
    received = []
    try:
        while True:
            received.append(sock.recv(65535))
    except BlockingIOError:
        return received
