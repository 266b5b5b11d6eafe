"""Works against drift inside the prediction loop, in what was received of an inexact picture.

An error spreads where the encoder predicts from a neighbour, or along a vector that is not the scene's motion. There
the previous picture, moved as the scene moves, is a second opinion; and the plate is one for a still background.
"""

from collections.abc import Sequence

import numpy as np

from conceal.auto import flow
from conceal.drift import follow
from conceal.drift.doubt import UNKNOWN, displace, inherit
from conceal.drift.fusion import Fusion
from conceal.drift.plate import new_plate, remember
from conceal.drift.signs import Hint
from conceal.drift.state import Drift, doubt_of
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, Picture, X, Y

LEAST_DOUBT = 2.0
_REACH = 0.4  # of the expected error: a wrong correction is inherited too, and is then corrected again and again
_STRAYS = 1.0  # samples
_STILL = 0.3  # samples
_JUST_STOPPED = 3  # pictures, for which the plate is asked
_EXACT_REST = 4.0  # is presumed of what stands still in an exact picture


class Forward:
    """Making one leaves the picture its `drift`. `reference` is the neighbour that the scene's motion leads to."""

    NETWORK = "forward"

    def __init__(self, picture: Picture, neighbours: Sequence[Picture], reference: Picture) -> None:
        self._picture, self._reference = picture, reference
        self.changed: np.ndarray | None = None
        self._gap = gap = picture.time - reference.time
        self._lost = lost = picture.syntax.lost
        motion = np.zeros(lost.shape, flow.FLOW)
        doubt, self._hints = inherit(picture, neighbours, gap, motion)
        doubt[lost] += UNKNOWN
        still = (motion["trust"] > 0) & ~lost & (abs(motion["x"]) + abs(motion["y"]) + motion["spread"] < _STILL)
        flow.fill(motion)
        vectors = np.empty((*lost.shape, 2), np.float32)
        follow.smooth(motion, vectors, self._hints)
        before = reference.drift.rest if reference.drift else np.full(lost.shape, _EXACT_REST, np.float32)
        plate = (reference.drift and reference.drift.plate) or new_plate(picture)
        picture.drift = self.drift = Drift(doubt, (before + 1) * still, vectors, gap, plate)
        if all(other.time < picture.time for other in neighbours):
            before = before if reference.drift else before * _stands_still(reference)
            remember(plate, reference, doubt_of(reference, lost.shape), before * ~still, gap)

    def examine(self) -> Fusion | None:
        """Line up the alternatives for the macroblocks into which an error may just have spread."""
        picture, reference, drift, hints = self._picture, self._reference, self.drift, self._hints
        plate, intra = drift.plate, hints[..., Hint.INTRA] > 0
        assert plate is not None
        strays = np.maximum(hints[..., Hint.DEVIATION], hints[..., Hint.SPREAD]) > _STRAYS
        stopped = (drift.rest > 0) & (drift.rest <= _JUST_STOPPED) & (plate.rest > 0)
        wanted = (drift.doubt > LEAST_DOUBT) & ~self._lost & (intra | strays | stopped)
        if not wanted.any():
            return None
        earlier = (
            reference.drift.motion * np.float32(self._gap / reference.drift.gap) if reference.drift else drift.motion
        )
        lumas = describe([picture, reference])[:, 0].copy()
        follow.match(lumas, wanted & intra, earlier, drift.motion, new_block(), new_block())
        carried = np.empty_like(drift.doubt)
        displace(doubt_of(reference, wanted.shape), drift.motion, carried)
        hints[..., Hint.DOUBT], hints[..., Hint.FIRST_DOUBT] = np.sqrt(drift.doubt), np.sqrt(carried)
        hints[..., Hint.SECOND_DOUBT] = np.sqrt(plate.doubt)
        hints[..., Hint.INTRA_OVERALL] = 4 * np.count_nonzero(intra) / np.count_nonzero(~self._lost)
        hints[..., Hint.SPEED] = abs(drift.motion[..., X]) + abs(drift.motion[..., Y])
        hints[..., Hint.REST], hints[..., Hint.PLATE_REST] = drift.rest, plate.rest
        hints[..., Hint.PLATE_AGE] = abs(picture.time - plate.time) / abs(self._gap) * (plate.rest > 0)
        return Fusion([picture, reference, plate.picture], wanted, drift.motion, hints, plate.rest > 0)

    def correct(self, model: dict[str, np.ndarray], fusion: Fusion) -> None:
        self.changed = fusion.apply(fusion.advice(model, self.NETWORK), self.drift.doubt, _REACH)


def carry_over(picture: Picture, reference: Picture) -> None:
    """Leave the picture a `drift` without reading it: the doubt stays where it was."""
    shape = tuple(-(-side // MACROBLOCK) for side in picture.planes[0].shape)
    doubt, plate = doubt_of(reference, shape).copy(), reference.drift.plate if reference.drift else None
    if picture.damaged:
        doubt[picture.syntax.lost] += UNKNOWN
    rest, motion = np.zeros(shape, np.float32), np.zeros((*shape, 2), np.float32)
    picture.drift = Drift(doubt, rest, motion, picture.time - reference.time, plate)


def _stands_still(picture: Picture) -> np.ndarray | bool:
    if picture.intra:
        return True
    step = BLOCKS_PER_MACROBLOCK
    vectors_qpel, distances = (
        picture.syntax.vectors_qpel[0, ::step, ::step],
        picture.syntax.distances[0, ::step, ::step],
    )
    return (distances != 0) & (vectors_qpel[..., X] | vectors_qpel[..., Y] == 0)
