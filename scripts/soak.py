"""Keep the live proxy under bad conditions, and print its memory and latency over time. Linux only.

The stream loses 10 % of its packets in bursts. Every few seconds the sender restarts, from a new port and with
another size and structure, and noise arrives on the same port throughout. Run: python -m scripts.soak --minutes 30
"""

import argparse
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from random import Random
from statistics import median
from typing import NamedTuple

from proxy.errors import MendcastError
from proxy.loss.address import Endpoint, Target
from proxy.loss.coded import CodedVideo
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.sender import play
from proxy.trial.encode import encode_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import scene_clip
from scripts.benchmark.material import looped
from scripts.benchmark.process import Proxy, cpu_seconds, free_ports, memory_mb, ready_proxy
from scripts.benchmark.table import Table

_LOSS = "10%,burst=3"
_SIZES = ((320, 180), (256, 144), (352, 288))
_SCENARIOS = ("slices", "camera", "drone", "pyramid")
_SESSION_S = (5, 15)
_PAUSE_S = (0, 1.5)
_NOISE_PER_S = 20
_ROWS = 30
_MAX_GROWTH = 1.1  # of memory, from the second quarter of the run to the last


class _Sample(NamedTuple):
    resident_mb: float
    latency_ms: float
    frames: int
    errors: int


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="how long to run (default: 30)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not 0.25 <= arguments.minutes <= 7 * 24 * 60:
        parser.error("--minutes must be from 0.25 to a week")
    clips = [scene_clip(30, *size) for size in _SIZES]
    videos = [encode_clip(clip, SCENARIOS[name]) for clip, name in product(clips, _SCENARIOS)]
    endpoint, stop = Endpoint("rtp", "127.0.0.1", free_ports(1)[0]), threading.Event()
    with ready_proxy(str(endpoint), "-o", os.devnull) as proxy, ThreadPoolExecutor(2) as pool:
        sessions = pool.submit(_send_sessions, videos, endpoint, Random(arguments.seed), stop)
        noise = pool.submit(_send_noise, endpoint, Random(arguments.seed), stop)
        try:
            samples = list(_watch(proxy, arguments.minutes * 60))
        finally:
            stop.set()
        print(f"\n{sessions.result()} senders and {noise.result()} datagrams of noise")
    return _conclude(samples, proxy.process.returncode)


def _send_sessions(videos: list[CodedVideo], endpoint: Endpoint, random: Random, stop: threading.Event) -> int:
    count = 0
    while not stop.wait(random.uniform(*_PAUSE_S)):
        count += 1
        sent = looped(
            random.choice(videos), random.uniform(*_SESSION_S), random.getrandbits(32), random.getrandbits(16)
        )
        with Target(endpoint) as target:
            play(Link(parse_model(_LOSS), random.getrandbits(32)).carry(sent), target, stop.is_set)
    return count


def _send_noise(endpoint: Endpoint, random: Random, stop: threading.Event) -> int:
    """Random bytes, some of which begin as RTP or a transport stream does."""
    count = 0
    with Target(endpoint) as target:
        while not stop.wait(random.expovariate(_NOISE_PER_S)):
            target.send(random.choice((b"", b"\x80\x60", b"\x47")) + random.randbytes(random.randrange(1400)))
            count += 1
    return count


def _watch(proxy: Proxy, seconds: float) -> Iterator[_Sample]:
    columns = (
        "minute",
        "resident MB",
        "mean ms",
        "95th under ms",
        "frames",
        "lost packets",
        "errors",
        "cores",
        "files",
    )
    table = Table(f"mendcast proxy at {_LOSS}; each row covers the time since the one before", *columns, label_width=7)
    rows, pid, start = min(_ROWS, max(4, int(seconds / 15))), proxy.process.pid, time.monotonic()
    before, cpu_before_s = proxy.metrics(), cpu_seconds(pid)
    for row in range(1, rows + 1):
        time.sleep(max(0, start + seconds * row / rows - time.monotonic()))
        if proxy.process.poll() is not None:
            raise MendcastError(f"the proxy ended by itself with status {proxy.process.returncode}")
        now, cpu_s = proxy.metrics(), cpu_seconds(pid)
        seen = now - before
        frames, errors = int(seen["frames_total"]), int(seen["repairs_degraded_total:error"])
        sample = _Sample(memory_mb(pid), seen.mean_latency_ms, frames, errors)
        table.row(
            f"{seconds * row / rows / 60:.1f}",
            sample.resident_mb,
            sample.latency_ms,
            seen.p95_latency_bound_ms,
            frames,
            int(seen["packets_lost_total"]),
            errors,
            (cpu_s - cpu_before_s) * rows / seconds,
            len(os.listdir(f"/proc/{pid}/fd")),
        )
        before, cpu_before_s = now, cpu_s
        yield sample


def _conclude(samples: list[_Sample], status: int) -> int:
    """The first quarter is left out: until every kind of stream has come once, memory is still being claimed."""
    quarter = len(samples) // 4
    early, late = samples[quarter : 2 * quarter], samples[-quarter:]
    early_mb, late_mb = (median(sample.resident_mb for sample in part) for part in (early, late))
    early_ms, late_ms = (median(sample.latency_ms for sample in part) for part in (early, late))
    print(f"second quarter to last: {early_mb:.1f} to {late_mb:.1f} MB, {early_ms:.1f} to {late_ms:.1f} ms")
    faults = {
        "memory grew": late_mb > early_mb * _MAX_GROWTH,
        "frames stopped": any(sample.frames == 0 for sample in samples),
        "repairs failed": any(sample.errors for sample in samples),
        f"the proxy's exit status was {status}": status != 0,
    }
    found = [fault for fault, happened in faults.items() if happened]
    print(f"FAILED: {', '.join(found)}" if found else "passed")
    return int(bool(found))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (MendcastError, OSError) as error:
        sys.exit(f"soak: {error}")
