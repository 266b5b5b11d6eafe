"""Fits the two networks that work against drift, to the logarithm of each frame's squared error.

An example is a macroblock. Its error is a quadratic form in the gains, so its samples need not be kept.
"""

from typing import NamedTuple

import numpy as np

from conceal.auto.grid import COLUMN, ROW
from conceal.auto.network import UNROLL
from conceal.drift.backward import Backward
from conceal.drift.forward import Forward
from conceal.drift.fusion import Fusion, limited, new_bands, split_bands
from conceal.drift.signs import ALTERNATIVES, GAINS, SIGNS, Band
from conceal.jit import kernel
from conceal.picture import MACROBLOCK
from scripts.fit_auto.descent import Model, activations, back_propagate, by_example, descend, new_network

WIDTHS = {Forward.NETWORK: (SIGNS, 32, 16, UNROLL), Backward.NETWORK: (SIGNS, 64, 32, UNROLL)}
_MOST_MACROBLOCKS = 96  # of a picture
_BATCH = 1024
_RATE, _DECAY = 0.005, 0.3
_NOISE = {Forward.NETWORK: 0.6, Backward.NETWORK: 0.25}  # on the signs, or the few worst frames are learnt by heart
_LEAK = 0.1  # of the slope, where a gain is past its limit and should come back


class Examples(NamedTuple):
    signs: np.ndarray  # [macroblock, sign]
    products: np.ndarray  # [macroblock, band, band]: weighted sums of products; the last band is the error to remove


def examples_of(fusion: Fusion, truth: np.ndarray, other_error: float, rng: np.random.Generator) -> Examples:
    """Macroblocks are drawn by how much is at stake in them. `other_error` is the frame's without loss."""
    luma, (height, width) = fusion.pictures[0].planes[0], truth.shape
    rows, columns = fusion.positions.T
    differences = fusion.differences[:, rows + 1, columns + 1]
    stakes = (differences["mean"] ** 2 + differences["variation"] ** 2).sum(axis=0, dtype=float) ** 0.75 + 1
    chances = np.minimum(stakes * _MOST_MACROBLOCKS / stakes.sum(), 1)
    chosen = np.flatnonzero(rng.random(len(chances)) < chances)
    bands = np.zeros((len(chosen), *new_bands().shape), np.float32)
    _split_all(fusion.planes[0], fusion.positions[chosen], fusion.vectors, bands)
    bands = bands[:, :, :MACROBLOCK]
    bands[:, GAINS // ALTERNATIVES : GAINS] *= differences["examined"][1, chosen, None, None, None]
    error = np.zeros([MACROBLOCK * side for side in fusion.vectors.shape[:2]], np.float32)
    np.subtract(truth, luma[:height, :width], error[:height, :width], dtype=np.float32)
    bands[:, GAINS] = error.reshape(len(fusion.vectors), MACROBLOCK, -1, MACROBLOCK)[rows[chosen], :, columns[chosen]]
    flat = bands.reshape(len(chosen), GAINS + 1, MACROBLOCK**2)
    weights = 1 / (chances[chosen] * (other_error + float(np.vdot(error, error))))
    products = flat @ flat.transpose(0, 2, 1) * weights[:, None, None].astype(np.float32)
    return Examples(by_example(fusion.signs)[chosen], products)


@kernel
def _split_all(lumas: np.ndarray, positions: np.ndarray, vectors: np.ndarray, bands: np.ndarray) -> None:
    for index in range(len(positions)):
        for alternative in range(ALTERNATIVES):
            split_bands(lumas, alternative, vectors, positions[index, ROW], positions[index, COLUMN], bands[index])


def loss_and_gradient(model: Model, name: str, batch: Examples) -> tuple[np.ndarray, Model]:
    """Each macroblock's weighted error, and the gradient of their sum."""
    layers = activations(model, name, batch.signs)
    outputs = layers[-1][:, :GAINS]
    gains = np.concatenate([limited(outputs), np.full((len(outputs), 1), -1, np.float32)], axis=1)
    pulls = np.einsum("nij,nj->ni", batch.products, gains)
    by_gain, kept = 2 * pulls[:, :GAINS].reshape(-1, ALTERNATIVES, len(Band)), outputs.clip(0, 1)
    sums = kept.reshape(by_gain.shape).sum(axis=1, keepdims=True)
    along = (by_gain * gains[:, :GAINS].reshape(by_gain.shape)).sum(axis=1, keepdims=True)
    by_kept = np.where(sums > 1, (by_gain - along * (1 - _LEAK * (along > 0))) / np.maximum(sums, 1), by_gain).reshape(
        kept.shape
    )
    beyond, slope = outputs - kept, np.zeros_like(layers[-1])
    slope[:, :GAINS] = by_kept * np.where(beyond == 0, 1, _LEAK * ((abs(beyond) < 0.5) | (beyond * by_kept > 0)))
    return (pulls * gains).sum(axis=1), back_propagate(model, name, layers, slope)


def fit(name: str, parts: list[Examples], steps: int, rng: np.random.Generator) -> Model:
    signs, products = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    # Examples that matter little are seldom drawn, and count for more when they are.
    stakes = np.einsum("nii->n", products[:, :GAINS, :GAINS]).astype(float) ** 0.7 + 1e-12
    ends = np.cumsum(stakes)
    products /= stakes[:, None, None].astype(np.float32)
    # The fit sees signs of mean 0 and deviation 1; the first layer takes that over at the end.
    mean, deviation = signs[::8].mean(axis=0), signs[::8].std(axis=0) + 0.05
    model = new_network(name, WIDTHS[name], rng)
    noise = rng.normal(0, _NOISE[name], (64 * _BATCH, SIGNS)).astype(np.float32)

    def gradient(model: Model) -> Model:
        chosen = np.searchsorted(ends, np.sort(rng.random(_BATCH)) * ends[-1])
        noisy = (signs[chosen] - mean) / deviation + noise[rng.integers(len(noise) - _BATCH) :][:_BATCH]
        return loss_and_gradient(model, name, Examples(noisy, products[chosen]))[1]

    descend(model, gradient, steps, _RATE, _DECAY)
    model[f"{name}0"] /= deviation[:, None]
    model[f"{name}0_bias"] -= mean @ model[f"{name}0"]
    return model
