"""Follows the error as the decoder spreads it: along the coded vectors, and from neighbours into intra macroblocks."""

from collections.abc import Sequence

import numpy as np

from conceal.auto.flow import limit
from conceal.drift.signs import HINTS, Hint
from conceal.drift.state import doubt_of
from conceal.jit import kernel
from conceal.kernels.predict import closest
from conceal.parts import inner
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, NOT_INTRA, Picture, X, Y

UNKNOWN = 100.0  # what a hole adds, until its repair says better
_VERTICAL, _HORIZONTAL = 0, 1  # intra modes


def inherit(
    picture: Picture, neighbours: Sequence[Picture], gap: int, motion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each macroblock's doubt, and its hints as far as the syntax gives them. Fills the FLOW field `motion`."""
    syntax = picture.syntax
    shape = syntax.lost.shape
    doubt, hints = np.zeros(shape, np.float32), np.zeros((*shape, HINTS), np.float32)
    gaps = np.array([picture.time - other.time for other in neighbours], np.int64)
    doubts = np.stack([doubt_of(other) for other in neighbours])
    vectors_qpel, distances, modes = map(
        np.ascontiguousarray, (syntax.vectors_qpel, syntax.distances, syntax.intra_modes)
    )
    _along_vectors(vectors_qpel, distances, modes, gaps, doubts, gap, doubt, motion, hints)
    _into_intra(np.ascontiguousarray(syntax.lost), picture.intra_spreads, doubt, hints)
    return doubt, hints


def after_repair(picture: Picture, references: Sequence[Picture], added: np.ndarray) -> None:
    """The hole inherits from the first reference along the recovered vectors, and has errors of its own."""
    if (drift := picture.drift) is None:
        return
    syntax, step, gap = picture.syntax, BLOCKS_PER_MACROBLOCK, picture.time - references[0].time
    vectors = syntax.vectors_qpel[0, 1::step, 1::step] * np.float32(0.25)
    inherited = displaced(doubt_of(references[0]), vectors)
    drift.doubt[syntax.lost] = inherited[syntax.lost] + added[: np.count_nonzero(syntax.lost)]
    np.copyto(drift.motion, vectors * np.float32(drift.gap / gap), where=syntax.lost[..., None])


@inner
def sample(values: np.ndarray, row: int, column: int, down: float, right: float) -> float:
    """A map's value for a macroblock that is displaced by so many samples."""
    y = min(max(row + down / MACROBLOCK, 0), values.shape[0] - 1)
    x = min(max(column + right / MACROBLOCK, 0), values.shape[1] - 1)
    top, left = int(y), int(x)
    bottom, far = min(top + 1, values.shape[0] - 1), min(left + 1, values.shape[1] - 1)
    upper = values[top, left] + (values[top, far] - values[top, left]) * (x - left)
    lower = values[bottom, left] + (values[bottom, far] - values[bottom, left]) * (x - left)
    return max(upper + (lower - upper) * (y - top), 0)  # whatever the rounding


def displaced(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A map's values at the places to which the `vectors` point."""
    result = np.empty(values.shape, np.float32)
    _displace(np.ascontiguousarray(values, np.float32), vectors, result)
    return result


@kernel
def _displace(values: np.ndarray, vectors: np.ndarray, result: np.ndarray) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            result[row, column] = sample(values, row, column, vectors[row, column, Y], vectors[row, column, X])


@kernel
def _along_vectors(
    vectors_qpel: np.ndarray,
    distances: np.ndarray,
    intra_modes: np.ndarray,
    gaps: np.ndarray,
    doubts: np.ndarray,
    gap: int,
    doubt: np.ndarray,
    motion: np.ndarray,
    hints: np.ndarray,
) -> None:
    for row in range(doubt.shape[0]):
        for column in range(doubt.shape[1]):
            flow, own = motion[row, column], hints[row, column]
            count, sums, inherited, last = 0, 0.0, 0.0, (0, 0, 0)
            for quarter in range(4):
                y, x = row * BLOCKS_PER_MACROBLOCK + quarter // 2 * 2, column * BLOCKS_PER_MACROBLOCK + quarter % 2 * 2
                mode = intra_modes[y, x]
                if mode != NOT_INTRA:
                    own[Hint.INTRA.value] += 0.25
                    own[Hint.VERTICAL.value] += 0.25 * (mode == _VERTICAL)
                    own[Hint.HORIZONTAL.value] += 0.25 * (mode == _HORIZONTAL)
                for slot in range(2):
                    distance = int(distances[slot, y, x])
                    if not distance:
                        continue
                    across, along = int(vectors_qpel[slot, y, x, X]), int(vectors_qpel[slot, y, x, Y])
                    if (distance, across, along) != last:
                        last = distance, across, along
                        inherited = sample(doubts[closest(gaps, distance)], row, column, along / 4, across / 4)
                        moved_x, moved_y = limit(across * gap / (4 * distance)), limit(along * gap / (4 * distance))
                        if count:
                            flow.spread = max(flow.spread, abs(moved_x - flow.x) + abs(moved_y - flow.y))
                        else:
                            flow.x, flow.y, flow.trust = moved_x, moved_y, 1
                    count, sums = count + 1, sums + inherited
            doubt[row, column], own[Hint.SPREAD.value] = sums / max(count, 1), flow.spread


@kernel
def _into_intra(lost: np.ndarray, spreads: bool, doubt: np.ndarray, hints: np.ndarray) -> None:
    """A received macroblock never predicts from a lost one of its own picture, as that is in another slice."""
    rows, columns = lost.shape
    for row in range(rows):
        for column in range(columns):
            own, up, left = hints[row, column], max(row - 1, 0), max(column - 1, 0)
            intra = own[Hint.INTRA.value]
            if intra and not lost[row, column]:
                above_share = (intra + 0.8 * (own[Hint.VERTICAL.value] - own[Hint.HORIZONTAL.value])) / 2
                from_above = above_share * (row > 0 and not lost[up, column])
                from_left = (intra - above_share) * (column > 0 and not lost[row, left])
                spread = from_above * doubt[up, column] + from_left * doubt[row, left]
                doubt[row, column] *= 1 - intra
                doubt[row, column] += spreads * intra * spread / max(from_above + from_left, 1e-6)
