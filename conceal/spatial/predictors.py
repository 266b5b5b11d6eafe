"""A blend of 17 of 33 intra predictors, chosen by the neighbours' modes and ranked on the received border.

Source: built on Lim, Lee, Kim, Pak and Lee 2013, "Intra Prediction Algorithm Using Adaptive Modes".

The paper changes the encoder; this is its predictors' use in a receiver. The hole is first filled by weighted
average, so that every edge has values. Each macroblock is then predicted from above and left, and again, with
the picture turned by half a circle, from below and right. A candidate is scored by predicting a larger block,
which takes in a ring of received samples. DC stands for the weighted average, which chroma keeps.
"""

import numpy as np

from conceal.canvas import Canvas
from conceal.intra_prediction import (
    CANDIDATES,
    FIRST_PART,
    STANDARD_MODES,
    candidate_list,
    distance,
    predict,
    taps,
)
from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import BLOCKS_PER_MACROBLOCK, INTRA_DC, MACROBLOCK
from conceal.spatial import weighted

RING = 2  # samples of border on each side
SHARPNESS = 2.5  # a candidate's weight falls with this power of its mean squared error
NOISE = 4.0  # added to each mean squared error, in 8-bit levels squared
DC_DISTANCE = 2.0  # the weighted average counts like a prediction from this far away
_SCORED = MACROBLOCK + 2 * RING

_WORK = np.dtype(
    [
        ("edge", np.int64, (3 * _SCORED + 1,)),
        ("errors", np.float64, (CANDIDATES.shape[1],)),
        ("candidates", np.int64, (CANDIDATES.shape[1],)),
        ("bit_depth", np.int64),
    ]
)
_SCORING_TAPS, _PAINTING_TAPS = taps(_SCORED), taps(MACROBLOCK)


def paint(canvas: Canvas) -> None:
    weighted.paint(canvas)
    luma = canvas.planes[0]
    work = np.zeros(1, _WORK)
    work["bit_depth"] = canvas.bit_depth
    sums = []
    for turn in (np.s_[:, :], np.s_[::-1, ::-1]):
        totals, weights = np.zeros((2, int(canvas.lost.sum()), MACROBLOCK, MACROBLOCK))
        maps = luma[turn].copy(), canvas.lost[turn].copy(), canvas.intra_modes[turn].copy()
        _predict_all(*maps, work[0], totals, weights)
        sums.append(np.stack([totals, weights]))
    totals, weights = sums[0] + sums[1][:, ::-1, ::-1, ::-1]
    blocks = luma.reshape(len(canvas.lost), MACROBLOCK, -1, MACROBLOCK).swapaxes(1, 2)
    blocks[canvas.lost] = np.rint(totals / weights)


@kernel
def _predict_all(
    luma: np.ndarray, lost: np.ndarray, modes: np.ndarray, work: np.void, totals: np.ndarray, weights: np.ndarray
) -> None:
    """Weighted sums of the candidates, for each lost macroblock in raster order. Its best mode goes into `modes`."""
    index = 0
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            if not lost[row, column]:
                continue
            y, x = row * BLOCKS_PER_MACROBLOCK, column * BLOCKS_PER_MACROBLOCK
            chosen = candidate_list(_mode_at(modes, y + 1, x - 1), _mode_at(modes, y - 1, x + 1))
            best = _score(luma, lost, row * MACROBLOCK - RING, column * MACROBLOCK - RING, chosen, work)
            modes[y + 1, x + 3] = modes[y + 3, x + 1] = FIRST_PART[best]
            _blend(luma, row * MACROBLOCK, column * MACROBLOCK, work, totals[index], weights[index])
            index += 1


@inline
def _mode_at(modes: np.ndarray, y: int, x: int) -> int:
    return modes[y, x] if y >= 0 and x >= 0 and 0 <= modes[y, x] < STANDARD_MODES else INTRA_DC


@inner
def _load_edge(luma: np.ndarray, top: int, left: int, size: int, edge: np.ndarray) -> int:
    """Returns the mean of the samples left of and above the block."""
    total = 0
    for place in range(-size, 2 * size + 1):
        y, x = top - 1 - min(place, 0), left - 1 + max(place, 0)
        edge[place + size] = luma[min(max(y, 0), luma.shape[0] - 1), min(max(x, 0), luma.shape[1] - 1)]
        total += edge[place + size] if place <= size else 0
    return (total + size) // (2 * size + 1)


@inner
def _score(luma: np.ndarray, lost: np.ndarray, top: int, left: int, chosen: int, work: np.void) -> int:
    """Set each candidate's mean squared error on the received part of the ring, and return the best mode."""
    dc = _load_edge(luma, top, left, _SCORED, work["edge"])
    errors, candidates = work["errors"], work["candidates"]
    for index in range(len(errors)):
        errors[index], candidates[index] = 0, CANDIDATES[chosen, index]
    count = 0
    for y in range(max(top, 0), min(top + _SCORED, luma.shape[0])):
        for x in range(max(left, 0), min(left + _SCORED, luma.shape[1])):
            if lost[y // MACROBLOCK, x // MACROBLOCK]:
                continue
            count += 1
            for index in range(len(errors)):
                value = predict(
                    work["edge"], _SCORING_TAPS, dc, work["bit_depth"], candidates[index], y - top, x - left
                )
                errors[index] += (value - luma[y, x]) ** 2
    best = len(errors) - 1  # DC, which stands alone where nothing of the ring was received
    for index in range(len(errors) - 1, -1, -1):
        if count:
            errors[index] = errors[index] / count * (1 << 16) / (1 << 2 * work["bit_depth"]) + NOISE
        else:
            errors[index] = NOISE if index == best else np.inf
        if errors[index] < errors[best]:
            best = index
    return candidates[best]


@inner
def _blend(luma: np.ndarray, top: int, left: int, work: np.void, totals: np.ndarray, weights: np.ndarray) -> None:
    _load_edge(luma, top, left, MACROBLOCK, work["edge"])
    for index in range(len(work["errors"])):
        mode, trust = work["candidates"][index], work["errors"][index] ** -SHARPNESS
        for y in range(MACROBLOCK):
            for x in range(MACROBLOCK):
                average = luma[top + y, left + x]
                weight = trust / (DC_DISTANCE if mode == INTRA_DC else distance(FIRST_PART[mode], y, x))
                totals[y, x] += weight * predict(work["edge"], _PAINTING_TAPS, average, work["bit_depth"], mode, y, x)
                weights[y, x] += weight
