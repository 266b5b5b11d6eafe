"""Gradient descent with Adam (Kingma and Ba), for a model that is a dictionary of arrays."""

from collections.abc import Callable

import numpy as np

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
