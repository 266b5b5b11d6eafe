"""Fits the first network, which weighs the candidates, to the PSNR of the OBMC blend itself.

The loss is the logarithm of each frame's error. Squared error would reward hedging between two scroll positions with
a double image of both.

An example is a square of cells with every candidate's prediction error, sampled 16 by 16 around each cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from conceal.auto.grid import COLUMN, ROW, is_lost, overlap_of
from conceal.auto.obmc import window
from conceal.auto.repair import Repair
from conceal.auto.site import FACTS, FIRST, REFERENCES, TRAITS
from conceal.jit import kernel
from conceal.kernels.blocks import fetch, new_block
from conceal.kernels.lanes import LANES, store
from conceal.picture import X, Y
from scripts.fit_auto.descent import Model, descend, random_matrix
from scripts.fit_auto.situations import Situation

SIDE = 5  # cells
POINTS = 16  # each way, over two cells
_SPAN = (SIDE + 1) * POINTS // 2
_SITES_PER_EXAMPLE = 150
_MOST_EXAMPLES = 5
_BATCH = 12
_RATE, _DECAY = 0.008, 0.1
_FIRST_UNITS, _SECOND_UNITS = 32, 16


@dataclass
class Example:
    traits: np.ndarray  # float32 [site, lane, trait]
    facts: np.ndarray  # float32 [site, fact]
    errors: np.ndarray  # int8 [site, reference * lane, point]
    windows: np.ndarray  # float32 [site, point]; 0 on received samples
    corners: np.ndarray  # int64 [site, (ROW, COLUMN)], in points
    references: int
    weight: float  # how many of the hole's samples each point stands for


class Hole(NamedTuple):
    examples: list[Example]
    other_error: float
    importance: float


def sample_hole(situation: Situation, size: int, model: Model, rng: np.random.Generator) -> Hole:
    repair = Repair(situation.motion(size))
    repair.gather_evidence()
    motion, sites = repair.motion, repair.sites
    count = min(_MOST_EXAMPLES, 1 + len(sites) // _SITES_PER_EXAMPLE)
    result = []
    for centre in sites[rng.integers(len(sites), size=count)]:
        positions = np.stack([sites["row"] - centre["row"], sites["column"] - centre["column"]], axis=1) + SIDE // 2
        inside = ((positions >= 0) & (positions < SIDE)).all(axis=1)
        chosen = sites[inside]
        errors = np.zeros((len(chosen), REFERENCES * LANES, POINTS**2), np.int8)
        windows = np.zeros((len(chosen), POINTS**2), np.float32)
        lumas, truth = motion.planes[0], situation.truth
        _sample(lumas, motion.second_time, motion.lost, size, chosen, truth, errors, windows, new_block())
        weight = len(sites) / (count * len(chosen)) * (2 * size / POINTS) ** 2
        traits = np.ascontiguousarray(chosen["traits"].transpose(0, 2, 1))
        corners = positions[inside].astype(np.int64) * (POINTS // 2)
        result.append(Example(traits, chosen["facts"].copy(), errors, windows, corners, len(motion.references), weight))
    return Hole(result, situation.other_error, situation.importance)


@kernel
def _sample(
    lumas: np.ndarray,
    second_time: float,
    lost: np.ndarray,
    size: int,
    sites: np.ndarray,
    truth: np.ndarray,
    errors: np.ndarray,
    windows: np.ndarray,
    block: np.ndarray,
) -> None:
    step, overlap = 2 * size // POINTS, overlap_of(size)
    for index in range(len(sites)):
        site = sites[index]
        top, left = site.row * size - size // 2, site.column * size - size // 2
        for point in range(POINTS):
            store(block, point, 0, window(point * step - (size - overlap) // 2, size, overlap, False, False))
        for point in range(POINTS**2):
            y, x = top + point // POINTS * step, left + point % POINTS * step
            if 0 <= y < truth.shape[0] and 0 <= x < truth.shape[1] and is_lost(lost, y, x):
                windows[index, point] = block[point // POINTS, 0] * block[point % POINTS, 0]
        for guess in range(REFERENCES * LANES):
            time = second_time if guess >= LANES else 1.0
            down, right = site.vectors[Y, guess % LANES] * time, site.vectors[X, guess % LANES] * time
            for start in range(0, 2 * size, LANES):
                fetch(lumas[FIRST + guess // LANES], top + down, left + start + right, 2 * size, block)
                for y in range(0, 2 * size, step):
                    for x in range(0, LANES, step):
                        point = y // step * POINTS + (start + x) // step
                        if windows[index, point]:
                            error = np.rint(block[y, x]) - truth[top + y, left + start + x]
                            errors[index, guess, point] = min(max(error, -127), 127)


@numba.njit(fastmath=True)
def _blend_error(
    errors: np.ndarray, windows: np.ndarray, corners: np.ndarray, weights: np.ndarray, slopes: np.ndarray
) -> float:
    """The squared error of one example, and in `slopes` its derivative by each weight."""
    sums, cover = np.zeros((_SPAN, _SPAN), np.float32), np.full((_SPAN, _SPAN), 1e-9, np.float32)
    mixed = np.empty(POINTS**2, np.float32)
    for site in range(len(errors)):
        mixed[:] = 0
        for guess in range(errors.shape[1]):
            weight, row = weights[site, guess], errors[site, guess]
            for point in range(POINTS**2):
                mixed[point] += weight * np.float32(row[point])
        for point in range(POINTS**2):
            y, x = corners[site, ROW] + point // POINTS, corners[site, COLUMN] + point % POINTS
            sums[y, x] += mixed[point] * windows[site, point]
            cover[y, x] += windows[site, point]
    means = sums / cover
    for site in range(len(errors)):
        for point in range(POINTS**2):
            y, x = corners[site, ROW] + point // POINTS, corners[site, COLUMN] + point % POINTS
            mixed[point] = 2 * windows[site, point] * means[y, x]
        for guess in range(errors.shape[1]):
            slope, row = np.float32(0), errors[site, guess]
            for point in range(POINTS**2):
                slope += mixed[point] * np.float32(row[point])
            slopes[site, guess] = slope
    return (sums * means).sum()


def _loss_and_slopes(holes: list[Hole], weights: np.ndarray) -> tuple[float, np.ndarray]:
    loss, slopes, at = 0.0, np.empty_like(weights), 0
    for hole in holes:
        start, error = at, hole.other_error
        for example in hole.examples:
            own = slice(at, at := at + len(example.facts))
            error += example.weight * _blend_error(
                example.errors, example.windows, example.corners, weights[own], slopes[own]
            )
            slopes[own] *= example.weight
        loss += hole.importance * np.log(error / hole.other_error)
        slopes[start:at] *= hole.importance / error
    return loss, slopes


def loss_and_gradient(model: Model, holes: list[Hole]) -> tuple[float, Model]:
    """The weighted sum of the logarithms of the frames' errors, and its gradient."""
    batch = [example for hole in holes for example in hole.examples]
    traits, facts = np.concatenate([e.traits for e in batch]), np.concatenate([e.facts for e in batch])
    count, traits = len(traits), traits.reshape(-1, TRAITS)
    first = (traits @ model["traits"]).reshape(count, LANES, -1) + model["lanes"].T + (facts @ model["facts"])[:, None]
    first = np.maximum(first, 0).reshape(count * LANES, -1)
    second = np.maximum(first @ model["hidden"] + model["hidden_bias"], 0)
    scores = (second @ model["scores"]).reshape(count, LANES, REFERENCES).transpose(0, 2, 1).reshape(count, -1)
    scores[np.repeat([e.references < REFERENCES for e in batch], [len(e.facts) for e in batch]), LANES:] = -np.inf
    weights = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
    weights /= weights.sum(axis=1, keepdims=True)
    loss, slopes = _loss_and_slopes(holes, weights)
    by_score = weights * (slopes - (weights * slopes).sum(axis=1, keepdims=True))
    by_score = by_score.reshape(count, REFERENCES, LANES).transpose(0, 2, 1).reshape(-1, REFERENCES)
    by_second = (by_score @ model["scores"].T) * (second > 0)
    by_first = (by_second @ model["hidden"].T) * (first > 0)
    by_site = by_first.reshape(count, LANES, -1)
    return loss, {
        "scores": second.T @ by_score,
        "hidden": first.T @ by_second,
        "hidden_bias": by_second.sum(axis=0),
        "traits": traits.T @ by_first,
        "lanes": by_site.sum(axis=0).T,
        "facts": facts.T @ by_site.sum(axis=1),
    }


