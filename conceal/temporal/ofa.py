"""Optical flow: the mean Horn-Schunck flow of the macroblocks above and below the hole.

Source: Suh 2006, IV.2.3.

The flow is found in a region 32 samples deep along each run of lost macroblocks. It is taken from the damaged
picture to its reference, so it is a motion vector as it stands.
"""

from itertools import groupby

import numpy as np

from conceal.jit import kernel
from conceal.motion import QUARTERS, Motion
from conceal.picture import MACROBLOCK
from conceal.temporal.avg import average, vertical_vectors

READS_SAMPLES = True
REGION_MACROBLOCKS = 2
ITERATIONS = 32
ALPHA_SQUARED = 25.0  # for 8-bit samples


def recover(motion: Motion) -> None:
    for row in np.flatnonzero(motion.lost.any(axis=1)).tolist():
        sides = [_mean_flows(motion, row, down) for down in (-1, 1)]
        for column in np.flatnonzero(motion.lost[row]).tolist():
            flows = [side[column] for side in sides if column in side]
            motion.assign(row, column, average(flows or vertical_vectors(motion, row, column)))


def _mean_flows(motion: Motion, row: int, down: int) -> dict[int, np.ndarray]:
    """By column: the mean flow in quarter samples of each received macroblock above (-1) or below (1) a lost one."""

    def depth(column: int) -> int:
        count = 0
        while motion.lost[row, column] and count < REGION_MACROBLOCKS:
            if not motion.is_received(row + (count + 1) * down, column):
                break
            count += 1
        return count

    means: dict[int, np.ndarray] = {}
    for count, run in groupby(range(motion.lost.shape[1]), depth):
        if count:
            columns = list(run)
            top = (row + 1 if down > 0 else row - count) * MACROBLOCK
            region = np.s_[top : top + count * MACROBLOCK, columns[0] * MACROBLOCK : (columns[-1] + 1) * MACROBLOCK]
            alpha_squared = ALPHA_SQUARED * 4.0 ** (motion.bit_depth - 8)
            flow = horn_schunck(motion.samples[region], motion.reference[region], alpha_squared)
            touching = flow[:, :MACROBLOCK] if down > 0 else flow[:, -MACROBLOCK:]
            blocks = touching.reshape(2, MACROBLOCK, len(columns), MACROBLOCK).mean(axis=(1, 3))
            means.update(zip(columns, QUARTERS * blocks.T, strict=True))
    return means


def horn_schunck(
    first: np.ndarray, second: np.ndarray, alpha_squared: float, iterations: int = ITERATIONS
) -> np.ndarray:
    """The flow [(u, v), y, x] from one picture to another, in samples."""
    cube = np.pad(np.stack([first, second]).astype(np.float32), ((0, 0), (0, 1), (0, 1)), mode="edge")
    # Each derivative is the mean of the four differences along its axis, in a cube of eight samples.
    both, change = cube[0] + cube[1], cube[1] - cube[0]
    across, along = np.diff(both, axis=1), np.diff(both, axis=0)
    e_x, e_y = (across[:-1] + across[1:]) / 4, (along[:, :-1] + along[:, 1:]) / 4
    e_t = (change[:-1, :-1] + change[:-1, 1:] + change[1:, :-1] + change[1:, 1:]) / 4
    flows = np.zeros((2, 2, first.shape[0] + 2, first.shape[1] + 2), np.float32)  # this and the next, with a rim
    for iteration in range(iterations):
        _iterate(e_x, e_y, e_t, float(alpha_squared), flows[iteration % 2], flows[1 - iteration % 2])
    return flows[iterations % 2, :, 1:-1, 1:-1]


@kernel
def _iterate(
    e_x: np.ndarray, e_y: np.ndarray, e_t: np.ndarray, alpha_squared: float, old: np.ndarray, new: np.ndarray
) -> None:
    height, width = e_x.shape
    for axis in range(2):
        flow = old[axis]
        for y in range(1, height + 1):
            flow[y, 0], flow[y, width + 1] = flow[y, 1], flow[y, width]
        for x in range(width + 2):
            flow[0, x], flow[height + 1, x] = flow[1, x], flow[height, x]
        for y in range(height):
            for x in range(width):
                sides = flow[y, x + 1] + flow[y + 2, x + 1] + flow[y + 1, x] + flow[y + 1, x + 2]
                corners = flow[y, x] + flow[y, x + 2] + flow[y + 2, x] + flow[y + 2, x + 2]
                new[axis, y + 1, x + 1] = (2 * sides + corners) * (1 / 12)  # the local average
    for y in range(height):
        for x in range(width):
            u, v, dx, dy = new[0, y + 1, x + 1], new[1, y + 1, x + 1], e_x[y, x], e_y[y, x]
            error = (dx * u + dy * v + e_t[y, x]) / (alpha_squared + dx * dx + dy * dy)
            new[0, y + 1, x + 1], new[1, y + 1, x + 1] = u - dx * error, v - dy * error  # (3)
