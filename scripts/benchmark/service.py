"""The live proxy as a process: how soon it is ready, its memory, and how many streams it holds."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from heapq import merge
from pathlib import Path
from statistics import median

from proxy.inputs.datagram import Datagram
from proxy.loss.address import Endpoint, Target
from proxy.loss.sender import play
from proxy.trial.scene import RATE
from scripts.benchmark.material import SIZES, Material, looped, lossy
from scripts.benchmark.process import MENDCAST, ROOT, cpu_seconds, free_ports, memory_mb, ready_proxy
from scripts.benchmark.table import Table

_IDLE = ("rtp://127.0.0.1:0", "-o", os.devnull)
_STREAM_COUNTS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64)
_HELD_LATENCY_MS = 100


def start_up(material: Material) -> None:
    table = Table("Start-up, median of 3", "", "seconds", label_width=24)
    table.row("mendcast --help", median(_help_s() for _ in range(3)))
    table.row("ready, kernels compiled", median(_ready_s() for _ in range(3)))


def first_start(material: Material) -> None:
    table = Table("The very first start", "", "seconds", label_width=24)
    with tempfile.TemporaryDirectory() as empty:
        table.row("ready, empty cache", _ready_s(MENDCAST_CACHE_DIR=empty))


def _help_s() -> float:
    start = time.monotonic()
    subprocess.run([*MENDCAST, "--help"], cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start


def _ready_s(**variables: str) -> float:
    with ready_proxy(*_IDLE, env=os.environ | variables) as proxy:
        return proxy.ready_after_s


def memory(material: Material) -> None:
    step_s, steps = material.count / float(RATE), 4
    datagrams = list(lossy(looped(material.video(SIZES["1080p"]), step_s * steps), "1%"))
    table = Table("Memory: one live 1080p stream, 1% loss", "after", "resident MB", "peak MB", "frames")
    (port,) = free_ports(1)
    with (
        ready_proxy(f"rtp://127.0.0.1:{port}", "-o", os.devnull) as proxy,
        Target(Endpoint("rtp", "127.0.0.1", port)) as target,
        ThreadPoolExecutor(1) as pool,
    ):
        sending, pid = pool.submit(play, datagrams, target), proxy.process.pid
        for step in range(steps + 1):
            time.sleep(step_s if step else 0)
            frames = int(proxy.metrics()["frames_total"])
            table.row(f"{step * step_s:.0f} s", memory_mb(pid), memory_mb(pid, "VmHWM"), frames)
        sending.result()


def by_streams(material: Material) -> None:
    title = f"Live streams in one process: 360p30, 1% loss, until the 95th percentile passes {_HELD_LATENCY_MS} ms"
    table = Table(title, "streams", "cores", "mean ms", "95th under ms", "frames out", "degraded", "resident MB")
    seconds = material.count / float(RATE)
    sent = list(looped(material.video(SIZES["360p"]), seconds))
    for count in _STREAM_COUNTS:
        ports = free_ports(count)
        with tempfile.TemporaryDirectory() as folder, ready_proxy("--config", _write_config(folder, ports)) as proxy:
            before_s = cpu_seconds(proxy.process.pid)
            _send_to_all(sent, ports)
            cores = (cpu_seconds(proxy.process.pid) - before_s) / seconds
            time.sleep(0.5)
            seen, resident_mb = proxy.metrics(), memory_mb(proxy.process.pid)
        share, degraded = seen["frames_total"] / count / material.count, int(seen["repairs_degraded_total"])
        table.row(count, cores, seen.mean_latency_ms, seen.p95_latency_bound_ms, f"{share:.0%}", degraded, resident_mb)
        if not seen.p95_latency_bound_ms <= _HELD_LATENCY_MS:
            return


def _write_config(folder: str, ports: list[int]) -> str:
    tables = (f'[streams.s{port}]\ninput = "rtp://127.0.0.1:{port}"\noutputs = ["{os.devnull}"]\n' for port in ports)
    path = Path(folder, "streams.toml")
    path.write_text("\n".join(["version = 1", *tables]))
    return str(path)


def _send_to_all(datagrams: list[Datagram], ports: list[int]) -> None:
    """Each stream has its own loss and, as separate cameras do, its own phase."""
    streams = [
        [(each.time + index / len(ports) / RATE, index, each.data) for each in lossy(iter(datagrams), "1%", index)]
        for index in range(len(ports))
    ]
    schedule = list(merge(*streams, key=lambda entry: entry[0]))
    with ExitStack() as stack:
        targets = [stack.enter_context(Target(Endpoint("rtp", "127.0.0.1", port))) for port in ports]
        start = time.monotonic()
        for due_s, index, data in schedule:
            if (wait_s := start + due_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            targets[index].send(data)
