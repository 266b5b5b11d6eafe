"""The `auto` method. docs/concealment.md describes its stages."""

from collections.abc import Iterator, Sequence

import numpy as np

from conceal.auto import network
from conceal.auto.motion import MotionAnalysis, choose_references
from conceal.auto.partner import interpolate_from_partner
from conceal.auto.plan import RepairPlan, estimate_plan, follows_drift, plan_for, skims
from conceal.auto.repair import Compensation, Repair
from conceal.auto.site import Candidate
from conceal.combined import Combined
from conceal.drift.backward import Backward, Corrected
from conceal.drift.forward import Forward, carry_over
from conceal.drift.landmarks import inherit_landmarks
from conceal.method import Effort, Method
from conceal.picture import MACROBLOCK, Picture

_LEAST_RECEIVED = 0.35  # of a hole in a large picture: hindsight needs the later picture over this much of it


class Auto(Method):
    def __init__(self, model: dict[str, np.ndarray] | None = None) -> None:
        """`model` stands in for the weights that come with the package."""
        self.model = model or network.stored()
        self._spatial = Combined("zero", "weighted")

    def plan(self, picture: Picture, effort: Effort, hindsight: bool = False) -> RepairPlan:
        return plan_for(picture.syntax.lost, effort, hindsight)

    def skims(self, macroblocks: int, intra: bool) -> bool:
        return skims(macroblocks, intra)

    def estimate(self, picture: Picture, neighbours: Sequence[Picture]) -> bool:
        if picture.intra or not (_count_lost(picture) and choose_references(picture, neighbours)):
            return False
        repair = Repair(MotionAnalysis(picture, neighbours, None, estimate_plan(picture.syntax.lost)))
        repair.record(repair.sites["vectors"][:, :, Candidate.GLOBAL_UPDATE])
        return True

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        count = spatial = _count_lost(picture)
        if not count:
            return {}
        predicted = bool(choose_references(picture, neighbours))
        if predicted:
            spatial = self._repair(MotionAnalysis(picture, neighbours, None, self.plan(picture, effort)))
        elif picture.partner is None:
            self._spatial.conceal(picture, [])
        if picture.partner is not None:
            spatial = max(spatial, interpolate_from_partner(picture, picture.partner, predicted))
        return _by_technique(count, spatial)

    def refine(self, picture: Picture, neighbours: Sequence[Picture]) -> dict[str, int]:
        if not (_count_lost(picture) and choose_references(picture, neighbours)):
            return self.conceal(picture, neighbours)
        plan = self.plan(picture, Effort.REDUCED, hindsight=True)
        return _by_technique(_count_lost(picture), self._repair(MotionAnalysis(picture, neighbours, None, plan)))

    def revises(self, picture: Picture) -> bool:
        return bool(_count_lost(picture)) and self.plan(picture, Effort.FULL, hindsight=True).parses_others

    def revise(
        self, picture: Picture, neighbours: Sequence[Picture], later: Picture, effort: Effort = Effort.FULL
    ) -> dict[str, int]:
        if not self.revises(picture) or later.intra or not choose_references(picture, neighbours):
            return {}
        plan, count = self.plan(picture, effort, hindsight=True), _count_lost(picture)
        if not plan.is_finest and np.count_nonzero(picture.syntax.lost & ~later.syntax.lost) < _LEAST_RECEIVED * count:
            return {}
        return _by_technique(count, self._repair(MotionAnalysis(picture, neighbours, later, plan)))

    def follows_drift(self, picture: Picture, effort: Effort) -> bool:
        return follows_drift(picture.planes[0].size // MACROBLOCK**2, effort)

    def note_exact(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> None:
        if self.follows_drift(picture, effort):
            for reference in choose_references(picture, neighbours)[:1]:
                inherit_landmarks(picture, reference)

    def counter_drift(
        self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL, may_change: bool = True
    ) -> np.ndarray | None:
        references = choose_references(picture, neighbours)
        if not references:
            return None
        if not self.follows_drift(picture, effort):
            carry_over(picture, references[0])
            if references[0].landmarks:
                inherit_landmarks(picture, references[0])
            return None
        picture.read_rest()
        forward = Forward(picture, neighbours, references[0])
        if may_change:
            self._correct(forward)
        return forward.changed

    def look_back(self, pictures: Sequence[Picture], exact: Picture | None) -> Iterator[Picture]:
        later = Corrected.as_decoded(exact, exact=True) if exact else None
        for picture in reversed(pictures):
            picture.read_rest()
            if later is None:
                later = Corrected.as_decoded(picture)
            else:
                self._correct(step := Backward(picture, later))
                later = step.result
            yield later.shown

    def _correct(self, step: Forward | Backward) -> None:
        if step.is_worthwhile and (fusion := step.examine()):
            step.correct(self.model, fusion)

    def _repair(self, motion: MotionAnalysis) -> int:
        repair = Repair(motion)
        repair.gather_evidence()
        picks = repair.weigh(self.model)
        repair.record(repair.heaviest_vectors(picks))
        return Compensation(repair, picks).paint(self.model)


def _by_technique(count: int, spatial: int) -> dict[str, int]:
    return {name: part for name, part in (("temporal", count - spatial), ("spatial", spatial)) if part}


def _count_lost(picture: Picture) -> int:
    return int(np.count_nonzero(picture.syntax.lost)) if picture.damaged else 0
