"""Healing beside receivers that wait for a resent packet: GStreamer's jitter buffer, and SRT.

All get the same RTP packets over the same simulated link, which loses 2 % each way. SRT carries them as its messages,
so that no demultiplexer's delay is held against it, and hands them to the tuned GStreamer of the latency benchmark.
"""

import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple, cast

import numpy as np

from proxy.inputs.datagram import Datagram
from proxy.loss.address import Endpoint, Target
from proxy.loss.coded import Carrier, CodedVideo, index_of
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.relay import Relay
from proxy.trial.peer import libavcodec_frames
from proxy.trial.score import psnr
from scripts.benchmark import latency, receivers
from scripts.benchmark.material import Material
from scripts.benchmark.process import cpu_seconds, free_ports, ready_proxy, running
from scripts.benchmark.table import Table

ROUND_TRIPS_MS = (20, 100, 200)
_LOSS = "2%"
_WAIT_ROUND_TRIPS = 4  # what the SRT Deployment Guide advises for up to 3 % loss; the jitter buffer gets the same
_SETTLING_FRAMES = 30  # left out at the start, where the jitter buffer holds everything for its whole wait
_LAST_FRAMES = 5  # left out at the end, where no later packet shows a loss
_RTCP_SESSION_BANDWIDTH = 10_000_000  # GStreamer spaces its NACKs by this; by default most wait too long at 20 ms
_LOOPBACK = "127.0.0.1"

Processes = list[subprocess.Popen[bytes]]  # the receiver's; the first writes Y4M


class _Route(NamedTuple):
    """The link runs from port `near` to port `far`. Feedback goes to `back`, from `far` or the port above."""

    near: int
    far: int
    back: int
    wait_ms: int


class _Shown(NamedTuple):
    time: float
    luma: np.ndarray


def measure(material: Material) -> None:
    video = latency.stamped_video(material)
    pictures = latency.by_picture(video, Carrier.RTP)
    sources, lossless = [planes[0] for planes in latency.stamped_frames(material)], _decoded(video, pictures)
    scored = range(_SETTLING_FRAMES, material.count - _LAST_FRAMES)
    lossless_db = np.mean([psnr(sources[n], lossless[n]) for n in scored])
    title = f"Resending at {_LOSS} loss, beyond the link's own delay: H.264 720p30, {lossless_db:.2f} dB without loss"
    columns = "median ms", "95th ms", "worst ms", "PSNR dB", "exact", "frames", "CPU ms"
    table = Table(title, "round trip", *columns, label_width=36)
    for round_trip_ms in ROUND_TRIPS_MS:
        for name, (start, programs) in _RECEIVERS.items():
            label = f"{round_trip_ms:3} ms  {name}"
            if not all(map(shutil.which, programs)):
                table.row(label, "not installed")
                continue
            sent_at, shown, cpu_s = _run(start, pictures, round_trip_ms)
            if not (delays_s := [shown[n].time - sent_at[n] for n in scored if n in shown]):
                table.row(label, "no frames")
                continue
            delays_ms = 1000 * np.percentile(delays_s, [50, 95, 100]) - round_trip_ms / 2
            psnr_db, exact = quality({n: each.luma for n, each in shown.items()}, sources, lossless, scored)
            frames, cpu_ms = f"{len(delays_s)}/{len(scored)}", 1000 * cpu_s / material.count
            table.row(label, *map(float, delays_ms), psnr_db, f"{exact:.0%}", frames, cpu_ms)


def quality(
    shown: dict[int, np.ndarray], sources: list[np.ndarray], lossless: dict[int, np.ndarray], scored: range
) -> tuple[float, float]:
    """Mean luma PSNR, and the share of exact frames. Where a frame is missing, the one before it stays on screen."""
    showing, figures = np.full_like(sources[0], 128), []
    for number in range(scored.stop):
        showing = shown.get(number, showing)
        if number in scored:
            figures.append((psnr(sources[number], showing), np.array_equal(showing, lossless[number])))
    psnr_db, exact = np.mean(figures, axis=0)
    return float(psnr_db), float(exact)


def _decoded(video: CodedVideo, pictures: list[list[Datagram]]) -> dict[int, np.ndarray]:
    frames = libavcodec_frames([each for picture in pictures for each in picture], video.codec, Carrier.RTP)
    return {index_of(timestamp or 0, video.rate): planes[0] for timestamp, planes in frames}


def _run(
    start: "_Start", pictures: list[list[Datagram]], round_trip_ms: int
) -> tuple[list[float], dict[int, _Shown], float]:
    """When each picture was sent, what was shown of it, and the receiver's CPU time."""
    with ThreadPoolExecutor(1) as pool:
        with ExitStack() as stack:
            route = stack.enter_context(_link(round_trip_ms, resend=start is not _srt))
            port, processes = start(route, stack)
            reading = pool.submit(_read, cast(IO[bytes], processes[0].stdout))
            before_s = sum(cpu_seconds(process.pid) for process in processes)
            target = stack.enter_context(Target(Endpoint("udp", _LOOPBACK, port)))
            sent_at = latency.send(pictures, {each for picture in pictures for each in picture}, target)
            time.sleep(latency.LINGER_S + (route.wait_ms + round_trip_ms) / 1000)
            cpu_s = sum(cpu_seconds(process.pid) for process in processes) - before_s
        return sent_at, reading.result(), cpu_s


