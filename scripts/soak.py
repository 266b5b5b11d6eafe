"""Keep the live proxy under bad conditions, and print its memory and latency over time. Linux only.

One stream runs throughout, with NACK, a raw and an encoded output. It loses 10 % of its packets each way, in bursts.
Every few seconds its sender restarts, from a new port and with another size, structure and round trip, and noise
arrives on the same port. Reloads add, change and remove a second stream. Run: python -m scripts.soak --minutes 30
"""

import argparse
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from itertools import product
from operator import attrgetter
from pathlib import Path
from random import Random
from statistics import median
from typing import NamedTuple

from proxy.errors import MendcastError
from proxy.loss.address import Endpoint, Target
from proxy.loss.coded import CodedVideo
from proxy.trial.encode import encode_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import scene_clip
from scripts.benchmark.material import looped
from scripts.benchmark.process import Proxy, cpu_seconds, free_ports, memory_mb, ready_proxy, write_config
from scripts.benchmark.senders import send_to_all
from scripts.benchmark.table import Table

_LOSS = "10%,burst=3"
_SIZES = ((320, 180), (256, 144), (176, 144))
_SCENARIOS = ("slices", "camera", "drone", "pyramid", "camera-h265")
_SESSION_S = (5, 15)
_PAUSE_S = (0, 1.5)
_ROUND_TRIP_MS = (10, 300)
_RELOAD_S = (3, 12)
_NOISE_PER_S = 20
_ROWS = 30
_MAX_GROWTH = 1.1  # of memory, from the second quarter of the run to the last
_SPARE_HANDLES = 4  # files or threads, by which their least may differ between those
_LOG_CHARACTERS = 4000  # shown after a failure
_STEADY = "steady"


class _Sample(NamedTuple):
    resident_mb: float
    latency_ms: float
    frames: int
    errors: int
    heals: int
    encoded: int  # frames
    files: int
    threads: int


