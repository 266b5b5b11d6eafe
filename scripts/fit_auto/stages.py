"""The fit, from no weights at all. Each stage runs the real pipeline with the weights so far, and fits some afresh."""

from collections.abc import Callable
from random import Random
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from conceal.auto.network import LAYERS
from conceal.auto.site import Candidate
from conceal.drift.backward import Backward
from conceal.drift.forward import Forward
from conceal.drift.fusion import Fusion
from conceal.drift.signs import GAINS, Band, LaterHint
from proxy.errors import MendcastError
from scripts.fit_auto import fusing, touching, weighing
from scripts.fit_auto.descent import Model, new_network
from scripts.fit_auto.situations import Situation, Watcher, watch
from scripts.fit_auto.takes import Take

Found = TypeVar("Found")
_SMALL_HEIGHT = 500
_FEWER_STEPS = 5  # for the fusion networks, whose examples come from few events
_MOST_HOLES = 16  # of one run


class Fit:
    def __init__(self, takes: list[Take], steps: int, seed: int) -> None:
        self._takes, self._steps = takes, steps
        self._random, self._rng = Random(seed), np.random.default_rng(seed)
        self._fusions: dict[str, list[fusing.Examples]] = {Forward.NETWORK: [], Backward.NETWORK: []}
        self.model = _first_guess(self._rng)

    def run(self) -> Model:
        self.weigh()
        self.touch()
        self.fuse(self._takes)
        return self.model

    def weigh(self) -> None:
        holes = self._holes(self._takes, lambda situation, size: weighing.sample_hole(situation, size, self._rng))
        self.model |= weighing.fit(holes, self._steps, self._rng)

    def touch(self) -> None:
        parts = self._holes(
            self._takes[::2], lambda hole, size: touching.examples_of(hole, size, self.model, self._rng)
        )
        self.model |= touching.fit(touching.join(parts), self._steps, self._rng)

    def fuse(self, takes: list[Take]) -> None:
        found: list[tuple[str, fusing.Examples]] = []

        def keep(name: str, fusion: Fusion, truth: np.ndarray, other_error: float) -> None:
            found.append((name, fusing.examples_of(fusion, truth, other_error, self._rng)))

        for take in tqdm(takes, "following drift", disable=None):
            found.clear()
            if watch(take, self.model, Watcher(fusion=keep), self._random):
                for name, examples in found:
                    self._fusions[name].append(examples)
        for name, parts in self._fusions.items():
            if parts:
                self.model |= fusing.fit(name, parts, -(-self._steps // _FEWER_STEPS), self._rng)

    def _holes(self, takes: list[Take], sample: Callable[[Situation, int], Found]) -> list[Found]:
        result: list[Found] = []
        found: list[Found] = []

        def keep(situation: Situation) -> None:
            if len(found) < _MOST_HOLES and self._random.random() < situation.importance * 0.8:
                found.append(sample(situation, self._cell_size(situation)))

        for take in tqdm(takes, "repairing", disable=None):
            found.clear()
            result += found if watch(take, self.model, Watcher(hole=keep), self._random) else []
        if not result:
            raise MendcastError("no picture was damaged; give more clips, or more --takes")
        return result

    def _cell_size(self, situation: Situation) -> int:
        """About as often as each is used."""
        small = situation.truth.shape[0] < _SMALL_HEIGHT
        return int(self._rng.choice([8, 16, 32], p=[0.88, 0.09, 0.03] if small else [0.2, 0.6, 0.2]))


def _first_guess(rng: np.random.Generator) -> Model:
    """Blends a few likely candidates from the first reference, carries corrections back, and does nothing else."""
    model = weighing.new_model(rng) | touching.new_model(rng)
    for name, widths in fusing.WIDTHS.items():
        model |= new_network(name, widths, rng)
    model = {name: np.zeros_like(values) for name, values in model.items()}
    model["lanes"][0, [Candidate.LOCAL_UPDATE, Candidate.GLOBAL_UPDATE, Candidate.REFINED]] = 4
    model["hidden"][0, 0], model["hidden_bias"][1], model["scores"][0], model["scores"][1, 0] = 1, 4, 1, 1
    model["error"][-1] = 1
    first, second, last = (model[f"{Backward.NETWORK}{layer}"] for layer in range(LAYERS))
    first[LaterHint.LATER_KEY, :2], first[LaterHint.DOUBT, 0], model[f"{Backward.NETWORK}0_bias"][0] = 4, 1, -3.6
    second[0, 0] = second[1, 1] = 1  # the doubt before a key picture; and that it is one
    last[0, : len(Band)], last[1, len(Band) : GAINS], model[f"{Backward.NETWORK}2_bias"][len(Band) : GAINS] = 2, -1, 1
    return model
