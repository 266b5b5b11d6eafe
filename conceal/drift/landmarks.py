"""The memory of the background: a few earlier pictures, ever farther apart. They are kept, not copied."""

from typing import NamedTuple

import numpy as np

from conceal.drift.state import NO_SYNTAX
from conceal.picture import Picture

_MOST_EXACT, _MOST_INEXACT = 4, 3
_SPACING = 5  # pictures, at least, between all but the newest two
_OLDEST = 150  # pictures; older ones are the first to make room


class Landmark(NamedTuple):
    picture: Picture
    number: int
    doubt: np.ndarray | None  # none if it is exact
    pose: np.ndarray | None = None  # the terms of the camera's motion to it, once `recall` has looked


class Landmarks(NamedTuple):
    """Those of one picture, oldest first."""

    number: int = 0  # the picture's own
    exact: tuple[Landmark, ...] = ()
    inexact: tuple[Landmark, ...] = ()

    def with_own(self, picture: Picture) -> "Landmarks":
        """Those of the picture that follows the one they belong to."""
        samples = Picture(picture.planes, picture.time, NO_SYNTAX, bit_depth=picture.bit_depth)
        if picture.drift is not None:
            inexact = _thinned(self.inexact, Landmark(samples, self.number, picture.drift.doubt), _MOST_INEXACT)
            return Landmarks(self.number + 1, self.exact, inexact)
        if picture.damaged:
            return Landmarks()
        return Landmarks(self.number + 1, _thinned(self.exact, Landmark(samples, self.number, None), _MOST_EXACT))


def inherit_landmarks(picture: Picture, before: Picture) -> Landmarks:
    picture.landmarks = (before.landmarks or Landmarks()).with_own(before)
    return picture.landmarks


def _thinned(marks: tuple[Landmark, ...], new: Landmark, most: int) -> tuple[Landmark, ...]:
    if len(marks) > 1 and marks[-1].number - marks[-2].number < _SPACING:
        marks = marks[:-1]
    marks = (*marks, new)
    if len(marks) <= most:
        return marks
    ages = [new.number - mark.number + _SPACING for mark in marks]
    closest = min(range(1, most), key=lambda index: ages[index - 1] / ages[index + 1])
    dropped = 0 if ages[0] > _OLDEST else closest
    return marks[:dropped] + marks[dropped + 1 :]
