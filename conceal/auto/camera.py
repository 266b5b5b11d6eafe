"""Global (camera) motion estimation: a robust affine fit to a motion field, or to the difference between two."""

from typing import Any

import numpy as np

from conceal.auto.flow import length
from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import X, Y

# A vector is `terms[axis] . (1, u, v)`, where u and v are a cell's position as a share of the picture's width.
AFFINE = np.dtype([("terms", np.float64, (2, 3)), ("error", np.float64), ("still", np.float64)])
_ONE, _U, _V = range(3)
Affine = Any  # one record

_SAMPLES = 300
_TOLERANCES = (64.0, 4.0, 2.0, 1.0, 0.5, 0.5)  # samples, for each round of reweighting
_STIFFNESS = 0.004  # keeps a thin band of cells from deciding a slope across it
_STILL = 0.1
_ERROR_CAP = 8.0


@inline
def evaluate(affine: Affine, field: np.ndarray, row: int, column: int) -> tuple[float, float]:
    u, v, x, y = column / field.shape[1], row / field.shape[1], affine.terms[X], affine.terms[Y]
    return x[_ONE] + x[_U] * u + x[_V] * v, y[_ONE] + y[_U] * u + y[_V] * v


def vectors(affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """What `evaluate` gives in each cell of a field, as float32 [row, column, (x, y)]."""
    terms = affine["terms"][0].astype(np.float32)
    down, across = (np.arange(side, dtype=np.float32)[:, None] / shape[1] for side in shape)
    return (terms[:, _ONE] + terms[:, _U] * across) + (terms[:, _V] * down)[:, None]


def fit(field: np.ndarray, base: np.ndarray | None, affine: np.ndarray) -> None:
    """Fit `field`, less `base`, where it is trusted. `affine` is a zeroed array of one AFFINE record."""
    points = np.empty((5, 2 * _SAMPLES))
    _fit(field, field if base is None else base, float(base is not None), points, affine)


@kernel
def _fit(field: np.ndarray, base: np.ndarray, base_share: float, points: np.ndarray, result: np.ndarray) -> None:
    affine = result[0]
    u, v, x, y, weights = points[0], points[1], points[2], points[3], points[4]
    known = 0
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            known += field[row, column].trust > 0
    count, skipped, stride = 0, 0, known // _SAMPLES | 1
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            flow, other = field[row, column], base[row, column]
            skipped += flow.trust > 0
            if skipped == stride and count < len(u):
                u[count], v[count] = column / field.shape[1], row / field.shape[1]
                x[count], y[count] = flow.x - base_share * other.x, flow.y - base_share * other.y
                count, skipped = count + 1, 0
    for i in range(count):
        affine.still += (abs(x[i]) + abs(y[i]) < _STILL) / count
    for tolerance in _TOLERANCES:
        terms, affine.error = affine.terms, 0.0
        for i in range(count):
            miss_x = x[i] - terms[X, _ONE] - terms[X, _U] * u[i] - terms[X, _V] * v[i]
            miss = length(miss_x, y[i] - terms[Y, _ONE] - terms[Y, _U] * u[i] - terms[Y, _V] * v[i])
            weights[i] = 1 / (1 + (miss / tolerance) ** 2) ** 2
            affine.error += min(miss, _ERROR_CAP) / count
        for axis in range(2 if count else 0):
            _regress(u, v, x if axis == X else y, weights, count, terms[axis])


@inner
def _regress(u: np.ndarray, v: np.ndarray, z: np.ndarray, weights: np.ndarray, count: int, terms: np.ndarray) -> None:
    """Weighted least squares of z on (1, u, v)."""
    total = su = sv = sz = uu = uv = vv = uz = vz = 0.0
    for i in range(count):
        w, wu, wv = weights[i], weights[i] * u[i], weights[i] * v[i]
        total, su, sv, sz = total + w, su + wu, sv + wv, sz + w * z[i]
        uu, uv, vv, uz, vz = uu + wu * u[i], uv + wu * v[i], vv + wv * v[i], uz + wu * z[i], vz + wv * z[i]
    su, sv, sz = su / total, sv / total, sz / total
    uu, uv, vv = uu / total - su * su + _STIFFNESS, uv / total - su * sv, vv / total - sv * sv + _STIFFNESS
    uz, vz, determinant = uz / total - su * sz, vz / total - sv * sz, uu * vv - uv * uv
    terms[_U], terms[_V] = (uz * vv - vz * uv) / determinant, (vz * uu - uz * uv) / determinant
    terms[_ONE] = sz - terms[_U] * su - terms[_V] * sv
