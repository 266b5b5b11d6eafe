"""Small pictures with known content, damage and motion, for the papers' methods."""

import numpy as np

from conceal.picture import Picture, Syntax

GARBAGE = 7


def waves(height, width, x_shift=0.0, y_shift=0.0):
    """A smooth texture that does not repeat, read `x_shift` and `y_shift` further on."""
    y, x = np.mgrid[:height, :width] + np.array([y_shift, x_shift])[:, None, None]
    terms = np.random.default_rng(1).uniform((-0.35, -0.35, 0), (0.35, 0.35, 6), (12, 3))
    return np.rint(128 + 14 * sum(np.sin(a * x + b * y + c) for a, b, c in terms)).clip(0, 255).astype(np.uint8)


def picture_of(*planes, time=0, **settings):
    height, width = planes[0].shape
    return Picture(tuple(plane.copy() for plane in planes), time, Syntax.blank(width, height), **settings)


def set_motion(picture, vectors, distance=1, slot=0):
    picture.syntax.vectors_qpel[slot], picture.syntax.distances[slot] = vectors, distance


def lose(picture, where):
    """Mark macroblocks lost, and wipe out everything about them."""
    syntax = picture.syntax
    syntax.lost[where] = True
    blocks = syntax.lost.repeat(4, 0).repeat(4, 1)
    syntax.vectors_qpel[:, blocks] = syntax.distances[:, blocks] = 0
    syntax.intra_modes[blocks] = -1
    for plane in picture.planes:
        plane[lost_samples(picture, plane)] = GARBAGE
    return picture


def lost_samples(picture, plane):
    height, width = (16 // round(luma / own) for luma, own in zip(picture.planes[0].shape, plane.shape, strict=True))
    return picture.syntax.lost.repeat(height, 0).repeat(width, 1)[: plane.shape[0], : plane.shape[1]]


def macroblock(array, row, column, size=16):
    return array[row * size : (row + 1) * size, column * size : (column + 1) * size]


def vectors_of(picture, row, column, slot=0):
    return macroblock(picture.syntax.vectors_qpel[slot], row, column, 4)
