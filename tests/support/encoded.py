"""Frames that survive an encoder, and real receivers that say which of them they got."""

import contextlib
import functools
import itertools
import json
import socket
import subprocess
import threading
import time
from unittest import mock

import av
import numpy as np

from metrics.output import OutputStats
from proxy.config.settings import StreamSettings
from proxy.frame import Frame, FrameState, VideoFormat
from proxy.outputs import channel
from proxy.outputs.group import OutputGroup
from tests.support.frames import wait_until
from tests.support.programs import running
from tests.support.tools import require
from tests.support.video import moving_texture, planes_of, psnr

VIDEO = VideoFormat(176, 144)
COUNT = 30  # different pictures, which then repeat
PASSWORD = "s3cret"
PROGRAMS = {"ffmpeg": "ffmpeg", "gstreamer": "gst-launch-1.0", "mpv": "mpv"}


@functools.cache
def _pictures(width, height, pixel_format):
    return [planes_of(frame.reformat(width, height, pixel_format)) for frame in moving_texture(COUNT)]


def smooth_frame(index, video=VIDEO, **fields):
    planes = _pictures(video.width, video.height, video.pixel_format)[index % COUNT]
    timing = {"timestamp": float(index / video.rate), "arrival": time.monotonic()}
    timing["source_timestamp"] = round(90_000 * timing["timestamp"])
    return Frame(planes, video, state=FrameState.CLEAN, concealed=np.zeros((1, 1), bool), **timing | fields)


def smooth_frames(count=COUNT, video=VIDEO):
    return [smooth_frame(index, video) for index in range(count)]


def numbers_of(lumas, video=VIDEO):
    """Which picture each is. It must be a good likeness."""
    scores = [[psnr(luma, frame.planes[0]) for frame in smooth_frames(COUNT, video)] for luma in lumas]
    assert min(map(max, scores)) > 33
    return np.argmax(scores, axis=1).tolist()


def assert_unbroken(lumas):
    assert set(np.diff(numbers_of(lumas)) % COUNT) == {1}


def decoded(source, **options):
    with av.open(source if hasattr(source, "read") else str(source), **options) as container:
        return list(container.decode(video=0))


def probe(path, *options):
    require("ffprobe")
    command = ["ffprobe", "-v", "quiet", "-of", "json", *(options or ["-show_streams"]), path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _command(program, source):
    source, sdp = str(source), str(source).endswith(".sdp")
    quick = "://" in source or sdp
    if program == "ffmpeg":
        options = "-analyzeduration 100000 -fpsprobesize 0" * quick + " -rtsp_transport tcp" * source.startswith("rtsp")
        options += " -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1" * sdp
        return f"ffmpeg -v quiet -threads 1 {options} -i {source} -an -fps_mode passthrough -f rawvideo -"
    if program == "mpv":
        options = "--no-cache --demuxer-lavf-analyzeduration=0.1" * quick + " --rtsp-transport=tcp"
        options += " --demuxer-lavf-o=protocol_whitelist=[file,udp,rtp],localaddr=127.0.0.1" * sdp
        output = "--no-audio --o=- --of=rawvideo --ovc=rawvideo"
        return f"mpv --no-config --load-scripts=no --really-quiet {options} {output} {source}"
    if sdp:
        head = f"filesrc location={source} ! sdpdemux latency=100 ! decodebin"
    elif source.startswith("rtsp"):
        head = f"rtspsrc location={source} protocols=tcp latency=100 ! application/x-rtp,media=video ! decodebin"
    else:
        head = f"uridecodebin uri={source if quick else f'file://{source}'}"
    return f"gst-launch-1.0 -q {head} ! videoconvert ! video/x-raw,format=I420 ! fdsink sync=false"


def received(program, source, count=None):
    """The luma of the first pictures that a receiver decodes, or of all."""
    require(PROGRAMS[program])
    size = VIDEO.width * VIDEO.height * 3 // 2
    with running(["timeout", 60, *_command(program, source).split()], stdout=subprocess.PIPE) as receiver:
        data = receiver.stdout.read(count * size if count else -1)
    return np.frombuffer(data, np.uint8).reshape(count or -1, VIDEO.height * 3 // 2, VIDEO.width)[:, : VIDEO.height]


@contextlib.contextmanager
def live_outputs(*specs, **settings):
    """Sends frames at their own speed until the block ends. Yields the statistics."""
    stats, done = OutputStats(), threading.Event()
    group = OutputGroup([str(spec) for spec in specs], stats, live=True, settings=StreamSettings(**settings))

    def send():
        for index in itertools.count():
            group.send(smooth_frame(index))
            if done.wait(1 / 30):
                return

    sender = threading.Thread(target=send)
    with mock.patch.object(channel, "PLAYER_MAX_LAG_SECONDS", 10):  # a busy machine must drop nothing
        sender.start()
        try:
            yield stats
        finally:
            done.set()
            sender.join()
            group.close()


@contextlib.contextmanager
def mediamtx(folder, port, udp_port=None):
    """On loopback, with RTSP only. Anyone may read; `writer` may publish."""
    require("mediamtx")
    config = {
        **dict.fromkeys(["rtmp", "hls", "webrtc", "srt", "api", "metrics", "pprof", "playback"], False),
        "rtspTransports": ["tcp", "udp"] if udp_port else ["tcp"],
        "rtspAddress": f"127.0.0.1:{port}",
        **({"rtpAddress": f"127.0.0.1:{udp_port}", "rtcpAddress": f"127.0.0.1:{udp_port + 1}"} if udp_port else {}),
        "authInternalUsers": [
            {"user": "writer", "pass": PASSWORD, "permissions": [{"action": "publish"}]},
            {"user": "any", "permissions": [{"action": "read"}]},
        ],
        "paths": {"all_others": {}},
    }
    (folder / "mediamtx.yml").write_text(json.dumps(config))
    with running(["mediamtx", "mediamtx.yml"], cwd=folder, stdout=subprocess.DEVNULL) as server:
        wait_until(lambda: _listens(port))
        yield server


def _listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
