"""What an evaluation measured, as a table and as JSON."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain, count
from pathlib import Path
from statistics import fmean
from typing import TypeVar

import av

VERSION = 1
PEER = "libavcodec"

Key = TypeVar("Key", bound=Hashable)
AnyRun = TypeVar("AnyRun", bound="Run")


@dataclass(frozen=True)
class Encoding:
    """A clip as one scenario encodes it, and its quality without loss."""

    clip: str
    scenario: str
    width: int
    height: int
    frames: int
    bits_per_second: int
    psnr_db: float
    ssim: float


@dataclass(frozen=True)
class Run:
    """One stream, damaged once, and shown by one method."""

    clip: str
    scenario: str
    loss: str
    seed: int
    method: str
    packets_sent: int
    packets_lost: int
    psnr_db: float
    ssim: float
    cpu_ms_per_frame: float
    frame_psnr_db: list[float]
    trace: str | None = None  # where its losses were recorded

    @property
    def label(self) -> str:
        return self.method


@dataclass(frozen=True, kw_only=True)
class HealedRun(Run):
    """The same, with a sender that resends."""

    round_trip_ms: int
    clean_share: float

    @property
    def label(self) -> str:
        return f"healed after {self.round_trip_ms} ms"


@dataclass
class Results:
    streams: list[Encoding] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    healed: list[HealedRun] = field(default_factory=list)

    def add(self, stream: Encoding, runs: Iterable[Run]) -> None:
        self.streams.append(stream)
        for run in runs:
            if isinstance(run, HealedRun):
                self.healed.append(run)
            else:
                self.runs.append(run)

    def unused_name(self, name: str) -> str:
        """Clips from different folders may share a name, and their pictures must not."""
        taken = {stream.clip for stream in self.streams}
        return next(each for each in chain([name], (f"{name}-{n}" for n in count(2))) if each not in taken)

    def save(self, path: Path) -> None:
        libavcodec = ".".join(map(str, av.library_versions["libavcodec"]))
        path.write_text(json.dumps({"version": VERSION, "libavcodec": libavcodec, **asdict(self)}) + "\n")


def grouped(runs: Iterable[AnyRun], key: Callable[[AnyRun], Key]) -> dict[Key, list[AnyRun]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def lost_share(runs: Sequence[Run]) -> float:
    return sum(run.packets_lost for run in runs) / max(1, sum(run.packets_sent for run in runs))


def stream_table(stream: Encoding, runs: Sequence[Run]) -> str:
    heading = (
        f"{stream.clip}, {stream.scenario}: {stream.frames} frames of {stream.width}x{stream.height}, "
        f"{stream.bits_per_second / 1e6:.2f} Mbit/s; without loss {stream.psnr_db:.2f} dB, SSIM {stream.ssim:.4f}"
    )
    return _table(heading, grouped(runs, lambda run: run.loss))


def overall_table(runs: Sequence[Run]) -> str:
    by_scenario = grouped(runs, lambda run: run.scenario)
    everything = {"all": list(runs)} if len(by_scenario) > 1 else {}
    return _table("Means over all clips, losses and seeds", by_scenario | everything)


def _table(heading: str, groups: dict[str, list[Run]]) -> str:
    rows = [("", "lost", "method", "PSNR dB", "gain dB", "SSIM", "CPU ms/frame")]
    for name, runs in groups.items():
        methods = grouped(runs, lambda run: run.label)
        peer_db = fmean(run.psnr_db for run in methods[PEER])
        for method, own in methods.items():
            psnr_db, ssim = fmean(run.psnr_db for run in own), fmean(run.ssim for run in own)
            cpu_ms = fmean(run.cpu_ms_per_frame for run in own)
            label, lost, gain = (
                (name, f"{lost_share(own):.1%}", "") if method == PEER else ("", "", f"{psnr_db - peer_db:+.2f}")
            )
            rows.append((label, lost, method, f"{psnr_db:.2f}", gain, f"{ssim:.4f}", f"{cpu_ms:.2f}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "".join(f"  {cell:{side}{width}}" for cell, side, width in zip(row, "<><>>>>", widths, strict=True))
        for row in rows
    )
    return "\n".join([heading, *lines])
