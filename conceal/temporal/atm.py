"""Alpha-trimmed mean of five causal 4x4 vectors, from mean to median as they disagree.

Source: Jeong and Hong 2005, "Sequential Motion Vector Error Concealment Algorithm for H.264 Video Coding".

Blocks are recovered in H.264's coding order, each from blocks coded before it, recovered ones included.
The window runs around the block (*); an entry with no vector takes that of the nearest index.

    2 3 4
    1 *
    0
"""

import numpy as np

from conceal.jit import kernel
from conceal.motion import Motion
from conceal.parts import inline, inner
from conceal.picture import BLOCKS_PER_MACROBLOCK, X, Y

N = 5  # vectors in the window
M = N // 2  # the greatest alpha, which makes the filter a mean; 0 makes it a median
ADAPTIVE = -1  # in place of a fixed alpha
THRESHOLDS_QPEL2 = (3.1, 2.4)  # Tx and Ty
_WINDOW = ((1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))  # (down, right) from the block


def recover(motion: Motion) -> None:
    filter_in_order(motion, ADAPTIVE)


def filter_in_order(motion: Motion, alpha: int) -> None:
    _filter(motion.vectors_qpel, motion.known, motion.lost, alpha, np.empty((2, N), np.int64))


@kernel
def _filter(vectors: np.ndarray, known: np.ndarray, lost: np.ndarray, alpha: int, windows: np.ndarray) -> None:
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            for index in range(BLOCKS_PER_MACROBLOCK**2 if lost[row, column] else 0):
                # H.264 6.4.3: 8x8 quadrants in raster order, and the same within each.
                y = row * BLOCKS_PER_MACROBLOCK + (index >> 2 & 2) + (index >> 1 & 1)
                x = column * BLOCKS_PER_MACROBLOCK + (index >> 1 & 2) + (index & 1)
                if _fill_windows(vectors, known, y, x, windows):
                    for axis in range(2):
                        vectors[y, x, axis] = _trimmed_mean(windows[axis], alpha, THRESHOLDS_QPEL2[axis])
                known[y, x] = True


@inline
def _is_usable(known: np.ndarray, y: int, x: int, index: int) -> bool:
    """Whether a window entry has a vector and precedes the block. Later blocks of its macroblock are not known yet."""
    down, right = _WINDOW[index]
    if not (0 <= y + down < known.shape[0] and 0 <= x + right < known.shape[1]):
        return False
    rows_on = (y + down) // BLOCKS_PER_MACROBLOCK - y // BLOCKS_PER_MACROBLOCK
    columns_on = (x + right) // BLOCKS_PER_MACROBLOCK - x // BLOCKS_PER_MACROBLOCK
    return known[y + down, x + right] and (rows_on < 0 or (rows_on == 0 and columns_on <= 0))


@inner
def _fill_windows(vectors: np.ndarray, known: np.ndarray, y: int, x: int, windows: np.ndarray) -> bool:
    """Equation 3, for both components. False if no entry has a vector."""
    usable = 0
    for index in range(N):
        usable |= _is_usable(known, y, x, index) << index
    if not usable:
        return False
    for index in range(N):
        nearest, step = index, 0
        while nearest < 0 or not usable >> nearest & 1:
            step += 1
            nearest += step if step & 1 else -step  # index + 1, index - 1, index + 2, ...
        down, right = _WINDOW[nearest]
        windows[X, index], windows[Y, index] = vectors[y + down, x + right, X], vectors[y + down, x + right, Y]
    return True


@inner
def _trimmed_mean(window: np.ndarray, alpha: int, threshold: float) -> float:
    for last in range(1, N):
        for index in range(last, 0, -1):
            low, high = window[index - 1], window[index]
            window[index - 1], window[index] = min(low, high), max(low, high)
    if alpha == ADAPTIVE:
        alpha = _adapt(window, threshold)
    total = 0
    for index in range(M - alpha, M + alpha + 1):
        total += window[index]
    return np.rint(total / (2 * alpha + 1))  # (8), on the sorted values and with the divisor of (2)


@inline
def _adapt(window: np.ndarray, threshold: float) -> int:
    total, squares = 0.0, 0.0
    for index in range(N):
        total += window[index]
        squares += float(window[index]) * window[index]
    variance = squares / N - (total / N) * (total / N)  # (4)
    excess = max(variance - threshold, 0.0)  # (6)
    activity = excess / (excess + threshold)  # (5)
    return int((1 - activity) * M + 0.5)  # (7)
