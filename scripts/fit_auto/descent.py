"""Gradient descent with Adam (Kingma and Ba), for a model that is a dictionary of arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from conceal.auto.network import LAYERS

Model = dict[str, np.ndarray]
_MOMENTUM, _SMOOTHING = 0.9, 0.99


def random_matrix(inputs: int, outputs: int, rng: np.random.Generator, gain: float = 1.0) -> np.ndarray:
    return rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)


def descend(model: Model, gradient: Callable[[Model], Model], steps: int, rate: float, decay: float) -> None:
    """`gradient` draws its own batch. Large gradients are cut back, since a few holes have most of the error."""
    means = {name: np.zeros_like(value) for name, value in model.items()}
    squares = {name: np.zeros_like(value) for name, value in model.items()}
    usual = 0.0
    for step in range(1, steps + 1):
        slopes = gradient(model)
        norm = float(np.sqrt(sum(np.square(slope).sum() for slope in slopes.values()))) + 1e-20
        kept = min(norm, 2 * usual or norm)
        usual += (kept - usual) * max(1 / step, 0.02)
        pace = rate * min(step / 50, 1 - step / (steps + 1))
        for name, slope in slopes.items():
            slope = slope * (kept / norm / usual)
            means[name] += (1 - _MOMENTUM) * (slope - means[name])
            squares[name] += (1 - _SMOOTHING) * (slope * slope - squares[name])
            scale = np.sqrt(squares[name] / (1 - _SMOOTHING**step)) + 1e-6
            model[name] -= pace * (means[name] / scale + decay * model[name])


def new_network(name: str, widths: Sequence[int], rng: np.random.Generator) -> Model:
    """One for `network.regress`, whose outputs are all near 0.05."""
    model = {}
    for layer in range(LAYERS):
        model[f"{name}{layer}"] = random_matrix(
            widths[layer], widths[layer + 1], rng, 1 if layer < LAYERS - 1 else 0.02
        )
        model[f"{name}{layer}_bias"] = np.full(widths[layer + 1], 0.05, np.float32)
    return model


def activations(model: Model, name: str, inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs, each hidden layer, and the outputs, as [example, unit]."""
    layers = [inputs]
    for layer in range(LAYERS):
        sums = layers[-1] @ model[f"{name}{layer}"] + model[f"{name}{layer}_bias"]
        layers.append(np.maximum(sums, 0) if layer < LAYERS - 1 else sums)
    return layers


def back_propagate(model: Model, name: str, layers: list[np.ndarray], slope: np.ndarray) -> Model:
    """The gradient, given the loss's `slope` by each output."""
    gradient = {}
    for layer in reversed(range(LAYERS)):
        gradient[f"{name}{layer}"], gradient[f"{name}{layer}_bias"] = layers[layer].T @ slope, slope.sum(axis=0)
        if layer:
            slope = (slope @ model[f"{name}{layer}"].T) * (layers[layer] > 0)
    return gradient


def by_example(batches: np.ndarray) -> np.ndarray:
    """A kernel's [batch, unit, lane] as [example, unit]."""
    return batches.transpose(0, 2, 1).reshape(-1, batches.shape[1])
