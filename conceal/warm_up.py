"""Compiles a method's kernels, or loads them from the cache, before the first real loss."""

from itertools import product

import numpy as np

from conceal.method import Effort, Method
from conceal.picture import MACROBLOCK, Picture, Syntax

_SIDE = 4 * MACROBLOCK
_ROW_PADDING = 32  # as in a decoder's frames


def warm_up(method: Method, bit_depth: int = 8) -> None:
    """Repair small pictures of every kind: intra and inter, partly and wholly lost, with and without neighbours."""
    older, past, future, later = (_picture(time, bit_depth) for time in (0, 2, 6, 8))
    for neighbours, intra, whole in product(([], [past, older], [past, future, older]), (False, True), (False, True)):
        for effort in Effort:
            picture = _picture(4, bit_depth, intra)
            picture.interlaced, picture.partner = whole, _picture(3, bit_depth) if intra and whole else None
            _lose(picture.syntax, slice(0, 4) if whole else slice(1, 2))
            method.estimate(picture, neighbours)
            method.conceal(picture, neighbours, effort)
        if neighbours and method.revises(picture):
            method.revise(picture, neighbours, later)
    _drift(method, bit_depth)


def _drift(method: Method, bit_depth: int) -> None:
    """A scene at rest with a hole in one picture, three that inherit from it, and a key picture."""
    pictures = [_picture(time, bit_depth, intra=time == 10) for time in range(0, 12, 2)]
    for picture in pictures:
        picture.syntax.vectors_qpel[:], picture.damaged = 0, False
    _lose(pictures[1].syntax, slice(1, 2))
    for index in range(1, len(pictures) - 1):
        method.counter_drift(pictures[index], [pictures[index - 1]], Effort.BEST)
    list(method.look_back(pictures[1:-1], pictures[-1]))


def _picture(time: int, bit_depth: int, intra: bool = False) -> Picture:
    """A texture that pans by half a sample in a unit of time."""
    planes = []
    for side in (_SIDE, _SIDE // 2, _SIDE // 2):
        y, x = np.mgrid[:side, : side + _ROW_PADDING] * (_SIDE / side)
        texture = (0.5 + 0.4 * np.sin((x + time / 2) / 3) * np.cos(y / 5)) * (1 << bit_depth)
        planes.append(texture.astype(np.uint8 if bit_depth <= 8 else np.uint16)[:, :side])
    syntax = Syntax.blank(_SIDE, _SIDE)
    if intra:
        syntax.intra_modes[:] = 0
    else:
        syntax.vectors_qpel[0, ..., 0], syntax.distances[0] = 4, 2
    return Picture(tuple(planes), time, syntax, intra=intra, bit_depth=bit_depth)


def _lose(syntax: Syntax, rows: slice) -> None:
    syntax.lost[rows] = True
    blocks = slice(4 * rows.start, 4 * rows.stop)
    syntax.vectors_qpel[:, blocks] = syntax.distances[:, blocks] = 0
