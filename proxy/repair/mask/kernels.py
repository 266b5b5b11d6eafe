"""Taint on its ways from block to block. Maps are float32 [4x4 block row, column]."""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline
from conceal.picture import INTRA_DC, INTRA_PLANE, NOT_INTRA

_BLOCK_QPEL = 16
_VERTICAL, _HORIZONTAL, _DOWN_LEFT, _VERTICAL_LEFT, _HORIZONTAL_UP = 0, 1, 3, 7, 8


@inline
def _at(taint: np.ndarray, row: int, column: int) -> float:
    """Outside the picture, the edge repeats."""
    return taint[min(max(row, 0), taint.shape[0] - 1), min(max(column, 0), taint.shape[1] - 1)]


@kernel
def trust_reference(
    taint: np.ndarray, reference: np.ndarray, distance: int, vectors_qpel: np.ndarray, distances: np.ndarray
) -> None:
    """Take from `taint` the share of each block's prediction that comes from sound parts of this reference."""
    for row in range(taint.shape[0]):
        for column in range(taint.shape[1]):
            for slot in range(2):
                if distances[slot, row, column] != distance:
                    continue
                x, y = vectors_qpel[slot, row, column, 0], vectors_qpel[slot, row, column, 1]
                left, right_share = column + x // _BLOCK_QPEL, x % _BLOCK_QPEL / _BLOCK_QPEL
                top, lower_share = row + y // _BLOCK_QPEL, y % _BLOCK_QPEL / _BLOCK_QPEL
                inherited = 0.0
                for step in range(4):
                    down, across = step >> 1, step & 1
                    share = (lower_share if down else 1 - lower_share) * (right_share if across else 1 - right_share)
                    inherited += share * _at(reference, top + down, left + across)
                taint[row, column] -= (1 - inherited) * (0.5 if distances[1 - slot, row, column] else 1.0)


@inline
def _neighbour(taint: np.ndarray, slices: np.ndarray, here: int, row: int, column: int) -> float:
    inside = 0 <= row < taint.shape[0] and 0 <= column < taint.shape[1]
    return taint[row, column] if inside and slices[row >> 2, column >> 2] == here else 0.0


@inline
def _intra_block(taint: np.ndarray, slices: np.ndarray, mode: int, row: int, column: int, from_below: bool) -> float:
    here = slices[row >> 2, column >> 2]
    left, above = _neighbour(taint, slices, here, row, column - 1), _neighbour(taint, slices, here, row - 1, column)
    if mode == _VERTICAL or mode == _HORIZONTAL or mode == INTRA_DC:
        return above if mode == _VERTICAL else left if mode == _HORIZONTAL else (left + above) / 2
    most = max(left, above, _neighbour(taint, slices, here, row - 1, column - 1))
    upwards = mode == _DOWN_LEFT or mode == _VERTICAL_LEFT or (from_below and mode == INTRA_PLANE)
    if upwards and (from_below or row & 3 == 0 or column & 3 < 3):
        most = max(most, _neighbour(taint, slices, here, row - 1, column + 1))
    downwards = mode == _HORIZONTAL_UP or (from_below and (mode == _DOWN_LEFT or mode == INTRA_PLANE))
    if downwards and (from_below or row & 3 < 3):
        most = max(most, _neighbour(taint, slices, here, row + 1, column - 1))
    return most


@kernel
def predict_intra(taint: np.ndarray, modes: np.ndarray, slices: np.ndarray, from_below: bool, spill: float) -> None:
    """Intra blocks inherit along their direction.

    The maps have neither block sizes nor chroma modes, so each also gets `spill` of its macroblock's worse edge.
    """
    for mb_row in range(slices.shape[0]):
        for mb_column in range(slices.shape[1]):
            top, left, here = 4 * mb_row, 4 * mb_column, slices[mb_row, mb_column]
            above = beside = 0.0
            for step in range(4):
                above += _neighbour(taint, slices, here, top - 1, left + step) / 4
                beside += _neighbour(taint, slices, here, top + step, left - 1) / 4
            for block in range(16):
                row, column = top + (block >> 2), left + (block & 3)
                if modes[row, column] != NOT_INTRA:
                    inherited = _intra_block(taint, slices, modes[row, column], row, column, from_below)
                    taint[row, column] = max(taint[row, column], inherited, spill * max(above, beside))


@kernel
def leak(taint: np.ndarray, share: float, result: np.ndarray) -> None:
    """Each block has at least this share of the taint beside it."""
    for row in range(taint.shape[0]):
        for column in range(taint.shape[1]):
            upright = max(_at(taint, row - 1, column), _at(taint, row + 1, column))
            sideways = max(_at(taint, row, column - 1), _at(taint, row, column + 1))
            result[row, column] = max(taint[row, column], share * max(upright, sideways))
