"""What the method is asked to do inside the real loop, beside what the picture should have been."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random
from unittest.mock import patch

import numpy as np

from conceal.auto.method import Auto
from conceal.auto.motion import MotionAnalysis, choose_references
from conceal.auto.plan import PLANS
from conceal.drift.backward import Backward
from conceal.drift.forward import Forward
from conceal.drift.fusion import Fusion
from conceal.drift.signs import LaterHint
from conceal.method import Effort
from conceal.picture import MACROBLOCK, Picture, Syntax
from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Planes
from scripts.fit_auto.descent import Model
from scripts.fit_auto.takes import Take

_SHOWN_ONCE = 0.4  # a first repair is seen in one frame, a revised one in all that predict from it
_LEAST_ERROR = 2.0  # for each sample, so that exact frames do not count without limit
_CUTS = 0.15  # of the clean frames that end a drift: real encoders put key pictures at cuts


@dataclass
class Situation:
    """A hole to repair. The pictures are the loop's own, and hold only until it goes on."""

    picture: Picture
    neighbours: Sequence[Picture]
    later: Picture | None
    truth: np.ndarray  # luma
    other_error: float = 0.0  # the frame's squared error that no repair of this hole can remove

    @property
    def importance(self) -> float:
        return 1.0 if self.later else _SHOWN_ONCE

    def hole_errors(self, luma: np.ndarray) -> np.ndarray:
        """The truth less `luma` in the lost macroblocks, and 0 elsewhere; whole macroblocks."""
        lost = self.picture.syntax.lost.repeat(MACROBLOCK, 0).repeat(MACROBLOCK, 1)
        errors, (height, width) = np.zeros(lost.shape, np.float32), self.truth.shape
        errors[:height, :width] = self.truth.astype(np.float32) - luma[:height, :width]
        return errors * lost

    def motion(self, size: int) -> MotionAnalysis:
        """For a repair of a copy."""
        picture, syntax = self.picture, self.picture.syntax
        maps = Syntax(syntax.lost, syntax.vectors_qpel.copy(), syntax.distances.copy(), syntax.intra_modes)
        copy = replace(picture, planes=tuple(plane.copy() for plane in picture.planes), source=maps, drift=None)
        return MotionAnalysis(copy, self.neighbours, self.later, next(plan for plan in PLANS if plan.size == size))


@dataclass
class Watcher:
    """Is told of each hole; and of each fusion, with its network's name, its truth, its frame's coding error, and
    whether it is a step back across a key picture.
    """

    hole: Callable[[Situation], None] | None = None
    fusion: Callable[[str, Fusion, Planes, float, bool], None] | None = None
    looks_back: bool = False


class _Watched(Auto):
    def __init__(self, model: Model, take: Take, watcher: Watcher, random: Random) -> None:
        super().__init__(model)
        self._truth, self._watcher, self._random = take.truth(), watcher, random
        self._coding_errors = dict(zip(self._truth, take.coding_errors, strict=True))

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        painted = super().conceal(picture, neighbours, effort)
        self._tell(picture, neighbours, None)
        return painted

    def revise(
        self, picture: Picture, neighbours: Sequence[Picture], later: Picture, effort: Effort = Effort.FULL
    ) -> dict[str, int]:
        if painted := super().revise(picture, neighbours, later, effort):
            self._tell(picture, neighbours, later)
        return painted

    def counter_drift(
        self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL, may_change: bool = True
    ) -> np.ndarray | None:
        return super().counter_drift(picture, neighbours, effort, may_change) if self._watcher.fusion else None

    def look_back(self, pictures: Sequence[Picture], exact: Picture | None) -> Iterator[Picture]:
        if exact and self._random.random() < _CUTS:
            exact = replace(exact, planes=tuple(plane[::-1, ::-1].copy() for plane in exact.planes))
        return super().look_back(pictures, exact)

    def _correct(self, step: Forward | Backward) -> None:
        """The first round learns from all pictures, also where the camera moves."""
        if (step.is_worthwhile or not self._watcher.looks_back) and (fusion := step.examine()):
            if self._watcher.fusion and (time := fusion.pictures[0].time) in self._truth:
                across_key = step.NETWORK == Backward.NETWORK and bool(fusion.signs[..., LaterHint.LATER_KEY].any())
                self._watcher.fusion(step.NETWORK, fusion, self._truth[time], self._least_error(time), across_key)
            fusion.leaning = None  # it must meet its own mistakes
            step.correct(self.model, fusion)

    def _least_error(self, time: int) -> float:
        return self._coding_errors[time] + _LEAST_ERROR * self._truth[time][0].size

    def _tell(self, picture: Picture, neighbours: Sequence[Picture], later: Picture | None) -> None:
        if self._watcher.hole and picture.time in self._truth and choose_references(picture, neighbours):
            situation = Situation(picture, neighbours, later, truth := self._truth[picture.time][0])
            shown = picture.planes[0][: truth.shape[0], : truth.shape[1]]
            error = np.square(shown.astype(np.float32) - truth).sum() - np.square(situation.hole_errors(shown)).sum()
            situation.other_error = float(max(error, 0)) + self._least_error(picture.time)
            self._watcher.hole(situation)


def watch(take: Take, model: Model, watcher: Watcher, random: Random) -> bool:
    """One lossy run. False if it lost count of the pictures, so that what was told had the wrong truth."""
    settings = StreamSettings(effort="best" if watcher.looks_back else "full")
    stats = StreamStats()
    with patch("proxy.repair.loop.create", return_value=_Watched(model, take, watcher, random)):
        frames = sum(1 for _ in repair_datagrams(take.damaged(random), settings, stats))
    if stats.repair.repairs_degraded["error"]:
        raise MendcastError("a repair failed, so the fit would be wrong; see the warning above")
    return frames == len(take.coding_errors)