class _Setup(NamedTuple):
    folder: Path
    ports: list[int]  # of the steady stream, and of the second
    sink: str  # an address of our own, for the outputs

    @property
    def encoded(self) -> str:
        return f"ts:udp://{self.sink}"

    def write(self, second: dict[str, object] | None) -> str:
        """The config file, with these options for the second stream, or without it."""
        steady, other = ({"input": f"rtp://127.0.0.1:{port}"} for port in self.ports)
        streams = {_STEADY: {**steady, "nack": True, "outputs": [os.devnull, self.encoded]}}
        streams |= {"second": {**other, **second}} if second else {}
        return write_config(self.folder / "streams.toml", streams)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="how long to run (default: 30)")
    parser.add_argument("--fps", type=int, default=30, choices=(10, 15, 30, 60), help="of the video (default: 30)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not 0.25 <= arguments.minutes <= 7 * 24 * 60:
        parser.error("--minutes must be from 0.25 to a week")
    clips = [replace(scene_clip(30, *size), rate=Fraction(arguments.fps)) for size in _SIZES]
    videos = [encode_clip(clip, SCENARIOS[name]) for clip, name in product(clips, _SCENARIOS)]
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        setup = _Setup(Path(folder), free_ports(2), f"127.0.0.1:{sink.getsockname()[1]}")
        return _soak(setup, videos, arguments.minutes * 60, arguments.seed)


def _soak(setup: _Setup, videos: list[CodedVideo], seconds: float, seed: int) -> int:
    stop, log = threading.Event(), setup.folder / "log"
    with log.open("wb") as file, ready_proxy("--config", setup.write(None), stderr=file) as proxy:
        with ThreadPoolExecutor(3) as pool:
            jobs = [
                pool.submit(_send_sessions, videos, setup.ports, Random(seed), stop),
                pool.submit(_send_noise, Endpoint("rtp", "127.0.0.1", setup.ports[0]), Random(seed), stop),
                pool.submit(_reload, setup, proxy, Random(seed), stop),
            ]
            try:
                samples = list(_watch(proxy, setup.encoded, seconds))
            finally:
                stop.set()
    senders, noise, reloads = (job.result() for job in jobs)
    text = log.read_text(errors="replace")
    print(f"\n{senders} senders, {noise} datagrams of noise, {reloads} signals to reload")
    return _conclude(samples, proxy.process.returncode, text)


def _send_sessions(videos: list[CodedVideo], ports: list[int], random: Random, stop: threading.Event) -> int:
    count = 0
    while not stop.wait(random.uniform(*_PAUSE_S)):
        count += 1
        sent = looped(
            random.choice(videos), random.uniform(*_SESSION_S), random.getrandbits(32), random.getrandbits(16)
        )
        send_to_all(list(sent), ports, _LOSS, random.randint(*_ROUND_TRIP_MS), random.getrandbits(32), stop.is_set)
    return count


def _reload(setup: _Setup, proxy: Proxy, random: Random, stop: threading.Event) -> int:
    """The second stream is there for half of the time."""
    count, folder = 0, setup.folder
    changes: list[dict[str, object]] = [
        {"nack": True, "outputs": [f"{folder}/out.mp4"], "record": f"{folder}/in.pcap", "segment_s": 2, "keep_mb": 2},
        {"outputs": [f"{folder}/out.mkv"], "on_damage": "hold", "keep_mb": 2},
        {"nack": True, "outputs": [f"h264:rtp://{setup.sink}"], "mask": True, "size": "160x90"},
    ]
    while not stop.wait(random.uniform(*_RELOAD_S)):
        count += 1
        setup.write(random.choice(changes) if random.random() < 0.5 else None)
        proxy.process.send_signal(signal.SIGHUP)
    return count


def _send_noise(endpoint: Endpoint, random: Random, stop: threading.Event) -> int:
    """Random bytes, some of which begin as RTP or a transport stream does."""
    count = 0
    with Target(endpoint) as target:
        while not stop.wait(random.expovariate(_NOISE_PER_S)):
            target.send(random.choice((b"", b"\x80\x60", b"\x47")) + random.randbytes(random.randrange(1400)))
            count += 1
    return count


def _watch(proxy: Proxy, encoded: str, seconds: float) -> Iterator[_Sample]:
    columns = ("minute", *(name.replace("_", " ") for name in _Sample._fields), "95th under ms", "cores")
    table = Table(
        f"The steady stream at {_LOSS}; each row covers the time since the one before", *columns, label_width=7
    )
    rows, pid, start = min(_ROWS, max(4, int(seconds / 15))), proxy.process.pid, time.monotonic()
    before, cpu_before_s = proxy.metrics(_STEADY), cpu_seconds(pid)
    for row in range(1, rows + 1):
        time.sleep(max(0, start + seconds * row / rows - time.monotonic()))
        if proxy.process.poll() is not None:
            raise MendcastError(f"the proxy ended by itself with status {proxy.process.returncode}")
        now, cpu_s = proxy.metrics(_STEADY), cpu_seconds(pid)
        seen = now - before
        sample = _Sample(
            memory_mb(pid),
            seen.mean_latency_ms,
            int(seen["frames_total"]),
            int(seen["repairs_degraded_total:error"] + seen["heals_abandoned_total:error"]),
            int(seen["heal_seconds_count"]),
            int(seen[f"output_frames_total:{encoded}"]),
            len(os.listdir(f"/proc/{pid}/fd")),
            len(os.listdir(f"/proc/{pid}/task")),
        )
        cores = (cpu_s - cpu_before_s) * rows / seconds
        table.row(f"{seconds * row / rows / 60:.1f}", *sample, seen.p95_latency_bound_ms, cores)
        before, cpu_before_s = now, cpu_s
        yield sample


def _conclude(samples: list[_Sample], status: int, log: str) -> int:
    """The first quarter is left out: until every kind of stream has come once, memory is still being claimed."""
    quarter = len(samples) // 4
    early, late = samples[quarter : 2 * quarter], samples[-quarter:]
    early_mb, late_mb = (median(sample.resident_mb for sample in part) for part in (early, late))
    early_ms, late_ms = (median(sample.latency_ms for sample in part) for part in (early, late))
    print(f"second quarter to last: {early_mb:.1f} to {late_mb:.1f} MB, {early_ms:.1f} to {late_ms:.1f} ms")
    # The least, as the second stream has some of its own while it is there.
    files, threads = (min(map(field, late)) - min(map(field, early)) for field in map(attrgetter, ("files", "threads")))
    faults = {
        "memory grew": late_mb > early_mb * _MAX_GROWTH,
        "files or threads were left open": max(files, threads) > _SPARE_HANDLES,
        "frames stopped": any(0 in (sample.frames, sample.encoded) for sample in samples),
        "healing stopped": not any(sample.heals for sample in late),
        "a reload was refused": "is not reloaded" in log,
        "a bug was logged": "Traceback" in log,
        "repairs failed": any(sample.errors for sample in samples),
        f"the proxy's exit status was {status}": status != 0,
    }
    found = [fault for fault, happened in faults.items() if happened]
    if found:
        print(log[max(0, log.find("Traceback")) :][:_LOG_CHARACTERS])
    print(f"FAILED: {', '.join(found)}" if found else "passed")
    return int(bool(found))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (MendcastError, OSError) as error:
        sys.exit(f"soak: {error}")
