"""Turns recovered motion into what a stand-in can say: one vector for each 8x8 block, all to the same reference."""

import numpy as np

from conceal.jit import kernel

MOTION = np.dtype([("mv", np.int16, (2,)), ("abs_mvd", np.int16, (2,))])
_LIMITS_QPEL = (8191, 2047)  # Table A-1


@kernel
def scale_motion(
    vectors_qpel: np.ndarray, distances: np.ndarray, distance: int, first_row: int, end_row: int, motion: np.ndarray
) -> None:
    """Fill these rows of 8x8 blocks from each one's outer corner, which is what direct prediction reads (8.4.1.2.1)."""
    for y in range(first_row, end_row):
        for x in range(motion.shape[1]):
            row, column = 2 * y + (y & 1), 2 * x + (x & 1)
            first, second = distances[0, row, column], distances[1, row, column]
            slot = 1 if second and (not first or abs(second - distance) < abs(first - distance)) else 0
            own = distances[slot, row, column]
            for axis in range(2):
                scaled = np.rint(vectors_qpel[slot, row, column, axis] * distance / own) if own else 0.0
                motion[y, x].mv[axis] = min(max(scaled, -_LIMITS_QPEL[axis]), _LIMITS_QPEL[axis])
