"""The programs whose latency is compared. Each listens on a loopback port and writes Y4M to standard output."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proxy.loss.coded import Carrier
from proxy.loss.rtp import DYNAMIC_TYPE
from scripts.benchmark.process import ready_proxy, running

PROGRAMS = {
    "GStreamer, tuned": "gst-launch-1.0",
    "GStreamer, slice threads": "gst-launch-1.0",
    "ffmpeg, tuned": "ffmpeg",
    "ffmpeg, defaults": "ffmpeg",
}
OWN = "mendcast"

START_S = 1.0  # neither program says when it listens
BUFFER_BYTES = 4 << 20
PIPE = {"stdout": subprocess.PIPE, "pipesize": 1 << 20, "bufsize": 0}
RTP_CAPS = "application/x-rtp,media=video,encoding-name=H264,clock-rate=90000"
_FFMPEG_TUNING = "-flags low_delay -threads 1 -max_delay 0 -probesize 32 -analyzeduration 0"
_SDP = "v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP {kind}\na=rtpmap:{kind} H264/90000\n"


def installed(name: str) -> bool:
    return name == OWN or shutil.which(PROGRAMS[name]) is not None


@contextmanager
def receiver(name: str, carrier: Carrier, port: int) -> Iterator[subprocess.Popen[bytes]]:
    if name == OWN:
        with ready_proxy(f"udp://127.0.0.1:{port}", "-o", "-", **PIPE) as proxy:
            yield proxy.process
        return
    with tempfile.TemporaryDirectory() as folder:
        if PROGRAMS[name] == "ffmpeg":
            command = _ffmpeg(carrier, port, Path(folder, "stream.sdp"), tuned="tuned" in name)
        else:
            command = _gstreamer(carrier, port, threaded="threads" in name)
        with running(command, **PIPE) as process:
            time.sleep(START_S)
            yield process
            process.kill()  # ffmpeg ignores a first signal while it waits for a packet.


def _ffmpeg(carrier: Carrier, port: int, sdp: Path, tuned: bool) -> list[str]:
    if carrier is Carrier.RTP:
        sdp.write_text(_SDP.format(port=port, kind=DYNAMIC_TYPE))
        source = ["-protocol_whitelist", "file,rtp,udp", "-i", str(sdp)]
    else:
        source = ["-f", "mpegts", "-i", f"udp://127.0.0.1:{port}"]
    listening = f"ffmpeg -localaddr 127.0.0.1 -buffer_size {BUFFER_BYTES} {_FFMPEG_TUNING if tuned else ''}"
    return [*listening.split(), *source, *"-fps_mode passthrough -flush_packets 1 -f yuv4mpegpipe -".split()]


def _gstreamer(carrier: Carrier, port: int, threaded: bool) -> list[str]:
    if carrier is Carrier.RTP:
        unpacking = f"caps={RTP_CAPS} ! rtpjitterbuffer latency=0 ! rtph264depay"
    else:
        unpacking = "caps=video/mpegts,systemstream=true ! tsdemux latency=0 ! h264parse"
    source = f"udpsrc address=127.0.0.1 port={port} buffer-size={BUFFER_BYTES}"
    threads = "thread-type=slice" if threaded else "max-threads=1"
    return f"gst-launch-1.0 -q {source} {unpacking} ! avdec_h264 {threads} ! y4menc ! fdsink sync=false".split()
