"""The stages of `auto`, in order, and how much of each a picture gets."""

from collections.abc import Sequence

import numpy as np

from conceal.auto import network
from conceal.auto.blend import PICK, blend, new_canvas, pick
from conceal.auto.candidates import propose
from conceal.auto.evidence import gather
from conceal.auto.finish import commit
from conceal.auto.motion import FINEST_CELL, Motion, choose_references
from conceal.auto.record import record
from conceal.auto.site import SITE, Candidate
from conceal.combined import Combined
from conceal.kernels.blocks import new_block
from conceal.method import Effort, Method
from conceal.picture import Picture

_SMALL_PICTURE = 1700  # macroblocks: up to standard definition
_LARGE_HOLE = 1000  # macroblocks
COARSEST_CELL = 32


def cell_size(lost: np.ndarray, effort: Effort) -> int:
    steps = (lost.size > _SMALL_PICTURE) * (1 + (np.count_nonzero(lost) > _LARGE_HOLE)) + Effort.FULL - effort
    return min(FINEST_CELL << int(steps), COARSEST_CELL)


def proposals(motion: Motion) -> np.ndarray:
    sites = np.empty(np.count_nonzero(motion.cells["site"]), SITE)
    propose(motion.job, motion.lost, motion.cells, motion.fields, sites)
    return sites


class Auto(Method):
    revises = True

    def __init__(self) -> None:
        self._spatial = Combined("zero", "weighted")
        self.model = network.stored()

    def estimate(self, picture: Picture, neighbours: Sequence[Picture]) -> None:
        if picture.damaged and not picture.intra and choose_references(picture, neighbours):
            motion = Motion(picture, neighbours, None, max(cell_size(picture.syntax.lost, Effort.FULL), 16))
            sites = proposals(motion)
            self._record(motion, sites, sites["vectors"][:, :, Candidate.SMOOTH])

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        count = int(np.count_nonzero(picture.syntax.lost)) if picture.damaged else 0
        if not count:
            return {}
        if not choose_references(picture, neighbours):
            self._spatial.conceal(picture, [])
            return {"spatial": count}
        self._repair(Motion(picture, neighbours, None, cell_size(picture.syntax.lost, effort)))
        return {"temporal": count}

    def revise(self, picture: Picture, neighbours: Sequence[Picture], later: Picture) -> None:
        if picture.damaged and not later.intra and choose_references(picture, neighbours):
            self._repair(Motion(picture, neighbours, later, cell_size(picture.syntax.lost, Effort.FULL)))

    def _repair(self, motion: Motion) -> None:
        sites = proposals(motion)
        gather(motion.job, motion.lumas, sites, new_block(), new_block())
        network.weigh(sites, len(motion.references), self.model)
        picks = np.zeros((len(sites), 12 if motion.size == FINEST_CELL else 4), PICK)
        pick(sites, motion.second_time, 0.01 if motion.size == FINEST_CELL else 0.04, picks)
        places = np.stack([sites["row"], sites["column"]], axis=1)
        canvas = new_canvas(motion.cells.shape, motion.size)
        for index, planes in enumerate(motion.planes.T.copy()):
            blend(
                planes[1:], index == 0, motion.cells.shape, motion.size, places, picks, canvas, new_block(), new_block()
            )
            commit(planes, motion.lost, canvas)
        best = picks[:, 0]
        time = np.where(best["reference"], motion.second_time, 1)
        self._record(motion, sites, np.stack([best["x"] / time, best["y"] / time], axis=1))

    def _record(self, motion: Motion, sites: np.ndarray, vectors: np.ndarray) -> None:
        field = np.zeros((*motion.cells.shape, 2), np.float32)
        field[sites["row"], sites["column"]] = vectors
        sides = motion.references[: 1 + (motion.second_time < 0)]
        record(motion.picture.syntax, motion.size, field, [motion.picture.time - other.time for other in sides])
