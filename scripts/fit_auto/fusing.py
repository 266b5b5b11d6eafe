"""Fits the two networks that work against drift, to the logarithm of each frame's squared error.

An example is a square of cells. Each one's error is a quadratic form in its shares, so its samples need not be kept.
"""

from typing import NamedTuple

import numpy as np

from conceal.drift import unet
from conceal.drift.fusion import BANDS, Fusion, to_shares
from conceal.drift.signs import ALTERNATIVES, CELLS, HINTS, SIGNS, Band, Hint
from conceal.jit import kernel
from conceal.picture import MACROBLOCK
from proxy.trial.clip import Planes
from scripts.fit_auto import gradients
from scripts.fit_auto.descent import Model, descend

_SIDE = 40  # cells
_BATCH = 6
_RATE, _DECAY = 0.003, 0.05
_CHROMA_WEIGHT = 0.3  # of a decibel, beside one of luma
_CHROMA_CODING = 0.15  # its error without loss, as a share of luma's
_NOISE = 0.03  # on the measured signs


class Example(NamedTuple):
    signs: np.ndarray  # a float16 map
    products: np.ndarray  # float16 [row, column, band, alternative, alternative or error]: means of their products
    weights: np.ndarray  # [band]: the share of the frame's error that one unit of those is

    @property
    def stake(self) -> float:
        """About the share of the frame's error that is there to be removed."""
        products = self.products[::2, ::2].astype(np.float32)
        squares, along = np.einsum("...ii->...i", products[..., :-1]), products[..., -1]
        shares = (along / (squares + 1)).clip(0, 1)
        return float(4 * ((2 * along - shares * squares) * shares).max(axis=-1).sum(axis=(0, 1)) @ self.weights)


