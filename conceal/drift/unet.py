"""The fusion networks' form: a small U-Net over the cells of a picture.

Ronneberger, Fischer and Brox, "U-Net: Convolutional Networks for Biomedical Image Segmentation". A *map* is float32
[row, column, channel], with a border of zeros one cell wide.
"""

from typing import NamedTuple

import numpy as np

from conceal.jit import kernel
from conceal.kernels.lanes import LANES, load, maximum, store
from conceal.kernels.memory import aligned

INPUT, OUTPUT = "signs", "shares"
GRAIN = 8  # the sides of a map are multiples of this, so that they can be halved three times


class Layer(NamedTuple):
    taps: int
    width: int
    source: str
    halves: bool = False  # the source's cells are averaged in fours
    coarser: str | None = None  # a map of half the size that is added to the source


LAYERS = {
    "entry": Layer(1, 32, INPUT),
    "down1": Layer(3, 32, "entry", halves=True),
    "down2": Layer(3, 32, "down1", halves=True),
    "down3": Layer(3, 32, "down2", halves=True),
    "up2": Layer(3, 32, "down2", coarser="down3"),
    "up1": Layer(3, 16, "down1", coarser="up2"),
    "local": Layer(1, 16, "entry"),
    "up0": Layer(3, 16, "local", coarser="up1"),
    OUTPUT: Layer(1, 16, "up0"),
}


def new_map(rows: int, columns: int, channels: int) -> np.ndarray:
    """Only its border is filled in."""
    result = aligned((rows + 2, columns + 2, channels))
    result[:: rows + 1] = result[:, :: columns + 1] = 0
    return result


def table(cells: np.ndarray) -> np.ndarray:
    """A map as kernels take it."""
    return cells.reshape(len(cells), -1)


def run(signs: np.ndarray, model: dict[str, np.ndarray], network: str) -> dict[str, np.ndarray]:
    """Every layer's map, by its name."""
    maps = {INPUT: signs}
    for name, layer in LAYERS.items():
        matrix, bias = model[f"{network}_{name}"], model[f"{network}_{name}_bias"]
        maps[name] = convolved(input_of(layer, maps), matrix, bias, -np.inf if name == OUTPUT else 0.0)
    return maps


def input_of(layer: Layer, maps: dict[str, np.ndarray]) -> np.ndarray:
    source = maps[layer.source]
    if layer.halves:
        return halved(source, 0.25)
    return source if layer.coarser is None else with_coarser(source, maps[layer.coarser])


def halved(cells: np.ndarray, scale: float) -> np.ndarray:
    result = new_map(len(cells) // 2 - 1, cells.shape[1] // 2 - 1, cells.shape[2])
    _halve(table(cells), cells.shape[2], scale, table(result))
    return result


def with_coarser(cells: np.ndarray, coarser: np.ndarray) -> np.ndarray:
    result = new_map(len(cells) - 2, cells.shape[1] - 2, cells.shape[2])
    _add_coarser(table(cells), table(coarser), cells.shape[2], table(result))
    return result


def convolved(cells: np.ndarray, matrix: np.ndarray, bias: np.ndarray, floor: float) -> np.ndarray:
    """`matrix` is [tap down, tap across, input, output]. Results below `floor` are raised to it."""
    result = new_map(len(cells) - 2, cells.shape[1] - 2, len(bias))
    _convolve(table(cells), matrix.reshape(-1, len(bias)), len(matrix), bias[None], floor, table(result))
    return result


@kernel
def _halve(cells: np.ndarray, channels: int, scale: float, result: np.ndarray) -> None:
    for row in range(1, len(result) - 1):
        for column in range(1, result.shape[1] // channels - 1):
            for channel in range(0, channels, LANES):
                left = (2 * column - 1) * channels + channel
                upper = load(cells, 2 * row - 1, left) + load(cells, 2 * row - 1, left + channels)
                lower = load(cells, 2 * row, left) + load(cells, 2 * row, left + channels)
                store(result, row, column * channels + channel, (upper + lower) * scale)


@kernel
def _add_coarser(cells: np.ndarray, coarser: np.ndarray, channels: int, result: np.ndarray) -> None:
    for row in range(1, len(result) - 1):
        for column in range(1, result.shape[1] // channels - 1):
            for channel in range(0, channels, LANES):
                at, above = column * channels + channel, (column + 1) // 2 * channels + channel
                store(result, row, at, load(cells, row, at) + load(coarser, (row + 1) // 2, above))


@kernel
def _convolve(
    cells: np.ndarray, matrix: np.ndarray, taps: int, bias: np.ndarray, floor: float, result: np.ndarray
) -> None:
    """Four cells at a time, which fills the processor's registers. At a row's end, one is done more than once."""
    width, span = matrix.shape[1], len(matrix) // taps
    channels, last, reach = span // taps, result.shape[1] // width - 2, taps // 2
    for row in range(1, len(result) - 1):
        for first in range(1, last + 1, 4):
            second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            for at in range(0, width, LANES):
                a = b = c = d = load(bias, 0, at)
                for down in range(taps):
                    line, weights = cells[row + down - reach], matrix[down * span :]
                    p, q = line[(first - reach) * channels :], line[(second - reach) * channels :]
                    r, s = line[(third - reach) * channels :], line[(fourth - reach) * channels :]
                    for index in range(span):
                        w = load(weights, index, at)
                        a, b, c, d = a + w * p[index], b + w * q[index], c + w * r[index], d + w * s[index]
                for column, value in ((first, a), (second, b), (third, c), (fourth, d)):
                    store(result, row, column * width + at, maximum(value, floor))
