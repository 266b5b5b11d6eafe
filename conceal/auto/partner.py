"""Intra-field interpolation, as in deinterlacing: a lost field from its partner, the frame's other field.

Interpolation between the partner's rows lacks fine vertical detail, but has the right scene. It replaces the
temporal prediction as far as the two differ by more than that detail can explain.
"""

from typing import Any

import numpy as np

from conceal.jit import kernel
from conceal.kernels.blocks import fetch, new_block
from conceal.kernels.lanes import load, splat, total
from conceal.kernels.planes import describe, read, write
from conceal.parts import inline
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, Picture, X, Y

_DETAIL = 0.25  # the interpolation's expected squared error, over that of the partner's second difference
_NOISE = 2.0 / 255**2


def interpolate_from_partner(picture: Picture, partner: Picture, predicted: bool) -> int:
    """Mix the partner into the lost macroblocks, or fill them from it if they are not `predicted` yet.

    Returns how many came mostly from the partner.
    """
    syntax = picture.syntax
    wanted = syntax.lost & ~partner.syntax.lost if partner.damaged and predicted else syntax.lost
    centres = np.s_[0, 2::BLOCKS_PER_MACROBLOCK, 2::BLOCKS_PER_MACROBLOCK]
    distances = syntax.distances[centres]
    scales = np.divide((picture.time - partner.time) / 4, distances, np.zeros(distances.shape), where=distances != 0)
    vectors = syntax.vectors_qpel[centres] * scales[..., None]
    below = 0.5 if picture.bottom_field else -0.5
    return _fill(describe([picture, partner]), np.ascontiguousarray(wanted), vectors, below, predicted, new_block())


@kernel
def _fill(
    planes: np.ndarray, wanted: np.ndarray, vectors: np.ndarray, below: float, predicted: bool, block: np.ndarray
) -> int:
    count = 0
    for row in range(wanted.shape[0]):
        for column in range(wanted.shape[1]):
            share = 1.0
            for index in range(planes.shape[1] if wanted[row, column] else 0):
                plane, partner = planes[0, index], planes[1, index]
                height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
                top, left = row * height, column * width
                y = top + below + vectors[row, column, Y] / (1 << plane.shift_y)
                fetch(partner, y, left + vectors[row, column, X] / (1 << plane.shift_x), height, block)
                if index == 0:
                    share = _share(plane, top, left, block) if predicted else 1.0
                    count += share > 0.5
                for line in range(height if share else 0):
                    mixed = read(plane, top + line, left) * (1 - share) + load(block, line, 0) * share
                    write(plane, top + line, left, mixed, width)
    return count


@inline
def _share(plane: Any, top: int, left: int, block: np.ndarray) -> float:
    apart, detail = splat(0), splat(0)
    for line in range(1, MACROBLOCK - 1):
        samples = load(block, line, 0)
        difference = samples - read(plane, top + line, left)
        curvature = 2 * samples - load(block, line - 1, 0) - load(block, line + 1, 0)
        apart, detail = apart + difference * difference, detail + curvature * curvature
    expected = _DETAIL * total(detail) + _NOISE * (MACROBLOCK * plane.peak) ** 2
    return max(1 - expected / max(total(apart), expected), 0.0)
