"""Fits the second network, which sets the amount of each correction, to the squared error that is left."""

from typing import NamedTuple

import numpy as np

from conceal.auto import amounts
from conceal.auto.grid import COLUMN, ROW
from conceal.auto.network import UNROLL
from conceal.auto.repair import Compensation, Repair
from conceal.auto.site import CURRENT, Term
from conceal.auto.touch import TERMS, compute_terms, new_terms
from conceal.jit import kernel
from conceal.picture import MACROBLOCK
from scripts.fit_auto.descent import Model, activations, back_propagate, by_example, descend, new_network
from scripts.fit_auto.situations import Situation

_WIDTHS = (amounts.INPUTS, 32, 16, UNROLL)
_MOST_MACROBLOCKS = 80
_BATCH = 1024
_RATE, _DECAY = 0.004, 1.0
_RIDGE = 1.0


class Examples(NamedTuple):
    inputs: np.ndarray  # [macroblock, input]
    products: np.ndarray  # [macroblock, term, term]: weighted sums of products; the last term is the error to remove
    errors: np.ndarray  # [macroblock]: the root mean square of that error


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
    terms[:, :TERMS] *= by_example(amounts.scales(inputs, motion.second_time))[chosen, :, None, None]
    error = situation.hole_errors(motion.picture.planes[0])
    rows, columns = positions[chosen].T
    terms[:, TERMS] = error.reshape(len(motion.lost), MACROBLOCK, -1, MACROBLOCK)[rows, :, columns]
    flat = terms.reshape(len(chosen), TERMS + 1, -1)
    weight = np.float32(
        situation.importance / (situation.other_error + np.square(error).sum()) * len(positions) / len(chosen)
    )
    return Examples(
        by_example(inputs)[chosen],
        flat @ flat.transpose(0, 2, 1) * weight,
        np.sqrt(np.square(flat[:, TERMS]).mean(axis=1)),
    )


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
    layers = activations(model, amounts.NETWORK, batch.inputs)
    outputs = layers[-1]
    chosen = outputs[:, : TERMS + 1].copy()
    chosen[:, Term.SPATIAL], chosen[:, TERMS] = chosen[:, Term.SPATIAL].clip(0, 1), -1
    pulls = np.einsum("nij,nj->ni", batch.products, chosen)
    slope = np.zeros_like(outputs)
    slope[:, :TERMS] = 2 * pulls[:, :TERMS]
    beyond = outputs[:, Term.SPATIAL] - chosen[:, Term.SPATIAL]
    slope[:, Term.SPATIAL] *= np.where(beyond == 0, 1, 0.02)
    return (pulls * chosen).sum(axis=1), back_propagate(model, amounts.NETWORK, layers, slope)


def join(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def new_model(rng: np.random.Generator) -> Model:
    return new_network(amounts.NETWORK, _WIDTHS, rng) | {"error": np.zeros(amounts.INPUTS + 1, np.float32)}


def fit(examples: Examples, steps: int, rng: np.random.Generator) -> Model:
    model = new_model(rng)

    def gradient(model: Model) -> Model:
        chosen = rng.integers(len(examples.inputs), size=_BATCH)
        return loss_and_gradient(model, Examples(*(array[chosen] for array in examples)))[1]

    descend(model, gradient, steps, _RATE, _DECAY)
    inputs = np.pad(examples.inputs.astype(float), ((0, 0), (0, 1)), constant_values=1)
    wanted = np.log2(1 + 4 * examples.errors) / 4
    model["error"][:] = np.linalg.solve(inputs.T @ inputs + _RIDGE * np.eye(inputs.shape[1]), inputs.T @ wanted)
    return model
