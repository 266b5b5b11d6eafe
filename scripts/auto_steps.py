"""What each step of `auto` adds and costs: the same damaged streams, repaired with one step at a time switched off.

The weights stay as they are, so a row shows how much the method leans on that step.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import mean
from typing import Any
from unittest.mock import patch

import numpy as np

from conceal.auto import network
from conceal.auto.evidence import EXCESS, MATCHING_ERRORS
from conceal.auto.method import Auto
from conceal.auto.plan import RepairPlan
from conceal.auto.site import Trait
from conceal.method import Effort
from conceal.picture import Picture
from conceal.warm_up import warm_up
from metrics.stream import StreamStats
from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import load_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.score import Score, score
from proxy.trial.transmission import Transmission

H264_SCENARIOS = ["slices", "camera", "drone", "pyramid", "ts-h264"]


@dataclass
class Variant(Auto):
    """`auto` with something changed, which keeps its own scores and times."""

    name: str
    changes: dict[str, Any] = field(default_factory=dict)  # to each plan
    effort: Effort = Effort.FULL
    hindsight: bool = True
    history: bool = True
    matching: bool = True

    def __post_init__(self) -> None:
        model = {name: array.copy() for name, array in network.stored().items()}
        model["traits"][[*MATCHING_ERRORS, *EXCESS, Trait.BILATERAL_EXCESS]] *= self.matching
        super().__init__(model)
        self.scores: list[Score] = []
        self.cpu_s, self.macroblocks = 0.0, 0

    def plan(self, picture: Picture, effort: Effort, hindsight: bool = False) -> RepairPlan:
        return replace(super().plan(picture, min(effort, self.effort), hindsight), **self.changes)

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        whole = super().conceal
        return self._timed(lambda: whole(picture, neighbours if self.history else neighbours[:1], effort))

    def revises(self, picture: Picture) -> bool:
        return self.hindsight and super().revises(picture)

    def revise(
        self, picture: Picture, neighbours: Sequence[Picture], later: Picture, effort: Effort = Effort.FULL
    ) -> dict[str, int]:
        whole = super().revise
        return self._timed(lambda: whole(picture, neighbours, later, effort))

    def _timed(self, work: Callable[[], dict[str, int]]) -> dict[str, int]:
        start = time.thread_time()
        result = work()
        self.cpu_s += time.thread_time() - start
        return result


def variants() -> list[Variant]:
    return [
        Variant("everything"),
        Variant("no hindsight", hindsight=False),
        Variant("no hindsight and no other picture's motion", {"parses_others": False}, hindsight=False, history=False),
        Variant("no weight on matching samples", matching=False),
        Variant("one candidate, no blend", {"luma_picks": 1}),
        Variant("no touch-up", {"least_touch": np.inf}),
        Variant("reduced effort", effort=Effort.REDUCED, hindsight=False),
        Variant("minimal effort", effort=Effort.MINIMAL, hindsight=False),
    ]


def view(sent: Transmission, received: list[Datagram], variant: Variant) -> Score:
    stats = StreamStats()
    with patch("proxy.repair.loop.create", return_value=variant):
        result = score(sent.clip.frames, sent.repaired(repair_datagrams(received, stats=stats)))
    variant.macroblocks += stats.repair.macroblocks_concealed.total()
    return result


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.auto_steps", description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", metavar="CLIP")
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--height", type=int, default=288, help="taller clips are scaled down to this")
    arguments = parser.parse_args()
    warm_up(Auto())
    tried, theirs = variants(), list[Score]()
    for path in arguments.clips:
        try:
            clip = load_clip(path, arguments.frames, arguments.height)
        except MendcastError as error:
            raise SystemExit(str(error)) from None
        for name in H264_SCENARIOS:
            sent = Transmission.of(clip, SCENARIOS[name])
            received = sent.through(Link(parse_model(sent.scenario.loss), seed=len(theirs)))
            theirs.append(score(clip.frames, sent.by_libavcodec(received)))
            for variant in tried:
                variant.scores.append(view(sent, received, variant))
    peer_db, peer_ssim = mean(s.psnr_db for s in theirs), mean(s.ssim for s in theirs)
    print("| Variant | Gain, dB | SSIM | µs a lost macroblock |\n|---|---|---|---|")
    for variant in tried:
        gain_db, ssim = mean(s.psnr_db for s in variant.scores) - peer_db, mean(s.ssim for s in variant.scores)
        cost_us = 1e6 * variant.cpu_s / max(variant.macroblocks, 1)
        print(f"| {variant.name} | {gain_db:+.2f} | {ssim:.4f} | {cost_us:.0f} |")
    print(f"| libavcodec ({peer_db:.2f} dB) | | {peer_ssim:.4f} | |")


if __name__ == "__main__":
    main()
