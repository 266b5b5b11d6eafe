"""Corrects frames for display from later ones. A key picture or a refresh shows what the error was.

The error came along the coded vectors, so its correction is carried back along them, frame by frame. That keeps each
frame's own detail. Where the error is younger than the frame, the later frame itself is the better alternative.
"""

from dataclasses import dataclass, replace

import numpy as np

from conceal.auto import camera, flow
from conceal.auto.grid import survey
from conceal.auto.plan import FINEST_CELL
from conceal.auto.search import measure
from conceal.drift.doubt import UNKNOWN, displaced
from conceal.drift.fusion import Fusion, gathered
from conceal.drift.landmarks import Landmarks
from conceal.drift.recall import SUREST, recall
from conceal.drift.signs import ALTERNATIVES, FLAG, HINTS, LaterHint
from conceal.drift.state import LEAST_DOUBT, macroblocks_of
from conceal.drift.warp import warp
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, NOT_INTRA, Picture, X, Y

_CELLS = MACROBLOCK // FINEST_CELL
_LEAST_SHARE = 0.08
_LATER, CARRIED = 1, 2  # among the fusion's pictures
# The network is fitted to one step at a time, and to windows. Left alone it lets a correction fade within a few frames,
# and trusts the camera's motion to line up a whole picture that has depth.
_LEANING, _RULED_OUT = 2.0, -30.0
_REFRESHED = 1.4  # times less error is expected of the later frame: it is then worth more than its correction
_ALIGNED = 1.5  # samples
_CARRYING = 0.25  # the doubt that a correction gains in a frame, and again for each sample that it moves


@dataclass
class Corrected:
    """A frame on the way back. Maps have an entry for each macroblock."""

    decoded: Picture
    shown: Picture
    doubt: np.ndarray  # as it was decoded
    least_doubt: np.ndarray  # that it could have, by all that later frames show
    landmarks: Landmarks  # later frames

    @classmethod
    def as_decoded(cls, picture: Picture, exact: bool = False) -> "Corrected":
        unknown = np.full(macroblocks_of(picture), 0 if exact else UNKNOWN, np.float32)
        doubt = picture.drift.doubt if picture.drift else unknown
        return cls(picture, picture, doubt, doubt, Landmarks())


