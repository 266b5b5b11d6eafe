"""Fits the second network, which sets the amount of each correction, to the squared error that is left."""

from typing import NamedTuple

import numpy as np

from conceal.auto import amounts
from conceal.auto.grid import COLUMN, ROW
from conceal.auto.network import TOUCH_LAYERS, UNROLL
from conceal.auto.repair import Compensation, Repair
from conceal.auto.site import CURRENT, Term
from conceal.auto.touch import TERMS, compute_terms, new_terms
from conceal.jit import kernel
from conceal.picture import MACROBLOCK
from scripts.fit_auto.descent import Model, descend, random_matrix
from scripts.fit_auto.situations import Situation

_WIDTHS = (amounts.INPUTS, 32, 16, UNROLL)
_MOST_MACROBLOCKS = 80
_BATCH = 1024
_RATE, _DECAY = 0.004, 1.0


class Examples(NamedTuple):
    inputs: np.ndarray  # [macroblock, input]
    products: np.ndarray  # [macroblock, term, term]: weighted sums of products; the last term is the error to remove


def examples_of(situation: Situation, size: int, model: Model, rng: np.random.Generator) -> Examples:
    repair = Repair(situation.motion(size))
    repair.gather_evidence()
    luma = Compensation(repair, repair.weigh(model))
    luma.predict(0)
    luma.inspect(0)
    motion, inputs = repair.motion, luma.touch_inputs()
    positions = np.argwhere(motion.lost)
    chosen = rng.permutation(len(positions))[:_MOST_MACROBLOCKS]
    terms = np.zeros((len(chosen), *new_terms().shape), np.float32)
    _compute_all(motion.planes[0], motion.lost, luma.ends, luma.edges, luma.tones, positions[chosen], terms)
    terms = terms[:, :, :MACROBLOCK]
    terms[:, :TERMS] *= _by_macroblock(amounts.scales(inputs, motion.second_time))[chosen, :, None, None]
    error = situation.hole_errors(motion.picture.planes[0])
    rows, columns = positions[chosen].T
    terms[:, TERMS] = error.reshape(len(motion.lost), MACROBLOCK, -1, MACROBLOCK)[rows, :, columns]
    flat = terms.reshape(len(chosen), TERMS + 1, -1)
    weight = np.float32(
        situation.importance / (situation.other_error + np.square(error).sum()) * len(positions) / len(chosen)
    )
    return Examples(_by_macroblock(inputs)[chosen], flat @ flat.transpose(0, 2, 1) * weight)


def _by_macroblock(batches: np.ndarray) -> np.ndarray:
    return batches.transpose(0, 2, 1).reshape(-1, batches.shape[1])


@kernel
def _compute_all(
    lumas: np.ndarray,
    lost: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    tones: np.ndarray,
    positions: np.ndarray,
    terms: np.ndarray,
) -> None:
    for index in range(len(positions)):
        row, column = positions[index, ROW], positions[index, COLUMN]
        compute_terms(lumas[CURRENT], lost, ends, edges, tones[0], row, column, terms[index])


def loss_and_gradient(model: Model, batch: Examples) -> tuple[np.ndarray, Model]:
    """Each macroblock's weighted error, and the gradient of their sum."""
    layers = [batch.inputs]
    for layer in range(TOUCH_LAYERS):
        sums = layers[-1] @ model[f"touch{layer}"] + model[f"touch{layer}_bias"]
        layers.append(np.maximum(sums, 0) if layer < TOUCH_LAYERS - 1 else sums)
    outputs = layers.pop()
    chosen = outputs[:, : TERMS + 1].copy()
    chosen[:, Term.SPATIAL], chosen[:, TERMS] = chosen[:, Term.SPATIAL].clip(0, 1), -1
    pulls = np.einsum("nij,nj->ni", batch.products, chosen)
    slope = np.zeros_like(outputs)
    slope[:, :TERMS] = 2 * pulls[:, :TERMS]
    beyond = outputs[:, Term.SPATIAL] - chosen[:, Term.SPATIAL]
    slope[:, Term.SPATIAL] *= np.where(beyond == 0, 1, 0.02)
    gradient = {}
    for layer in reversed(range(TOUCH_LAYERS)):
        gradient[f"touch{layer}"], gradient[f"touch{layer}_bias"] = layers[layer].T @ slope, slope.sum(axis=0)
        slope = (slope @ model[f"touch{layer}"].T) * (layers[layer] > 0)
    return (pulls * chosen).sum(axis=1), gradient


def join(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def fit(examples: Examples, steps: int, rng: np.random.Generator) -> Model:
    model = {}
    for layer in range(TOUCH_LAYERS):
        model[f"touch{layer}"] = random_matrix(
            _WIDTHS[layer], _WIDTHS[layer + 1], rng, 1 if layer < TOUCH_LAYERS - 1 else 0.02
        )
        model[f"touch{layer}_bias"] = np.full(_WIDTHS[layer + 1], 0.05, np.float32)

    def gradient(model: Model) -> Model:
        chosen = rng.integers(len(examples.inputs), size=_BATCH)
        return loss_and_gradient(model, Examples(examples.inputs[chosen], examples.products[chosen]))[1]

    descend(model, gradient, steps, _RATE, _DECAY)
    return model
