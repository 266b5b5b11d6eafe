"""Back-propagation through the U-Net of `conceal.drift.unet`, with its own kernels."""

import numpy as np

from conceal.drift import unet
from conceal.jit import kernel
from conceal.kernels.lanes import LANES, load, store
from scripts.fit_auto.descent import Model


def new_unet(network: str, inputs: int, rng: np.random.Generator) -> Model:
    """One whose outputs are all near their biases."""
    model, widths = {}, {unet.INPUT: inputs} | {name: layer.width for name, layer in unet.LAYERS.items()}
    for name, layer in unet.LAYERS.items():
        shape = layer.taps, layer.taps, widths[layer.source], layer.width
        deviation = (0.1 if name == unet.OUTPUT else 1.2) / np.sqrt(np.prod(shape[:-1]))
        model[f"{network}_{name}"] = rng.normal(0, deviation, shape).astype(np.float32)
        model[f"{network}_{name}_bias"] = np.full(layer.width, 0.05, np.float32)
    return model


def back_propagate(model: Model, network: str, maps: dict[str, np.ndarray], slope: np.ndarray) -> Model:
    """The gradient, given the `maps` of a run and the loss's `slope` by each output."""
    gradient, slopes = {}, {unet.OUTPUT: slope}
    for name, layer in reversed(unet.LAYERS.items()):
        slope, matrix = slopes[name], model[f"{network}_{name}"]
        if name != unet.OUTPUT:
            slope = slope * (maps[name] > 0)
        by_matrix, by_bias = np.zeros_like(matrix), np.zeros(layer.width, np.float32)
        source = unet.table(unet.input_of(layer, maps))
        _correlate(source, unet.table(slope), layer.taps, by_matrix.reshape(-1, layer.width), by_bias[None])
        gradient[f"{network}_{name}"], gradient[f"{network}_{name}_bias"] = by_matrix, by_bias
        if layer.source == unet.INPUT:
            continue
        turned = np.ascontiguousarray(matrix[::-1, ::-1].swapaxes(2, 3)) * np.float32(0.25 if layer.halves else 1)
        slope = unet.convolved(slope, turned, np.zeros(matrix.shape[2], np.float32), -np.inf)
        if layer.coarser:
            slopes[layer.coarser] = unet.halved(slope, 1.0)
        slopes[layer.source] = unet.with_coarser(slopes[layer.source], slope) if layer.halves else slope
    return gradient


@kernel
def _correlate(cells: np.ndarray, slope: np.ndarray, taps: int, matrix: np.ndarray, bias: np.ndarray) -> None:
    width, span = matrix.shape[1], len(matrix) // taps
    channels, columns, reach = span // taps, slope.shape[1] // width - 2, taps // 2
    for row in range(1, len(slope) - 1):
        for at in range(0, width, LANES):
            for column in range(1, columns + 1):
                store(bias, 0, at, load(bias, 0, at) + load(slope, row, column * width + at))
            for first in range(0, len(matrix), 4):
                line = cells[row + first // span - reach, (1 - reach) * channels + first % span :]
                a, b = load(matrix, first, at), load(matrix, first + 1, at)
                c, d = load(matrix, first + 2, at), load(matrix, first + 3, at)
                for column in range(columns):
                    w, p = load(slope, row, (column + 1) * width + at), line[np.uint64(column * channels) :]
                    a, b, c, d = a + w * p[0], b + w * p[1], c + w * p[2], d + w * p[3]
                for offset, value in enumerate((a, b, c, d)):
                    store(matrix, first + offset, at, value)
