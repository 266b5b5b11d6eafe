"""Lagrange interpolation of 4x4 vectors across the hole, along rows and along columns.

Source: Zheng and Chau 2003, as a baseline in Jeong and Hong 2005.

A cubic runs through the two vectors on each side. Where both directions have one, they are averaged.
"""

import numpy as np

from conceal.motion import Motion
from conceal.picture import BLOCKS_PER_MACROBLOCK

_SIZE = BLOCKS_PER_MACROBLOCK
_NODES = np.array([-2, -1, _SIZE, _SIZE + 1])  # in blocks from the macroblock's first
# [lost block, node]: the Lagrange basis polynomials
_BASIS = np.array(
    [
        [np.prod([(place - other) / (node - other) for other in _NODES if other != node]) for node in _NODES]
        for place in range(_SIZE)
    ]
)
_ONE_SIDED = 1e-6  # the weight of a line that has only one end: it counts only where no line has both


def recover(motion: Motion) -> None:
    turned = motion.vectors_qpel.swapaxes(0, 1), motion.known.T
    for row, column in motion.lost_macroblocks():
        vertical, vertical_weights = _interpolate_columns(motion.vectors_qpel, motion.known, row, column)
        horizontal, horizontal_weights = (part.swapaxes(0, 1) for part in _interpolate_columns(*turned, column, row))
        total = vertical * vertical_weights + horizontal * horizontal_weights
        motion.assign(row, column, total / np.maximum(vertical_weights + horizontal_weights, _ONE_SIDED))


def _interpolate_columns(
    vectors: np.ndarray, known: np.ndarray, row: int, column: int
) -> tuple[np.ndarray, np.ndarray]:
    """Vectors [4, 4, 2] and weights [1, 4, 1]. A column with one end repeats the vector that touches the hole."""
    rows, columns = row * _SIZE + _NODES, slice(column * _SIZE, (column + 1) * _SIZE)
    inside = (rows >= 0) & (rows < len(known))
    nodes = vectors[rows * inside, columns]
    usable = (known[rows * inside, columns] & inside[:, None])[..., None]
    _, before, after, _ = usable
    whole = usable.all(axis=0)
    nearest = (nodes[1] * before + nodes[2] * after) / np.where(before & after, 2, 1)
    weights = np.where(whole, 1, _ONE_SIDED * (before | after))
    return np.where(whole, np.einsum("pn,nca->pca", _BASIS, nodes), nearest), weights[None]