def example_of(fusion: Fusion, truth: Planes, other_error: float, rng: np.random.Generator) -> Example:
    """Of 4:2:0 pictures, around a cell that is drawn by its doubt. `other_error` is the luma's without loss."""
    signs = fusion.signs[1:-1, 1:-1]
    chances = np.square(signs[..., Hint.DOUBT], dtype=float)
    centre = np.unravel_index(rng.choice(chances.size, p=chances.ravel() / chances.sum()), chances.shape)
    rows, columns = (min(_SIDE, side) for side in chances.shape)
    top, left = np.clip(np.subtract(centre, _SIDE // 2), 0, np.subtract(chances.shape, (rows, columns)))
    signs = signs[top : top + rows, left : left + columns]
    top, left = top + CELLS * fusion.corner[0], left + CELLS * fusion.corner[1]
    products = np.zeros((rows, columns, BANDS, ALTERNATIVES + 1, ALTERNATIVES + 1), np.float32)
    errors = np.array([1, _CHROMA_CODING]) * other_error
    for index, true in enumerate(truth):
        side, band = MACROBLOCK // CELLS >> (index > 0), Band.CHROMA_MEAN if index else Band.MEAN
        own, *others = (picture.planes[index][: len(true), : true.shape[1]] for picture in fusion.pictures)
        errors[int(index > 0)] += np.square(true.astype(np.float32) - own).sum()
        area = np.s_[top * side : (top + rows) * side, left * side : (left + columns) * side]
        changes = np.zeros((ALTERNATIVES + 1, rows * side, columns * side), np.float32)
        height, width = own[area].shape
        np.subtract([plane[area] for plane in (*others, true)], own[area], changes[:, :height, :width], dtype="f4")
        cells = changes.reshape(-1, rows, side, columns, side).transpose(1, 3, 0, 2, 4)
        cells = cells.reshape(rows, columns, -1, side**2)
        means = cells.mean(axis=-1, keepdims=True)
        flat = means * means.swapaxes(-1, -2)
        products[:, :, band] += flat / (1 + (index > 0))
        products[:, :, band + 1] += (cells @ cells.swapaxes(-1, -2) / side**2 - flat) / (1 + (index > 0))
    free = np.pad(fusion.free.repeat(CELLS, 0).repeat(CELLS, 1), (0, unet.GRAIN))
    products[~free[top : top + rows, left : left + columns]] = 0
    weights = np.repeat((MACROBLOCK // CELLS) ** 2 * np.array([1, _CHROMA_WEIGHT / 2]) / errors, 2)
    bordered = np.pad(signs.astype(np.float16), ((1, 1), (1, 1), (0, 0)))
    return Example(bordered, products[..., :ALTERNATIVES, :].astype(np.float16), weights.astype(np.float32))


@kernel
def _error(shares: np.ndarray, products: np.ndarray, weights: np.ndarray, slopes: np.ndarray) -> float:
    """By what share the frame's error grows, and in `slopes` its derivative by each score before the softmax."""
    growth = 0.0
    for row in range(products.shape[0]):
        for column in range(products.shape[1]):
            for band in range(BANDS):
                own, slope = shares[row + 1, column + 1, band::BANDS], slopes[row + 1, column + 1, band::BANDS]
                mean = np.float32(0)
                for first in range(ALTERNATIVES):
                    line = products[row, column, band, first]
                    pull = own[1] * line[0] + own[2] * line[1] + own[3] * line[2] - line[ALTERNATIVES]
                    growth += weights[band] * own[1 + first] * (pull - line[ALTERNATIVES])
                    slope[1 + first] = 2 * weights[band] * pull
                    mean += own[1 + first] * slope[1 + first]
                for index in range(1 + ALTERNATIVES):
                    slope[index] = own[index] * (slope[index] - mean)
    return growth


def loss_and_gradient(model: Model, name: str, signs: np.ndarray, example: Example) -> tuple[float, Model]:
    maps = unet.run(signs, model, name)
    shares, slopes = maps[unet.OUTPUT], np.zeros_like(maps[unet.OUTPUT])
    to_shares(unet.table(shares), 0.0)
    error = max(1 + _error(shares, example.products.astype(np.float32), example.weights, slopes), 0.05)
    return float(np.log(error)), gradients.back_propagate(model, name, maps, slopes / np.float32(error))


def new_model(name: str, favourite: int, rng: np.random.Generator) -> Model:
    """One that takes nearly all from one picture: 0 is the picture itself, and the alternatives follow."""
    model = gradients.new_unet(name, SIGNS, rng)
    model[f"{name}_{unet.OUTPUT}_bias"][favourite * BANDS : (favourite + 1) * BANDS] = 4
    return model


def fit(model: Model, name: str, examples: list[Example], steps: int, rng: np.random.Generator) -> Model:
    """Goes on from the weights that the network has in `model`."""
    model = {key: values.copy() for key, values in model.items() if key.startswith(name)}
    # Examples that matter little are seldom drawn, and count for more when they are.
    stakes = np.array([example.stake for example in examples])
    chances = np.sqrt(stakes + 0.002 * (stakes > 0) + 1e-8)
    noise = rng.normal(0, _NOISE, (2 * _SIDE + 2, 2 * _SIDE + 2, SIGNS)).astype(np.float32)
    noise[..., :HINTS] = 0

    def gradient(model: Model) -> Model:
        sums = {key: np.zeros_like(values) for key, values in model.items()}
        for index in rng.choice(len(examples), _BATCH, p=chances / chances.sum()):
            signs = examples[index].signs.astype(np.float32)
            shaken = noise[rng.integers(_SIDE) :, rng.integers(_SIDE) :][: len(signs), : signs.shape[1]]
            signs += shaken * signs[..., Hint.EXAMINED, None]
            for key, slope in loss_and_gradient(model, name, signs, examples[index])[1].items():
                sums[key] += slope * np.float32(1 / chances[index])
        return sums

    descend(model, gradient, steps, _RATE, _DECAY)
    return model
