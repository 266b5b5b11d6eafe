"""Shows whether libavcodec wrote every macroblock, without reading any slice.

It says nothing of blocks that no slice covers: they keep what its buffer held. A new buffer holds zeros, so a row in
each macroblock is set to zero before a buffer goes back to it: in Cb, if there is one, which is hardly ever zero.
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
        self._is_tidy = False  # a pause has reclaimed since the last frame

    def has_blanks(self, frame: av.VideoFrame, planes: Planes) -> bool:
        """Take a decoded frame and its views. May be true of a picture that really has such samples."""
        if not self._is_tidy:
            self.reclaim()
        self._is_tidy = False
        self._lent.append(_Loan(frame, [ref(plane.base) for plane in planes]))
        luma, plane = planes[0], planes[:2][-1]
        down, across = round(len(luma) / len(plane)), round(luma.shape[1] / plane.shape[1])
        return not all(rows[:, 5 // across :: 16 // across].all() for rows in _marked_rows(plane, down))

    def reclaim(self) -> None:
        """Give back the buffers that nobody uses any more."""
        self._is_tidy = True
        for loan in [loan for loan in self._lent if all(owner() is None for owner in loan.owners)]:
            self._lent.remove(loan)
            _blank(loan.frame)


def _blank(frame: av.VideoFrame) -> None:
    frame.make_writable()  # takes a copy if libavcodec is still using it
    plane = frame.planes[:2][-1]
    samples = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
    for rows in _marked_rows(samples, round(frame.height / plane.height)):
        rows[:] = 0


def _marked_rows(plane: np.ndarray, down: int) -> list[np.ndarray]:
    """Of a plane with one row for so many of luma. Each stays in its field."""
    return [plane[row // down & ~1 | row & 1 :: 32 // down] for row in _ROWS]
