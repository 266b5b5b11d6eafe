"""For a file, at best effort: inexact frames wait, so that later ones can correct them.

They leave when a clean frame comes, when the source ends, or when too many wait. Their state stays what it was.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from conceal.picture import MACROBLOCK, Picture
from proxy.codecs.clock import PictureClock
from proxy.frame import FrameState
from proxy.repair.decoded import DecodedFrame
from proxy.repair.painter import Painter
from proxy.repair.present import Presenter

# The most that wait: ten seconds of standard definition, or two of 1080p. Their corrections take more than that.
MAX_FRAMES, MAX_BYTES = 250, 192 << 20
_MAX_FOLLOWING = 64  # packets of sound after one frame; with more, the video has paused


class _Waiting(NamedTuple):
    clock: PictureClock
    frame: DecodedFrame
    reordered: bool
    following: list[Callable[[], None]]


class LookAhead(Presenter):
    def __init__(self, painter: Painter, *presenter: Any) -> None:
        super().__init__(*presenter)
        self._painter = painter
        self._waiting: list[_Waiting] = []

    def show(self, clock: PictureClock, decoded: DecodedFrame, reordered: bool) -> None:
        if self._waiting and self._waiting[-1].frame.coded.sequence.shape != decoded.coded.sequence.shape:
            self._release(len(self._waiting))
        if decoded.state is FrameState.CLEAN:
            self._release(len(self._waiting), decoded.view(None))
            super().show(clock, decoded, reordered)
            return
        self._waiting.append(_Waiting(clock, decoded, reordered, []))
        if len(self._waiting) >= min(MAX_FRAMES, MAX_BYTES // sum(plane.nbytes for plane in decoded.planes)):
            self._release(self._served())

    def in_turn(self, send: Callable[[], None]) -> None:
        if self._waiting and len(self._waiting[-1].following) >= _MAX_FOLLOWING:
            self._release(len(self._waiting))
        if self._waiting:
            self._waiting[-1].following.append(send)
        else:
            send()

    def finish(self, clock: PictureClock) -> None:
        self._release(len(self._waiting))
        super().finish(clock)

    def _served(self) -> int:
        """How many of a full queue have least to gain by waiting: half, or all before a later key picture."""
        keys = (index for index, each in enumerate(self._waiting) if each.frame.pictures[0].intra)
        return max([(len(self._waiting) + 1) // 2, *keys])

    def _release(self, count: int, exact: Picture | None = None) -> None:
        waiting, self._waiting = self._waiting, self._waiting[count:]
        better = self._painter.look_back([each.frame.view(None) for each in waiting], exact)
        for each, picture in zip(waiting[:count], better, strict=False):
            super().show(each.clock, _with_samples(each.frame, picture), each.reordered)
            for send in each.following:
                send()


def _with_samples(frame: DecodedFrame, picture: Picture) -> DecodedFrame:
    if picture.planes is frame.memory:
        return frame
    inexact = frame.inexact
    if inexact is not None:
        changed = picture.planes[0] != frame.memory[0]
        for axis, side in enumerate(changed.shape):
            changed = np.logical_or.reduceat(changed, range(0, side, MACROBLOCK), axis)
        inexact = inexact | changed
    # An uncorrected picture has hindsight that the frame lacks, but in the decoder's memory, which may yet change.
    planes = tuple(plane.copy() for plane in picture.planes) if picture is frame.view(None) else picture.planes
    return replace(frame, memory=planes, inexact=inexact)
