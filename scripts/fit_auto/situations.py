"""What the method is asked to repair inside the real loop, kept beside what the picture should have been."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import gcd
from random import Random
from unittest.mock import patch

import numpy as np

from conceal.auto.method import Auto
from conceal.auto.motion import MotionAnalysis, choose_references
from conceal.auto.plan import PLANS, fitted
from conceal.method import Effort
from conceal.picture import MACROBLOCK, Picture, Syntax
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.repair.dpb import RECENT_FRAMES
from proxy.trial.transmission import Transmission

_NEIGHBOURS = 4
_SHOWN_ONCE = 0.4  # a first repair is seen in one frame, a revised one in all that predict from it
_LEAST_ERROR = 2.0  # for each sample, so that exact frames do not count without limit


@dataclass
class Situation:
    """Luma only."""

    picture: Picture
    neighbours: list[Picture]
    later: Picture | None
    truth: np.ndarray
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
        plan = fitted(next(plan for plan in PLANS if plan.size == size), self.picture.syntax.lost)
        return MotionAnalysis(_copy(self.picture), self.neighbours, self.later, plan)


def _copy(picture: Picture) -> Picture:
    syntax = picture.syntax
    maps = Syntax(syntax.lost.copy(), syntax.vectors_qpel.copy(), syntax.distances.copy(), syntax.intra_modes)
    return replace(picture, planes=tuple(plane.copy() for plane in picture.planes[:1]), source=maps, partner=None)


class _Recorder(Auto):
    def __init__(self, model: dict[str, np.ndarray]) -> None:
        super().__init__(model)
        self.situations: list[Situation] = []
        self._concealed: deque[Picture] = deque(maxlen=RECENT_FRAMES)

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        painted = super().conceal(picture, neighbours, effort)
        self._concealed.append(picture)
        self._keep(picture, neighbours, None)
        return painted

    def revise(
        self, picture: Picture, neighbours: Sequence[Picture], later: Picture, effort: Effort = Effort.FULL
    ) -> dict[str, int]:
        if not any(picture is other for other in self._concealed):  # put off here, but made by a proxy with idle time
            self.conceal(picture, neighbours)
        if painted := super().revise(picture, neighbours, later, effort):
            self._keep(picture, neighbours, later)
        return painted

    def _keep(self, picture: Picture, neighbours: Sequence[Picture], later: Picture | None) -> None:
        references = choose_references(picture, neighbours)
        if references:
            others = [_copy(other) for i, other in enumerate(neighbours) if i < _NEIGHBOURS or other in references]
            self.situations.append(Situation(_copy(picture), others, later and _copy(later), np.empty(0)))


def collect(take: Transmission, model: dict[str, np.ndarray], most: int, random: Random) -> list[Situation]:
    """At most `most` of the repairs that one lossy run of `take` needs."""
    clean = [frame.planes[0].copy() for frame in repair_datagrams(take.datagrams)]
    recorder = _Recorder(model)
    received = take.through(Link(parse_model(take.scenario.loss), random.getrandbits(32)))
    with patch("proxy.repair.loop.create", return_value=recorder):
        if sum(1 for _ in repair_datagrams(received)) != len(clean):
            return []
    step = gcd(*(other.time for situation in recorder.situations for other in situation.neighbours)) or 1
    kept = []
    for situation in random.sample(recorder.situations, min(most, len(recorder.situations))):
        index = situation.picture.time // step
        if 0 <= index < len(clean):
            source = take.clip.frames[index][0]
            shown = situation.picture.planes[0][: source.shape[0], : source.shape[1]]
            error = np.square(shown.astype(np.float32) - source).sum()
            situation.truth = clean[index]
            error -= np.square(situation.hole_errors(shown)).sum()
            situation.other_error = float(max(error, 0) + _LEAST_ERROR * source.size)
            kept.append(situation)
    return kept
