"""CPU time, and how it grows with picture size, loss and the length of a capture."""

import gc
import os
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from metrics.stream import StreamStats
from proxy.errors import MendcastError
from proxy.inputs.capture import write_capture
from proxy.loss.coded import Carrier, CodedVideo
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.peer import coded_packets, decode_packets
from scripts.benchmark.material import SIZES, Material, looped, lossy
from scripts.benchmark.process import MENDCAST, cpu_seconds, memory_mb, running
from scripts.benchmark.table import Table

_TRIES = 2


class _Cost(NamedTuple):
    own_ms: float  # a frame, from datagrams to repaired planes
    peer_ms: float  # a frame, for decoding alone: libavcodec is handed whole packets
    concealed_share: float  # of all macroblocks


def against_libavcodec(material: Material) -> None:
    columns = ("", "mendcast ms", "libavcodec ms", "ratio")
    table = Table("CPU time a frame: H.264 1080p over RTP", *columns, label_width=18)
    for scenario in ("camera", "slices"):
        for loss in ("0%", "1%"):
            cost = _cost(material.video(SIZES["1080p"], scenario), loss, seconds=2)
            table.row(f"{scenario}, {loss} loss", cost.own_ms, cost.peer_ms, cost.own_ms / cost.peer_ms)


def by_size(material: Material) -> None:
    columns = ("size", "clean ms", "us/macroblock", "3% loss ms", "us/macroblock", "libavcodec ms")
    table = Table("CPU time a frame, by size: one slice a packet", *columns)
    for name in ("CIF", "720p", "1080p", "4K"):
        video = material.video(SIZES[name], "slices")
        clean, damaged = (_cost(video, loss, seconds=1) for loss in ("0%", "3%"))
        each = 1000 / _macroblocks(video)
        table.row(name, clean.own_ms, clean.own_ms * each, damaged.own_ms, damaged.own_ms * each, damaged.peer_ms)


def by_loss(material: Material) -> None:
    table = Table("CPU time a frame, by loss: 720p, one slice a packet", "loss", "ms", "concealed", "libavcodec ms")
    for loss in ("0%", "1%", "3%", "10%", "20%", "30%"):
        cost = _cost(material.video(SIZES["720p"], "slices"), loss, seconds=1)
        table.row(loss, cost.own_ms, f"{cost.concealed_share:.1%}", cost.peer_ms)


def by_length(material: Material) -> None:
    title = "mendcast repair, by length of capture: CIF, 3% loss, start-up included"
    table = Table(title, "video", "CPU s", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "capture.pcap")
        for seconds in (1, 10, 100):
            write_capture(capture, lossy(looped(material.video(SIZES["CIF"], "slices"), seconds), "3%"))
            table.row(f"{seconds} s", *_watch([*MENDCAST, "repair", str(capture), "-o", os.devnull]))


def _macroblocks(video: CodedVideo) -> int:
    return -(-video.width // 16) * -(-video.height // 16)


def _cost(video: CodedVideo, loss: str, seconds: int) -> _Cost:
    datagrams, count, stats = list(lossy(looped(video, seconds), loss)), seconds * video.rate, StreamStats()
    packets = list(coded_packets(datagrams, video.codec, Carrier.RTP))
    own_s = _least_cpu_s(lambda: repair_datagrams(datagrams, stats=stats))
    peer_s = _least_cpu_s(lambda: decode_packets(packets, video.codec))
    concealed = stats.repair.macroblocks_concealed.total() / _TRIES / _macroblocks(video)
    return _Cost(1000 * own_s / count, 1000 * peer_s / count, concealed / count)


def _least_cpu_s(frames: Callable[[], Iterable[object]]) -> float:
    gc.collect()
    gc.freeze()
    times = []
    for _ in range(_TRIES):
        start = time.process_time()
        for _ in frames():
            pass
        times.append(time.process_time() - start)
    return min(times)


def _watch(command: list[str]) -> tuple[float, float]:
    """CPU seconds and peak memory. The system's own figure for a child's peak would include this process's."""
    peak_mb = 0.0
    with running(command) as process:
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
            time.sleep(0.05)
        cpu_s = cpu_seconds(process.pid)
        if process.wait():
            raise MendcastError(f"{' '.join(command)} failed")
    return cpu_s, peak_mb