class Backward:
    """One step back: from `later`, the next frame shown, to `picture`, which is left as it is."""

    NETWORK = "backward"

    def __init__(self, picture: Picture, later: Corrected) -> None:
        self.result, self._picture, self._later = Corrected.as_decoded(picture), picture, later
        self.result.landmarks = later.landmarks.with_own(later.decoded)
        self._gap = picture.time - later.decoded.time
        self.is_worthwhile = self._gap < 0

    def examine(self) -> Fusion | None:
        picture, later, result = self._picture, self._later, self.result
        wanted, is_key = result.doubt > LEAST_DOUBT, later.decoded.intra
        if not wanted.any():
            return None
        coded = self._coded_motion(picture if is_key else later.decoded)
        vectors = np.stack([_by_macroblock(coded["x"]), _by_macroblock(coded["y"])], axis=-1)
        measured, step = np.zeros_like(coded) if is_key else coded.copy(), np.zeros(1, camera.AFFINE)
        self._measure(wanted, coded, measured)
        camera.fit(measured, None, step)
        alternatives = self._across_key(wanted, coded, measured) if is_key else self._along(wanted, measured)
        result.landmarks, sources, choices = recall(picture, result.landmarks, step["terms"][0], wanted)
        hints, surest = self._hints(coded, measured, vectors), choices[SUREST]
        hints[..., LaterHint.THIRD_DOUBT], hints[..., LaterHint.THIRD_AGE] = surest["doubt"], surest["age"]
        hints[..., LaterHint.THIRD_MISFIT], hints[..., LaterHint.THIRD_SHIFT] = surest["misfit"], surest["shift"]
        carried = np.square(hints[..., LaterHint.LEAST_DOUBT]) + _CARRYING * (1 + hints[..., LaterHint.SPEED])
        result.least_doubt = np.minimum(result.doubt, carried)
        result.shown = replace(picture, planes=tuple(plane.copy() for plane in picture.planes))
        fusion = Fusion([result.shown, *alternatives, gathered(sources, surest, wanted)], wanted, wanted, hints)
        fusion.leaning = np.zeros((*wanted.shape, 1 + ALTERNATIVES), np.float32)
        if not is_key:
            refreshed = hints[..., LaterHint.DOUBT] + 1 > _REFRESHED * (hints[..., LaterHint.LATER_DOUBT] + 1)
            fusion.leaning[..., _LATER], fusion.leaning[..., CARRIED] = _LEANING * refreshed, _LEANING * ~refreshed
        fusion.leaning[..., -1][(surest["shift"] > _ALIGNED) & (surest["age"] > 1)] = _RULED_OUT
        return fusion

    def correct(self, model: dict[str, np.ndarray], fusion: Fusion) -> None:
        fusion.apply(model, self.NETWORK, _LEAST_SHARE)

    def _coded_motion(self, source: Picture) -> np.ndarray:
        """From the picture to the later one, by the vectors of either."""
        field = np.zeros([_CELLS * side for side in self.result.doubt.shape], flow.FLOW)
        flow.project(source, source.time - self._picture.time, self._gap, FINEST_CELL, np.ones(len(field), bool), field)
        flow.fill(field)
        return field

    def _measure(self, wanted: np.ndarray, seeds: np.ndarray, field: np.ndarray) -> None:
        """Where the field has no vector. The frames as decoded share their error, so they match best."""
        cells = survey(wanted, FINEST_CELL)
        cells["near"], cells["whole"] = cells["site"], True
        lumas = describe([self._picture, self._later.decoded])[:, 0].copy()
        measure(lumas, (0.0, 1.0), np.zeros_like(wanted), cells, FINEST_CELL, seeds, field, new_block(), new_block())

    def _along(self, wanted: np.ndarray, motion: np.ndarray) -> list[Picture]:
        picture, later = self._picture, self._later
        shown = warp(later.shown, motion, wanted)
        decoded = shown if later.shown is later.decoded else warp(later.decoded, motion, wanted)
        planes = zip(picture.planes, shown.planes, decoded.planes, strict=True)
        peak = (1 << picture.bit_depth) - 1
        carried = ((own.astype(np.int32) + new - old).clip(0, peak).astype(own.dtype) for own, new, old in planes)
        return [shown, replace(picture, planes=tuple(carried))]

    def _across_key(self, wanted: np.ndarray, own: np.ndarray, measured: np.ndarray) -> list[Picture]:
        """No vector leads there. The error misleads matching, and a change of speed the picture's own vectors."""
        change, steady = np.zeros(1, camera.AFFINE), own.copy()
        camera.fit(measured, own, change)
        moved = camera.vectors(change, own.shape)
        steady["x"] += moved[..., X]
        steady["y"] += moved[..., Y]
        return [warp(self._later.shown, field, wanted) for field in (steady, measured)]

    def _hints(self, coded: np.ndarray, measured: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        own, drift, is_key = self._picture.drift, self._later.decoded.drift, self._later.decoded.intra
        later, step = self._later.decoded.syntax, BLOCKS_PER_MACROBLOCK
        hints = np.zeros((*later.lost.shape, HINTS), np.float32)
        hints[..., LaterHint.EXAMINED], hints[..., LaterHint.LATER_KEY] = FLAG, FLAG * is_key
        hints[..., LaterHint.DOUBT] = np.sqrt(self.result.doubt)
        hints[..., LaterHint.LEAST_DOUBT] = np.sqrt(displaced(self._later.least_doubt, vectors))
        hints[..., LaterHint.LATER_DOUBT] = np.sqrt(displaced(self._later.doubt, vectors))
        hints[..., LaterHint.AGE] = own.age if own else 0
        if drift and drift.correction:
            hints[..., LaterHint.LATER_MENDED] = displaced(drift.correction.size, vectors)
        apart = abs(measured["x"] - coded["x"]) + abs(measured["y"] - coded["y"])
        hints[..., LaterHint.DEVIATION] = _by_macroblock(apart)
        hints[..., LaterHint.MISMATCH] = 8 * _by_macroblock(measured["spread"] * (is_key | (coded["trust"] == 0)))
        hints[..., LaterHint.LOST] = FLAG * self._picture.syntax.lost
        hints[..., LaterHint.LATER_LOST] = FLAG * displaced(later.lost, vectors)
        hints[..., LaterHint.LATER_INTRA] = FLAG * displaced(later.intra_modes[::step, ::step] != NOT_INTRA, vectors)
        hints[..., LaterHint.SPEED] = abs(vectors[..., 0]) + abs(vectors[..., 1])
        hints[..., LaterHint.COVER] = 4 * _by_macroblock(coded["trust"])
        hints[..., LaterHint.SPREAD] = _by_macroblock(coded["spread"])
        rows, columns = np.mgrid[: len(vectors), : vectors.shape[1]] * MACROBLOCK
        y, x = rows + vectors[..., 1], columns + vectors[..., 0]
        beyond = np.maximum(np.maximum(-y, y - rows[-1, 0]), np.maximum(-x, x - columns[0, -1]))
        hints[..., LaterHint.OUTSIDE] = np.maximum(beyond, 0)
        return hints


def _by_macroblock(cells: np.ndarray) -> np.ndarray:
    return (cells[::2, ::2] + cells[::2, 1::2] + cells[1::2, ::2] + cells[1::2, 1::2]) / 4