def new_model(rng: np.random.Generator) -> Model:
    return {
        "facts": random_matrix(FACTS, _FIRST_UNITS, rng),
        "lanes": random_matrix(_FIRST_UNITS, LANES, rng),
        "traits": random_matrix(TRAITS, _FIRST_UNITS, rng),
        "hidden": random_matrix(_FIRST_UNITS, _SECOND_UNITS, rng),
        "hidden_bias": np.full(_SECOND_UNITS, 0.1, np.float32),
        "scores": random_matrix(_SECOND_UNITS, REFERENCES, rng, 0.3),
    }


def fit(holes: list[Hole], steps: int, rng: np.random.Generator) -> Model:
    model = new_model(rng)
    # Holes that matter little are seldom drawn, and count for more when they are.
    chances = np.array([np.sqrt(_stake(hole)) for hole in holes])
    chances /= chances.sum()

    def gradient(model: Model) -> Model:
        chosen = rng.choice(len(holes), _BATCH, p=chances)
        return loss_and_gradient(
            model, [holes[i]._replace(importance=holes[i].importance / chances[i]) for i in chosen]
        )[1]

    descend(model, gradient, steps, _RATE, _DECAY)
    return model


def _stake(hole: Hole) -> float:
    """About how much of the frame's error lies in the hole, by an even blend from the first reference."""
    error = 1.0
    for example in hole.examples:
        weights = np.zeros(example.errors.shape[:2], np.float32)
        weights[:, :LANES] = 1 / LANES
        error += example.weight * _blend_error(
            example.errors, example.windows, example.corners, weights, weights.copy()
        )
    return hole.importance * error / (error + hole.other_error)
