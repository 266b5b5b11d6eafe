"""How the CPU time of concealing, healing and encoding grows with picture size, loss, round trip and length.

No clock runs here, so nothing is left out for lack of time: these are the costs of doing all the work. Live, a machine
that cannot afford them conceals more cheaply and heals later.
"""

import os
import tempfile
import time
from contextlib import closing
from pathlib import Path

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError
from proxy.frame import FrameState
from proxy.inputs.capture import write_capture
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import CodedVideo
from proxy.loss.model import parse_model
from proxy.outputs.group import OutputGroup
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.healing import AS_VIEWED, with_resends
from scripts.benchmark.cost import cost_of, macroblocks
from scripts.benchmark.material import SIZES, Material, looped
from scripts.benchmark.process import MENDCAST, cpu_seconds, memory_mb, running
from scripts.benchmark.table import Table

_LOSS, _ROUND_TRIP_MS = "3%", 100
_ENCODED = f"ts:{os.devnull}?quality=21&encoder_options=preset=superfast,tune=zerolatency"  # as the live default
_HEALING_COLUMNS = ("healing ms", "exact", "encoder ms")


def by_size(material: Material) -> None:
    title = f"CPU time a frame, by size: one slice a packet, {_LOSS} loss, round trip {_ROUND_TRIP_MS} ms"
    table = Table(title, "size", "macroblocks", "no loss ms", "concealing ms", *_HEALING_COLUMNS)
    for name in ("CIF", "720p", "1080p", "4K"):
        video = material.video(SIZES[name], "slices")
        clean, damaged = (cost_of(video, loss, seconds=1).own_ms for loss in ("0%", _LOSS))
        table.row(name, macroblocks(video), clean, damaged, *_healing(video, _LOSS, _ROUND_TRIP_MS, seconds=1))


def by_loss(material: Material) -> None:
    title = f"CPU time a frame, by loss: 720p, one slice a packet, round trip {_ROUND_TRIP_MS} ms"
    table, video = Table(title, "loss", "concealing ms", *_HEALING_COLUMNS), material.video(SIZES["720p"], "slices")
    for loss in ("0%", "1%", "3%", "10%", "20%", "30%"):
        table.row(loss, cost_of(video, loss, seconds=1).own_ms, *_healing(video, loss, _ROUND_TRIP_MS, seconds=2))


def by_round_trip(material: Material) -> None:
    title = f"CPU time a frame, by round trip: 720p, one slice a packet, {_LOSS} loss"
    table, video = Table(title, "round trip", *_HEALING_COLUMNS), material.video(SIZES["720p"], "slices")
    for round_trip_ms in (20, 50, 100, 200, 300):
        table.row(f"{round_trip_ms} ms", *_healing(video, _LOSS, round_trip_ms, seconds=2))


def by_length(material: Material) -> None:
    title = f"mendcast repair, healing and encoding, by length: CIF, {_LOSS} loss, start-up included"
    table = Table(title, "video", "CPU s", "peak MB")
    viewed = [f"--{key.replace('_', '-')}={value}" for key, value in AS_VIEWED.items()]
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "capture.pcap")
        for seconds in (1, 10, 100):
            write_capture(capture, _received(material.video(SIZES["CIF"], "slices"), _LOSS, _ROUND_TRIP_MS, seconds))
            table.row(f"{seconds} s", *_watch([*MENDCAST, "repair", str(capture), *viewed, "-o", _ENCODED]))


def _received(video: CodedVideo, loss: str, round_trip_ms: int, seconds: int) -> list[Datagram]:
    """The first picture is spared, and the last packet, whose loss nothing would show."""
    sent, model = list(looped(video, seconds)), parse_model(f"{loss},after=10ms")
    return with_resends(sent, lambda link: [*link.carry(sent[:-1]), sent[-1]], model, 1, round_trip_ms / 1000)


def _healing(video: CodedVideo, loss: str, round_trip_ms: int, seconds: int) -> tuple[float, str, float]:
    """The encoder has threads of its own, so its time is what this thread did not take."""
    received, stats = _received(video, loss, round_trip_ms, seconds), StreamStats()
    own_s, all_s = time.thread_time(), time.process_time()
    with closing(OutputGroup([_ENCODED], stats.output, live=False)) as outputs:
        for frame in repair_datagrams(received, StreamSettings(**AS_VIEWED), stats):
            outputs.send(frame)
    own_s, all_s, frames = time.thread_time() - own_s, time.process_time() - all_s, stats.repair.frames
    each_ms = 1000 / frames.total()
    return own_s * each_ms, f"{frames[FrameState.CLEAN] / frames.total():.0%}", (all_s - own_s) * each_ms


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
