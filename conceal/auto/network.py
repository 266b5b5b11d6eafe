"""The small fitted networks, and the kernel that runs one on sixteen inputs at once."""

from functools import cache
from importlib.resources import files
from itertools import zip_longest
from typing import IO

import numpy as np

from conceal.auto import site
from conceal.auto.site import REFERENCES
from conceal.drift import signs
from conceal.jit import kernel
from conceal.kernels.lanes import LANES, exponential, greatest, load, maximum, splat, store, total
from conceal.kernels.memory import aligned
from conceal.parts import inner

FORMAT_VERSION = 4
FEATURES = [f"{kind.__name__}.{name.name}" for kind in (*site.KINDS, *signs.KINDS) for name in kind]
WEIGHTS_FILE = "weights.npz"
LAYERS = 3  # of each network that `regress` runs
UNROLL = 8  # every layer's width is a multiple of this


def save(file: IO[bytes], model: dict[str, np.ndarray]) -> None:
    np.savez(file, allow_pickle=False, version=FORMAT_VERSION, features=FEATURES, **model)


def read(file: IO[bytes]) -> dict[str, np.ndarray]:
    """What `save` wrote. Raises ValueError unless it was fitted to today's features, in their order."""
    with np.load(file) as archive:
        model = dict(archive)
    if (version := model.pop("version")) != FORMAT_VERSION:
        raise ValueError(f"{WEIGHTS_FILE} has version {version}, not {FORMAT_VERSION}; reinstall")
    for fitted, used in zip_longest(model.pop("features"), FEATURES, fillvalue="nothing"):
        if fitted != used:
            raise ValueError(f"{WEIGHTS_FILE} has {fitted} in place of {used}; fit it again with scripts/fit_auto")
    return model


@cache
def stored() -> dict[str, np.ndarray]:
    """The weights that come with the package."""
    with files("conceal.auto").joinpath(WEIGHTS_FILE).open("rb") as file:
        return read(file)


@inner
def dense(matrix: np.ndarray, inputs: np.ndarray, floor: float, sums: np.ndarray) -> None:
    """Add `matrix.T @ inputs` to `sums`, and raise what is below `floor` to it."""
    for at in range(0, matrix.shape[1], UNROLL):
        a, b, c, d = load(sums, at, 0), load(sums, at + 1, 0), load(sums, at + 2, 0), load(sums, at + 3, 0)
        e, f, g, h = load(sums, at + 4, 0), load(sums, at + 5, 0), load(sums, at + 6, 0), load(sums, at + 7, 0)
        for index in range(matrix.shape[0]):
            value, row = load(inputs, index, 0), matrix[index, at:]
            a, b, c, d = a + value * row[0], b + value * row[1], c + value * row[2], d + value * row[3]
            e, f, g, h = e + value * row[4], f + value * row[5], g + value * row[6], h + value * row[7]
        for offset, value in enumerate((a, b, c, d, e, f, g, h)):
            store(sums, at + offset, 0, maximum(value, floor))


def weigh(sites: np.ndarray, references: int, model: dict[str, np.ndarray]) -> None:
    """Give each site's candidates weights that sum to 1 over the first `references`."""
    first = model["facts"], model["lanes"], model["traits"]
    scratch = aligned((3, max(model["hidden"].shape), LANES))
    _weigh(sites, references, *first, model["hidden"], model["hidden_bias"], model["scores"], scratch)


@kernel
def _weigh(
    sites: np.ndarray,
    references: int,
    facts: np.ndarray,
    lanes: np.ndarray,
    traits: np.ndarray,
    hidden: np.ndarray,
    hidden_bias: np.ndarray,
    scores: np.ndarray,
    scratch: np.ndarray,
) -> None:
    shared, first, second, floor = scratch[0], scratch[1], scratch[2], np.float64(0)
    for index in range(len(sites)):
        site = sites[index]
        for at in range(0, facts.shape[1], LANES):
            sums = splat(0)
            for fact in range(facts.shape[0]):
                sums += load(facts, fact, at) * site.facts[fact]
            store(shared, at // LANES, 0, sums)
        for unit in range(traits.shape[1]):
            store(first, unit, 0, load(lanes, unit, 0) + shared[unit // LANES, unit % LANES])
        dense(traits, site.traits, floor, first)
        for unit in range(hidden.shape[1]):
            store(second, unit, 0, splat(hidden_bias[unit]))
        dense(hidden, first, floor, second)
        near, far = splat(0), splat(0 if references == REFERENCES else -np.inf)
        for unit in range(hidden.shape[1]):
            near, far = near + load(second, unit, 0) * scores[unit, 0], far + load(second, unit, 0) * scores[unit, 1]
        peak = greatest(maximum(near, far))
        near, far = exponential(near - peak), exponential(far - peak)
        scale = 1 / total(near + far)
        store(site.weights, 0, 0, near * scale)
        store(site.weights, 1, 0, far * scale)


def regress(inputs: np.ndarray, model: dict[str, np.ndarray], name: str) -> np.ndarray:
    """The network of this name, for float32 [batch, input, lane]. The result is [batch, output, lane]."""
    for layer in range(LAYERS):
        matrix, bias = model[f"{name}{layer}"], model[f"{name}{layer}_bias"]
        outputs = aligned((len(inputs), len(bias), LANES))
        _layer(matrix, bias, inputs, 0.0 if layer < LAYERS - 1 else -np.inf, outputs)
        inputs = outputs
    return inputs


@kernel
def _layer(matrix: np.ndarray, bias: np.ndarray, inputs: np.ndarray, floor: float, outputs: np.ndarray) -> None:
    for batch in range(len(inputs)):
        for unit in range(len(bias)):
            store(outputs[batch], unit, 0, splat(bias[unit]))
        dense(matrix, inputs[batch], floor, outputs[batch])
