"""Running mendcast as a child process, and watching it from outside."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from proxy.errors import MendcastError

ROOT = Path(__file__).resolve().parents[2]
MENDCAST = [sys.executable, "-m", "proxy"]

_READY_WITHIN_S = 600
_STOP_WITHIN_S = 5
_HTTP = build_opener(ProxyHandler({}))


def free_ports(count: int, kind: int = socket.SOCK_DGRAM) -> list[int]:
    probes = [socket.socket(type=kind) for _ in range(count)]
    for probe in probes:
        probe.bind(("127.0.0.1", 0))
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


@contextmanager
def running(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, cwd=ROOT, **(streams | options))
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_WITHIN_S)
        process.kill()
        process.wait()


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    """Resident now, or with VmHWM at its highest. 0 once the process has ended."""
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def cpu_seconds(pid: int) -> float:
    user_ticks, system_ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


@dataclass(frozen=True)
class Metrics:
    """Sums over streams, keyed by a sample's name and one label's value, or "" for all of them."""

    values: Counter[tuple[str, str]]

    def __getitem__(self, name: str) -> float:
        metric, _, label = name.partition(":")
        return self.values[f"mendcast_{metric}", label]

    def __sub__(self, earlier: "Metrics") -> "Metrics":
        difference = self.values.copy()
        difference.subtract(earlier.values)
        return Metrics(difference)

    @property
    def mean_latency_ms(self) -> float:
        return 1000 * self["latency_seconds_sum"] / (self["latency_seconds_count"] or float("nan"))

    @property
    def p95_latency_bound_ms(self) -> float:
        """The upper edge of the histogram's bucket that holds the 95th percentile."""
        buckets = ((label, n) for (name, label), n in self.values.items() if name == "mendcast_latency_seconds_bucket")
        enough = 0.95 * (self["latency_seconds_count"] or float("nan"))
        return 1000 * min((float(edge) for edge, n in buckets if edge and n >= enough), default=float("nan"))


@dataclass(frozen=True)
class Proxy:
    process: subprocess.Popen[bytes]
    url: str
    ready_after_s: float

    def metrics(self, stream: str | None = None) -> Metrics:
        """Of one stream, or of all."""
        with _HTTP.open(f"{self.url}/metrics", timeout=30) as response:
            families = list(text_string_to_metric_families(response.read().decode()))
        values: Counter[tuple[str, str]] = Counter()
        samples = (sample for family in families for sample in family.samples)
        for sample in (sample for sample in samples if stream in (None, sample.labels.get("stream"))):
            for label in ["", *(value for key, value in sample.labels.items() if key != "stream")]:
                values[sample.name, label] += sample.value  # type: ignore[assignment]
        return Metrics(values)


@contextmanager
def ready_proxy(*arguments: str, **options: Any) -> Iterator[Proxy]:
    address, start = f"127.0.0.1:{free_ports(1, socket.SOCK_STREAM)[0]}", time.monotonic()
    with running([*MENDCAST, "proxy", *arguments, "--http", address], **options) as process:
        while not _answers(f"http://{address}/readyz"):
            if process.poll() is not None or time.monotonic() - start > _READY_WITHIN_S:
                raise MendcastError(f"'mendcast proxy {' '.join(arguments)}' did not get ready; run it to see why")
            time.sleep(max(0.02, (time.monotonic() - start) / 50))
        yield Proxy(process, f"http://{address}", time.monotonic() - start)


def write_config(path: Path, streams: Mapping[str, Mapping[str, object]]) -> str:
    """For the values that a stream takes, JSON is TOML."""
    lines = ["version = 1"]
    for name, options in streams.items():
        lines += [f"[streams.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in options.items())]
    path.write_text("\n".join(lines))
    return str(path)


def _answers(url: str) -> bool:
    try:
        _HTTP.open(url, timeout=5).close()
    except OSError:
        return False
    return True
