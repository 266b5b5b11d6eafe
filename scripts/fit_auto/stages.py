"""The fit, from no weights at all. Each stage runs the real pipeline with the weights so far, and fits some of them.

Every run and every descent has a seed of its own, so the result does not depend on how the cores share them.
"""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import TypeVar

import numpy as np
from tqdm.contrib.concurrent import process_map

from conceal.auto.site import Candidate
from conceal.drift.backward import CARRIED, Backward
from conceal.drift.forward import Forward
from conceal.drift.fusion import Fusion
from proxy.errors import MendcastError
from proxy.system.cores import usable_cores
from proxy.trial.clip import Planes
from scripts.fit_auto import fusing, touching, weighing
from scripts.fit_auto.descent import Model
from scripts.fit_auto.situations import Situation, Watcher, watch
from scripts.fit_auto.takes import Take

Found = TypeVar("Found")
Sampler = Callable[[Situation, int, Model, np.random.Generator], Found]
# A correction changes what the next picture needs, so each round learns from the mistakes of the one before.
_ROUNDS = (np.s_[::2], np.s_[1::4], np.s_[3::4])  # the takes of each
_MOST_HOLES = 16  # of one run
_KEPT_FUSIONS = 0.4  # successive pictures are much alike


class Fit:
    def __init__(self, takes: list[Take], steps: int, seed: int) -> None:
        self._takes, self._steps, self._seed = takes, steps, seed
        self._fusions: list[tuple[str, fusing.Example]] = []
        self.model = _first_guess(self._rng(0))

    def run(self) -> Model:
        self.weigh()
        self.touch(self._takes[::3], 2)  # the rounds need its estimate of a repair's error
        for done in range(len(_ROUNDS)):
            self.fuse(done)
        self.touch(self._takes, 3 + len(_ROUNDS))
        return self.model

    def weigh(self) -> None:
        holes = self._gather(partial(_holes, weighing.sample_hole), self._takes, 1)
        self.model |= weighing.fit(holes, self._steps, self._rng(1))

    def touch(self, takes: list[Take], stage: int) -> None:
        parts = self._gather(partial(_holes, touching.examples_of), takes, stage)
        self.model |= touching.fit(touching.join(parts), self._steps, self._rng(stage))

    def fuse(self, done: int) -> None:
        """One round. The first corrects nothing yet, and does not look back."""
        self._fusions += self._gather(partial(_fusions, bool(done)), self._takes[_ROUNDS[done]], 3 + done)
        for name in Forward.NETWORK, Backward.NETWORK:
            if examples := [example for kind, example in self._fusions if kind == name]:
                self.model |= fusing.fit(self.model, name, examples, 1 + self._steps * 2 // 3, self._rng(3 + done))

    def _rng(self, stage: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stage])

    def _gather(
        self, run: Callable[[Model, Take, np.random.Generator], list[Found]], takes: list[Take], stage: int
    ) -> list[Found]:
        rngs = self._rng(stage).spawn(len(takes))
        runs = process_map(
            partial(run, self.model),
            takes,
            rngs,
            max_workers=usable_cores(),
            chunksize=1,
            desc="repairing",
            disable=None,
        )
        if not any(runs):
            raise MendcastError("no picture was damaged; give more clips, or more --takes")
        return [each for found in runs for each in found]


def _holes(sample: Sampler[Found], model: Model, take: Take, rng: np.random.Generator) -> list[Found]:
    found: list[Found] = []

    def keep(situation: Situation) -> None:
        if len(found) < _MOST_HOLES and rng.random() < situation.importance * 0.8:
            size = int(rng.choice([8, 16, 32], p=[0.72, 0.2, 0.08]))  # the finest cells make the repairs that last
            found.append(sample(situation, size, model, rng))

    return found if watch(take, model, Watcher(hole=keep), Random(rng.random())) else []


def _fusions(looks_back: bool, model: Model, take: Take, rng: np.random.Generator) -> list[tuple[str, fusing.Example]]:
    found = []

    def keep(name: str, fusion: Fusion, truth: Planes, other_error: float, is_rare: bool) -> None:
        if is_rare or rng.random() < _KEPT_FUSIONS:
            found.append((name, fusing.example_of(fusion, truth, other_error, rng)))

    return found if watch(take, model, Watcher(fusion=keep, looks_back=looks_back), Random(rng.random())) else []


def _first_guess(rng: np.random.Generator) -> Model:
    """Blends a few likely candidates from the first reference, carries corrections back, and does nothing else."""
    model = {
        name: np.zeros_like(values) for name, values in (weighing.new_model(rng) | touching.new_model(rng)).items()
    }
    model["lanes"][0, [Candidate.LOCAL_UPDATE, Candidate.GLOBAL_UPDATE, Candidate.REFINED]] = 4
    model["hidden"][0, 0], model["hidden_bias"][1], model["scores"][0], model["scores"][1, 0] = 1, 4, 1, 1
    model["error"][-1] = 1
    return model | fusing.new_model(Forward.NETWORK, 0, rng) | fusing.new_model(Backward.NETWORK, CARRIED, rng)
