"""Encode, lose, repair and score: each method and libavcodec on the very same damaged streams."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from proxy.config.settings import StreamSettings
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Clip, Planes
from proxy.trial.healing import Healed
from proxy.trial.pictures import Panel, side_by_side
from proxy.trial.plots import plot_over_time
from proxy.trial.results import PEER, Encoding, HealedRun, Run
from proxy.trial.score import Score, bad_frame, score
from proxy.trial.transmission import Transmission


@dataclass(frozen=True)
class Sweep:
    methods: Sequence[str]
    losses: Sequence[str]  # none: half, once and twice the scenario's typical loss
    seeds: Sequence[int]
    folder: Path
    streams: int = 1  # how many it is run on
    round_trips_ms: Sequence[int] = ()  # at which the first method also heals the middle loss, rising

    def trace(self, stream: str, loss: str, seed: int) -> Path | None:
        """Where `record=` writes: under its own name for one run, else with what sets the run apart."""
        if (path := parse_model(loss).record) is None:
            return None
        rivals = [each for each in self.losses if parse_model(each).record == path]
        parts = [
            (stream, self.streams),
            (f"loss{rivals.index(loss) + 1}", len(rivals)),
            (f"seed{seed}", len(self.seeds)),
        ]
        return path.with_stem("-".join([path.stem, *(part for part, choices in parts if choices > 1)]))


class _Viewing(NamedTuple):
    score: Score
    cpu_s: float

    def figures(self) -> dict[str, Any]:
        return {
            "psnr_db": self.score.psnr_db,
            "ssim": self.score.ssim,
            "cpu_ms_per_frame": 1000 * self.cpu_s / len(self.score.frame_psnr_db),
            "frame_psnr_db": [round(value, 3) for value in self.score.frame_psnr_db],
        }


def evaluate(sent: Transmission, scenario: str, sweep: Sweep) -> tuple[Encoding, list[Run]]:
    """Also writes a plot over time and frames side by side, of the middle loss with the first seed."""
    clip = sent.clip
    lossless = score(clip.frames, sent.by_libavcodec(sent.datagrams))
    losses = sweep.losses or [sent.scenario.loss_times(factor) for factor in (0.5, 1, 2)]
    runs = {(loss, seed): _runs(sent, scenario, loss, seed, sweep) for loss in losses for seed in sweep.seeds}

    middle = losses[len(losses) // 2]
    healed = [[_healed(sent, runs[middle, seed][1], ms) for seed in sweep.seeds] for ms in sweep.round_trips_ms]

    example = runs[middle, sweep.seeds[0]] + (healed[len(healed) // 2][:1] if healed else [])
    plot_over_time(example, lossless.frame_psnr_db, sweep.folder / f"{clip.name}-{scenario}-time.png")
    side_by_side(_panels(sent, example)).save(sweep.folder / f"{clip.name}-{scenario}-frames.png")

    size = (clip.width, clip.height, len(clip.frames))
    stream = Encoding(clip.name, scenario, *size, round(sent.bits_per_second), lossless.psnr_db, lossless.ssim)
    return stream, [run for group in [*runs.values(), *healed] for run in group]


def _runs(sent: Transmission, scenario: str, loss: str, seed: int, sweep: Sweep) -> list[Run]:
    trace = sweep.trace(f"{sent.clip.name}-{scenario}", loss, seed)
    link = Link(replace(parse_model(loss), record=trace), seed)
    received = sent.through(link)
    return [
        Run(
            sent.clip.name,
            scenario,
            loss,
            seed,
            method,
            packets_sent=link.offered,
            packets_lost=link.dropped,
            trace=str(trace) if trace else None,
            **_view(sent.clip, _shown(sent, received, method)).figures(),
        )
        for method in (PEER, *sweep.methods)
    ]


def _healed(sent: Transmission, concealed: Run, round_trip_ms: int) -> Run:
    """The same losses and method, with a sender that resends."""
    healed = Healed(sent, parse_model(concealed.loss), concealed.seed, round_trip_ms)
    viewing = _view(sent.clip, healed.shown(concealed.method))
    return HealedRun(**vars(concealed) | viewing.figures(), round_trip_ms=round_trip_ms, clean_share=healed.clean_share)


def _shown(sent: Transmission, received: list[Datagram], method: str) -> Iterator[Planes]:
    if method == PEER:
        return sent.by_libavcodec(received)
    return sent.repaired(repair_datagrams(received, StreamSettings(method=method)))


def _view(clip: Clip, shown: Iterator[Planes]) -> _Viewing:
    """The time is that of producing the frames, without the scoring."""
    quality, cpu_s = Score(), 0.0
    for source in clip.frames:
        start = time.process_time()
        planes = next(shown)
        cpu_s += time.process_time() - start
        quality.add(source, planes)
    return _Viewing(quality, cpu_s)


def _panels(sent: Transmission, runs: Sequence[Run]) -> list[Panel]:
    """The frame is chosen by libavcodec's figures alone. Runs repeat exactly, so it is made again, not kept."""
    index = bad_frame(runs[0].frame_psnr_db)
    received = sent.through(Link(replace(parse_model(runs[0].loss), record=None), runs[0].seed))
    panels = [Panel("source", f"frame {index}", sent.clip.frames[index])]
    for run in runs:
        if isinstance(run, HealedRun):
            shown = Healed(sent, parse_model(run.loss), run.seed, run.round_trip_ms).shown(run.method)
        else:
            shown = _shown(sent, received, run.method)
        panels.append(Panel(run.label, f"{run.frame_psnr_db[index]:.1f} dB", next(islice(shown, index, None))))
    return panels
