"""The stages of `auto`, in order, and how much of each a picture gets."""

from collections.abc import Sequence

import numpy as np

from conceal.auto import network
from conceal.auto.motion import FINEST_CELL, Motion, choose_references
from conceal.auto.repair import Repair
from conceal.auto.site import Candidate
from conceal.combined import Combined
from conceal.method import Effort, Method
from conceal.picture import Picture

_SMALL_PICTURE = 1700  # macroblocks: up to standard definition
_LARGE_HOLE = 1000  # macroblocks
COARSEST_CELL = 32


def cell_size(lost: np.ndarray, effort: Effort) -> int:
    steps = (lost.size > _SMALL_PICTURE) * (1 + (np.count_nonzero(lost) > _LARGE_HOLE)) + Effort.FULL - effort
    return min(FINEST_CELL << int(steps), COARSEST_CELL)


class Auto(Method):
    revises = True

    def __init__(self, model: dict[str, np.ndarray] | None = None) -> None:
        self._spatial = Combined("zero", "weighted")
        self.model = model or network.stored()

    def estimate(self, picture: Picture, neighbours: Sequence[Picture]) -> None:
        if picture.damaged and not picture.intra and choose_references(picture, neighbours):
            motion = Motion(picture, neighbours, None, max(cell_size(picture.syntax.lost, Effort.FULL), 16))
            repair = Repair(motion)
            repair.record(repair.sites["vectors"][:, :, Candidate.SHAKEN])

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        count = int(np.count_nonzero(picture.syntax.lost)) if picture.damaged else 0
        if not count:
            return {}
        if not choose_references(picture, neighbours):
            self._spatial.conceal(picture, [])
            return {"spatial": count}
        spatial = self._repair(Motion(picture, neighbours, None, cell_size(picture.syntax.lost, effort)))
        return {name: part for name, part in (("temporal", count - spatial), ("spatial", spatial)) if part}

    def revise(self, picture: Picture, neighbours: Sequence[Picture], later: Picture) -> None:
        if picture.syntax.lost.any() and not later.intra and choose_references(picture, neighbours):
            self._repair(Motion(picture, neighbours, later, cell_size(picture.syntax.lost, Effort.FULL)))

    def _repair(self, motion: Motion) -> int:
        repair = Repair(motion)
        repair.gather_evidence()
        repair.weigh(self.model)
        repair.record(repair.heaviest_vectors())
        return repair.paint(self.model)
