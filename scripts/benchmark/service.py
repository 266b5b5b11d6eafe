"""The live proxy as a process: how soon it is ready, its memory, and how many streams it holds."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from proxy.inputs.datagram import Datagram
from proxy.trial.scene import RATE
from scripts.benchmark.material import SIZES, Material, looped
from scripts.benchmark.process import (
    MENDCAST,
    ROOT,
    Metrics,
    cpu_seconds,
    free_ports,
    memory_mb,
    ready_proxy,
    write_config,
)
from scripts.benchmark.senders import send_to_all
from scripts.benchmark.table import Table

_IDLE = ("rtp://127.0.0.1:0", "-o", os.devnull)
_STREAM_COUNTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_HELD_LATENCY_MS = 100
_LOSS, _ROUND_TRIP_MS = "1%", 100
_ENCODED = f"ts:{os.devnull}"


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
    sent = list(looped(material.video(SIZES["1080p"]), step_s * steps))
    for name, output in (("raw", os.devnull), ("encoded", _ENCODED)):
        title = f"Memory: one live 1080p stream, {_LOSS} loss, resent after {_ROUND_TRIP_MS} ms, {name} output"
        table, ports = Table(title, "after", "resident MB", "peak MB", "frames", "heals", "given up"), free_ports(1)
        with ready_proxy(f"rtp://127.0.0.1:{ports[0]}", "--nack", "-o", output) as proxy, ThreadPoolExecutor(1) as pool:
            sending, pid = pool.submit(send_to_all, sent, ports, _LOSS, _ROUND_TRIP_MS), proxy.process.pid
            for step in range(steps + 1):
                time.sleep(step_s if step else 0)
                seen = proxy.metrics()
                counts = (int(seen[each]) for each in ("frames_total", "heal_seconds_count", "heals_abandoned_total"))
                table.row(f"{step * step_s:.0f} s", memory_mb(pid), memory_mb(pid, "VmHWM"), *counts)
            sending.result()


def by_streams(material: Material) -> None:
    seconds = material.count / float(RATE)
    sent = list(looped(material.video(SIZES["360p"]), seconds))
    for name, nack, output in (("concealed, raw", False, os.devnull), ("healed and encoded", True, _ENCODED)):
        title = f"Live streams, {name}: 360p30, {_LOSS} loss, until the 95th percentile passes {_HELD_LATENCY_MS} ms"
        columns = "cores", "mean ms", "95th under ms", "frames out", "exact", "degraded", "resident MB"
        table = Table(title, "streams", *columns)
        for count in _STREAM_COUNTS:
            seen, cpu_s, resident_mb = _run_streams(sent, count, {"nack": nack, "outputs": [output]})
            shares = (seen[each] / count / material.count for each in ("output_frames_total", "frames_total:clean"))
            latencies, degraded = (seen.mean_latency_ms, seen.p95_latency_bound_ms), seen["repairs_degraded_total"]
            table.row(count, cpu_s / seconds, *latencies, *map("{:.0%}".format, shares), int(degraded), resident_mb)
            if not seen.p95_latency_bound_ms <= _HELD_LATENCY_MS:
                break


def _run_streams(sent: list[Datagram], count: int, options: dict[str, object]) -> tuple[Metrics, float, float]:
    """With the proxy's CPU time and its resident memory."""
    ports = free_ports(count)
    streams = {f"s{port}": {"input": f"rtp://127.0.0.1:{port}", **options} for port in ports}
    with tempfile.TemporaryDirectory() as folder:
        with ready_proxy("--config", write_config(Path(folder, "streams.toml"), streams)) as proxy:
            pid, before_s = proxy.process.pid, cpu_seconds(proxy.process.pid)
            send_to_all(sent, ports, _LOSS, _ROUND_TRIP_MS)
            cpu_s = cpu_seconds(pid) - before_s
            time.sleep(0.5)
            return proxy.metrics(), cpu_s, memory_mb(pid)
