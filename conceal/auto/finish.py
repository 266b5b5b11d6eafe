"""From the canvas to the picture."""

import numpy as np

from conceal.auto.blend import MARGIN
from conceal.jit import kernel
from conceal.kernels.lanes import load
from conceal.kernels.planes import write
from conceal.picture import MACROBLOCK


@kernel
def commit(planes: np.ndarray, lost: np.ndarray, canvas: np.ndarray) -> None:
    """Copy the canvas into the lost macroblocks of `planes[0]`."""
    plane = planes[0]
    height, width = MACROBLOCK >> plane.shift_y, MACROBLOCK >> plane.shift_x
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            for y in range(row * height, (row + 1) * height if lost[row, column] else 0):
                write(plane, y, column * width, load(canvas, MARGIN + y, MARGIN + column * width), width)
