"""Works against drift inside the prediction loop, in what was received of an inexact picture.

Where a place stands still and shows the background again, the landmarks know what it should look like. Only such places
are changed, because only there can the next picture take the correction back exactly, and be judged afresh. Otherwise a
mistake would be for good, and each picture a new chance to make it.
"""

from collections.abc import Sequence

import numpy as np

from conceal.auto import camera, flow
from conceal.drift import follow
from conceal.drift.doubt import UNKNOWN, displaced, inherit
from conceal.drift.fusion import Fusion, gathered, take_back
from conceal.drift.landmarks import inherit_landmarks
from conceal.drift.recall import CHOICE, LIKEST, SUREST, recall
from conceal.drift.signs import FLAG, Hint
from conceal.drift.state import LEAST_DOUBT, Drift, doubt_of, macroblocks_of
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import Picture, X, Y

_LEAST_SHARE = 0.06
_REACH = 0.8  # of the expected error. What differs more from a landmark has probably moved, and come to rest.
_AS_ONE = 1.0  # samples between a macroblock's vectors
_STILL = 0.3  # samples
_LEAST_REST = 2  # pictures. What stirs now and then would keep a correction that has gone stale.
_FEWEST_RESTING = 0.15  # of the macroblocks in doubt; with fewer, the camera is moving
_EXACT_REST = 4.0  # is presumed of what stands still in an exact picture


class Forward:
    """Making one leaves the picture its `drift`. `reference` is the neighbour that the scene's motion leads to."""

    NETWORK = "forward"

    def __init__(self, picture: Picture, neighbours: Sequence[Picture], reference: Picture) -> None:
        self._picture, self._reference = picture, reference
        self.changed = np.zeros(picture.syntax.lost.shape, bool)
        gap, lost, before = picture.time - reference.time, picture.syntax.lost, reference.drift
        motion = np.zeros(lost.shape, flow.FLOW)
        doubt, self._hints = inherit(picture, neighbours, gap, motion)
        doubt[lost] += UNKNOWN
        still = (motion["trust"] > 0) & ~lost & (abs(motion["x"]) + abs(motion["y"]) + motion["spread"] < _STILL)
        self._camera = np.zeros(1, camera.AFFINE)
        camera.fit(motion, None, self._camera)
        self._coded = np.stack([motion["x"], motion["y"]], axis=-1)
        self._moves_as_one = (motion["trust"] > 0) & (motion["spread"] <= _AS_ONE)
        flow.fill(motion)
        vectors = np.empty((*lost.shape, 2), np.float32)
        follow.smooth(motion, vectors, self._hints)
        rest = np.float32(_EXACT_REST) if before is None else before.rest
        age = np.zeros_like(doubt) if before is None else displaced(before.age, vectors) + 1
        self._inherited = before.correction if before else None
        picture.drift = self.drift = Drift(doubt, (rest + 1) * still, age * ~lost, vectors, gap)
        self._landmarks = inherit_landmarks(picture, reference)
        self._wanted = (doubt > LEAST_DOUBT) & ~lost
        resting = self._wanted & (self.drift.rest >= _LEAST_REST)
        self.is_worthwhile = np.count_nonzero(resting) >= _FEWEST_RESTING * np.count_nonzero(self._wanted)

    def examine(self) -> Fusion | None:
        """Line up the alternatives for the macroblocks that are in doubt."""
        picture, drift, hints, wanted = self._picture, self.drift, self._hints, self._wanted
        if not wanted.any():
            return None
        self._take_back(wanted)
        followed = self._follow(wanted)
        picture.landmarks, sources, choices = recall(picture, self._landmarks, self._camera["terms"][0], wanted)
        hints[..., Hint.EXAMINED], hints[..., Hint.DOUBT] = FLAG, np.sqrt(drift.doubt)
        hints[..., Hint.FIRST_DOUBT] = np.sqrt(displaced(doubt_of(self._reference), drift.motion))
        hints[..., Hint.SPEED] = abs(drift.motion[..., X]) + abs(drift.motion[..., Y])
        own = drift.motion - camera.vectors(self._camera, wanted.shape)
        hints[..., Hint.OWN_SPEED] = abs(own[..., X]) + abs(own[..., Y])
        hints[..., Hint.REST], hints[..., Hint.AGE] = drift.rest, drift.age
        surest, likest = choices[SUREST], choices[LIKEST]
        hints[..., Hint.SECOND_DOUBT], hints[..., Hint.THIRD_DOUBT] = surest["doubt"], likest["doubt"]
        hints[..., Hint.SECOND_AGE], hints[..., Hint.THIRD_AGE] = surest["age"], likest["age"]
        hints[..., Hint.SECOND_MISFIT], hints[..., Hint.THIRD_MISFIT] = surest["misfit"], likest["misfit"]
        hints[..., Hint.SECOND_SHIFT] = surest["shift"]
        alternatives = followed, *(gathered(sources, each, wanted) for each in choices)
        return Fusion([picture, *alternatives], wanted, drift.rest >= _LEAST_REST, hints)

    def correct(self, model: dict[str, np.ndarray], fusion: Fusion) -> None:
        self.drift.correction = correction = fusion.apply(model, self.NETWORK, _LEAST_SHARE, _REACH)
        self.changed |= correction.size > 0

    def _take_back(self, wanted: np.ndarray) -> None:
        if correction := self._inherited:
            self.changed = wanted & self._moves_as_one & (displaced(correction.size, self._coded) > 0)
            take_back(self._picture, correction, self._coded, self.changed)

    def _follow(self, wanted: np.ndarray) -> Picture:
        """The reference, moved as the scene moves."""
        motion, before = self.drift.motion, self._reference.drift
        earlier = motion if before is None else before.motion * np.float32(self.drift.gap / before.gap)
        lumas = describe([self._picture, self._reference])[:, 0].copy()
        follow.match(lumas, wanted & (self._hints[..., Hint.INTRA] > 0), earlier, motion, new_block(), new_block())
        choices = np.zeros(wanted.shape, CHOICE)
        choices["x"], choices["y"] = motion[..., X], motion[..., Y]
        return gathered([self._reference], choices, wanted)


def carry_over(picture: Picture, reference: Picture) -> None:
    """Leave the picture a `drift` without reading it: the doubt stays where it was."""
    shape, before, doubt = macroblocks_of(picture), reference.drift, doubt_of(reference).copy()
    if picture.damaged:
        doubt[picture.syntax.lost] += UNKNOWN
    none, still = np.zeros(shape, np.float32), np.zeros((*shape, 2), np.float32)
    rest, age, correction = (before.rest, before.age, before.correction) if before else (none, none, None)
    picture.drift = Drift(doubt, rest, age, still, picture.time - reference.time, correction)
