"""Where an interlaced frame is predicted field by field.

Interpolating between a frame's rows mixes two moments. That is harmless, and twice as fine, where they look alike.
"""

import numpy as np

from conceal.auto.grid import COLUMN, ROW
from conceal.auto.site import FIRST
from conceal.jit import kernel
from conceal.kernels.lanes import LANES, splat, total
from conceal.kernels.planes import read

_ROWS = 16
# Adjacent rows of a progressive picture differ about 0.6 times as much as rows two apart.
_COMBED = 0.75


@kernel
def mark_combed(lumas: np.ndarray, size: int, positions: np.ndarray, picks: np.ndarray) -> None:
    """Set `by_field` in the picks of each site whose heaviest pick shows a comb."""
    for index in range(len(positions)):
        heaviest = picks[index, 0]
        plane = lumas[FIRST + heaviest.reference]
        top = int((positions[index, ROW] + 0.5) * size + heaviest.y) - _ROWS // 2
        left = int((positions[index, COLUMN] + 0.5) * size + heaviest.x) - LANES // 2
        adjacent, apart = splat(0), splat(0)
        first, second = read(plane, top - 2, left), read(plane, top - 1, left)
        for y in range(top, top + _ROWS):
            third = read(plane, y, left)
            adjacent, apart = adjacent + abs(third - second), apart + abs(third - first)
            first, second = second, third
        for slot in range(picks.shape[1]):
            picks[index, slot].by_field = total(adjacent) > _COMBED * total(apart)