def _read(pipe: IO[bytes]) -> dict[int, _Shown]:
    shown: dict[int, _Shown] = {}
    for now, luma in latency.timed_frames(pipe):
        shown.setdefault(latency.read_stamp(luma), _Shown(now, luma.copy()))
    return shown


@contextmanager
def _link(round_trip_ms: int, resend: bool) -> Iterator[_Route]:
    """The first picture is spared, as it holds the parameter sets."""
    model, (far,) = parse_model(f"{_LOSS},after=10ms,delay={round_trip_ms / 2}ms"), free_ports(1)
    with socket.socket(type=socket.SOCK_DGRAM) as listener, Target(Endpoint("udp", _LOOPBACK, far)) as target:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receivers.BUFFER_BYTES)
        listener.bind((_LOOPBACK, 0))
        relay, stop = Relay(listener, target, Link(model, 1), Link(model, "back"), resend), threading.Event()
        with ThreadPoolExecutor(1) as pool:
            relaying = pool.submit(relay.run, stop.is_set)
            try:
                near, back = listener.getsockname()[1], target.socket.getsockname()[1]
                yield _Route(near, far, back, _WAIT_ROUND_TRIPS * round_trip_ms)
            finally:
                stop.set()
            relaying.result()


def _mendcast(route: _Route, stack: ExitStack) -> tuple[int, Processes]:
    proxy = ready_proxy(f"rtp://{_LOOPBACK}:{route.far}", "--nack", "-o", "-", **receivers.PIPE)
    return route.near, [stack.enter_context(proxy).process]


def _jitter_buffer(route: _Route, stack: ExitStack) -> tuple[int, Processes]:
    """Told the round trip and the SSRC, and to ask at once. It waits only at a gap: nothing after it has a clock."""
    source = f"udpsrc address={_LOOPBACK} port={route.far} buffer-size={receivers.BUFFER_BYTES}"
    feedback = f"udpsink host={_LOOPBACK} port={route.back} bind-address={_LOOPBACK} bind-port={route.far + 1}"
    pipeline = f"""rtpsession name=session rtp-profile=avpf bandwidth={_RTCP_SESSION_BANDWIDTH}
        {source} caps={receivers.RTP_CAPS},payload=96,rtcp-fb-nack=true ! session.recv_rtp_sink
        session.send_rtcp_src ! {feedback} sync=false async=false
        session.recv_rtp_src ! rtpssrcdemux name=sources sources.src_1
        ! rtpjitterbuffer do-retransmission=true latency={route.wait_ms} rtx-next-seqnum=false
        rtx-delay=0 rtx-retry-timeout={round(1.25 * route.wait_ms / _WAIT_ROUND_TRIPS)}
        ! rtph264depay ! avdec_h264 max-threads=1 ! y4menc ! fdsink sync=false"""
    process = stack.enter_context(running(["gst-launch-1.0", "-q", *pipeline.split()], **receivers.PIPE))
    time.sleep(receivers.START_S)
    return route.near, [process]


def _srt(route: _Route, stack: ExitStack) -> tuple[int, Processes]:
    entrance, exit_port = free_ports(2)
    bridge, options = ["srt-live-transmit", "-q"], f"latency={route.wait_ms}&adapter={_LOOPBACK}"
    listener = f"srt://{_LOOPBACK}:{route.far}?mode=listener&{options}", f"udp://{_LOOPBACK}:{exit_port}"
    caller = (
        f"udp://{_LOOPBACK}:{entrance}?rcvbuf={receivers.BUFFER_BYTES}",
        f"srt://{_LOOPBACK}:{route.near}?mode=caller&{options}",
    )
    receiving = stack.enter_context(running([*bridge, *listener]))
    stack.enter_context(running([*bridge, *caller]))
    decoding = stack.enter_context(receivers.receiver("GStreamer, tuned", Carrier.RTP, exit_port))
    time.sleep(route.wait_ms / 1000)  # the handshake takes two round trips, and may be lost too
    return entrance, [decoding, receiving]


_Start = Callable[[_Route, ExitStack], tuple[int, Processes]]  # returns the port to send to
_RECEIVERS: dict[str, tuple[_Start, list[str]]] = {
    "mendcast --nack": (_mendcast, []),
    "GStreamer's jitter buffer": (_jitter_buffer, ["gst-launch-1.0"]),
    "SRT": (_srt, ["gst-launch-1.0", "srt-live-transmit"]),
}
