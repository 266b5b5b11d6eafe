"""Shows whether libavcodec wrote every macroblock, without reading any slice.

It says nothing of blocks that no slice covers: they keep what its buffer held. A new buffer holds zeros, so a row in
each macroblock is set to zero before a buffer goes back to it. Black is not zero in both luma and chroma.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple
from weakref import ref

import av
import numpy as np

from proxy.codecs.picture import Planes

_MAX_LENT = 64  # frames in use at once; more than that are held for good, and their buffers never return
# Of every 32: one in each macroblock, whether it is of a frame or of either field, and out of the deblocking's reach.
_ROWS = (8, 25)


class _Loan(NamedTuple):
    frame: av.VideoFrame
    owners: list[Callable[[], object]]  # of each plane's views, held weakly


class Coverage:
    def __init__(self) -> None:
        self._lent: deque[_Loan] = deque(maxlen=_MAX_LENT)

    def has_blanks(self, frame: av.VideoFrame, planes: Planes) -> bool:
        """Take a decoded frame and its views. May be true of a picture that really has such samples."""
        for loan in [loan for loan in self._lent if all(owner() is None for owner in loan.owners)]:
            self._lent.remove(loan)
            _blank(loan.frame)
        self._lent.append(_Loan(frame, [ref(plane.base) for plane in planes]))
        return any(_is_blank(planes, row) for row in _ROWS)


def _blank(frame: av.VideoFrame) -> None:
    frame.make_writable()  # takes a copy if libavcodec is still using it
    for plane in frame.planes[:2]:
        rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
        down = round(frame.height / plane.height)
        for row in _ROWS:
            rows[_row_of(row, down) :: 32 // down] = 0


def _is_blank(planes: Planes, row: int) -> bool:
    luma = planes[0]
    blank = _middles(luma[row::32], 1) == 0
    if not blank.any():
        return False
    for chroma in planes[1:2]:
        down, across = round(len(luma) / len(chroma)), round(luma.shape[1] / chroma.shape[1])
        blank &= _middles(chroma[_row_of(row, down) :: 32 // down], across) == 0
    return bool(blank.any())


def _row_of(luma_row: int, down: int) -> int:
    """In the same field."""
    return luma_row // down & ~1 | luma_row & 1


def _middles(rows: np.ndarray, across: int) -> np.ndarray:
    return rows[:, 5 // across :: 16 // across]
