"""What encoding adds to the raw output's latency and CPU: built in, and through a pipe into ffmpeg.

Both encode with the same x264 settings and send RTP. A picture has arrived with its last packet; the packets are
decoded only afterwards, to read each picture's number.
"""

import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple, cast

import numpy as np

from proxy.frame import VideoFormat
from proxy.inputs.datagram import Datagram
from proxy.loss.address import Endpoint, Target
from proxy.loss.coded import Carrier
from proxy.outputs.encoded.encoder import KEY_SECONDS
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.encoded.tuning import encoder_options
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.scene import RATE
from scripts.benchmark import latency
from scripts.benchmark.material import SIZES, Material
from scripts.benchmark.process import cpu_seconds, free_ports, ready_proxy, running
from scripts.benchmark.table import Table

_RAW, _BUILT_IN, _PIPED = "raw, to a pipe", "h264:rtp://", "raw, piped into ffmpeg"
_FFMPEG_START_S = 0.5
_BUFFER_BYTES = 4 << 20


class _Run(NamedTuple):
    target: Target
    processes: list[subprocess.Popen[bytes]]
    shown_at: Future[dict[int, float]]

    def cpu_seconds(self) -> float:
        return sum(cpu_seconds(process.pid) for process in self.processes)


def measure(material: Material) -> None:
    pictures = latency.by_picture(latency.stamped_video(material), Carrier.RTP)
    routes = [_RAW, _BUILT_IN, *[_PIPED] * (shutil.which("ffmpeg") is not None)]
    with ThreadPoolExecutor(len(routes)) as pool, ExitStack() as stack:
        runs = [stack.enter_context(_run(route, pool)) for route in routes]
        before = [run.cpu_seconds() for run in runs]
        sent_at = latency.send_in_turn(pictures, [run.target for run in runs])
        time.sleep(latency.LINGER_S)
        cpus_ms = [1000 * (run.cpu_seconds() - start) / len(pictures) for run, start in zip(runs, before, strict=True)]
    columns = "median ms", "95th ms", "added ms", "CPU ms", "added CPU", "frames"
    table = Table("Encoding, last packet in to last packet out: H.264 720p30", "", *columns, label_width=24)
    raw = None
    for route, run, sent, cpu_ms in zip(routes, runs, sent_at, cpus_ms, strict=True):
        latencies_ms = latency.latencies_ms(sent, run.shown_at.result())
        median, high = map(float, np.percentile(latencies_ms or [np.nan], [50, 95]))
        raw = raw or (median, cpu_ms)
        frames = f"{len(latencies_ms)}/{len(pictures) - latency.SETTLING_FRAMES}"
        table.row(route, median, high, median - raw[0], cpu_ms, cpu_ms - raw[1], frames)


@contextmanager
def _run(route: str, pool: ThreadPoolExecutor) -> Iterator[_Run]:
    (port,) = free_ports(1)
    listener = socket.socket(type=socket.SOCK_DGRAM)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    listener.bind(("127.0.0.1", 0))
    address = listener.getsockname()
    with _started(route, port, address[1]) as processes, Target(Endpoint("udp", "127.0.0.1", port)) as target:
        pipe = cast(IO[bytes], processes[0].stdout)
        reading = pool.submit(latency.read_frames, pipe) if route == _RAW else pool.submit(_read_rtp, listener)
        reading.add_done_callback(lambda _: listener.close())
        try:
            yield _Run(target, processes, reading)
        finally:
            listener.sendto(b"", address)


@contextmanager
def _started(route: str, port: int, rtp_port: int) -> Iterator[list[subprocess.Popen[bytes]]]:
    address = f"rtp://127.0.0.1:{rtp_port}"
    output = f"h264:{address}" if route == _BUILT_IN else "-"
    pipe = {"stdout": subprocess.PIPE, "pipesize": 1 << 20, "bufsize": 0}
    with ExitStack() as stack:
        processes = [stack.enter_context(ready_proxy(f"udp://127.0.0.1:{port}", "-o", output, **pipe)).process]
        if route == _PIPED:
            processes.append(stack.enter_context(running(_ffmpeg(address), stdin=processes[0].stdout)))
            stack.callback(processes[1].kill)  # it ignores a first signal while it waits for a frame
            time.sleep(_FFMPEG_START_S)
        yield processes


def _ffmpeg(address: str) -> list[str]:
    options = encoder_options("libx264", EncoderSettings(), VideoFormat(*SIZES["720p"]), live=True)
    encoding = " ".join(f"-{name} {value}" for name, value in options.items())
    source = "-probesize 32 -analyzeduration 0 -f yuv4mpegpipe -i - -fps_mode passthrough"
    keys = f"-g {round(KEY_SECONDS[True] * RATE)} -bsf:v dump_extra"
    target = f"-flush_packets 1 -f rtp {address}?pkt_size=1400&localaddr=127.0.0.1"
    return f"ffmpeg -nostdin {source} -c:v libx264 {encoding} {keys} {target}".split()


def _read_rtp(listener: socket.socket) -> dict[int, float]:
    """Until an empty datagram."""
    datagrams = []
    while data := listener.recv(2048):
        datagrams.append(Datagram(time.monotonic(), data))
    return {latency.read_stamp(frame.planes[0]): frame.arrival for frame in repair_datagrams(datagrams)}
