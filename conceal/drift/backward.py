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
from conceal.drift.doubt import UNKNOWN, displace
from conceal.drift.forward import LEAST_DOUBT
from conceal.drift.fusion import Fusion, limited
from conceal.drift.signs import HINTS, Band, LaterHint
from conceal.drift.warp import warp
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, NOT_INTRA, Picture

_CELLS = MACROBLOCK // FINEST_CELL
_FADING, _FADING_UNUSED = 0.98, 0.7  # of what a frame knows from the future, each frame; where that changed nothing
_LEAST_INFORMED = 0.02
_FLAG = 4  # a hint that is wholly true
_KEY_BOLDNESS = 1.25  # on the network's gains, as the frames before profit too
_REFRESHED = 2.0  # times less doubt in the later frame
# What a correction loses in each band, for each sample that it is carried: fine detail is the first to be out of place.
_BLURRING, _FASTEST = np.array([0.002, 0.004, 0.008], np.float32), 32


@dataclass
class Corrected:
    """A frame on the way back. Maps have an entry for each macroblock."""

    decoded: Picture
    shown: Picture
    doubt_before: np.ndarray
    doubt: np.ndarray
    informed: np.ndarray  # 1 where it is free of doubt, and less the farther a correction has come
    changed: np.ndarray

    @classmethod
    def as_decoded(cls, picture: Picture, exact: bool = False) -> "Corrected":
        shape = tuple(-(-side // MACROBLOCK) for side in picture.planes[0].shape)
        doubt = picture.drift.doubt if picture.drift else np.full(shape, 0 if exact else UNKNOWN, np.float32)
        sure = doubt <= LEAST_DOUBT
        return cls(picture, picture, doubt, doubt.copy(), sure.astype(np.float32), np.zeros(shape, np.float32))


class Backward:
    """One step back: from `later`, the next frame shown, to `picture`, which is left as it is."""

    NETWORK = "backward"

    def __init__(self, picture: Picture, later: Corrected) -> None:
        self.result, self._picture, self._later = Corrected.as_decoded(picture), picture, later
        self._gap = picture.time - later.decoded.time

    def examine(self) -> Fusion | None:
        picture, later, result = self._picture, self._later, self.result
        if self._gap >= 0 or later.informed.max() < _LEAST_INFORMED:
            return None
        is_key = later.decoded.intra
        coded = self._coded_motion(picture if is_key else later.decoded)
        vectors = np.stack([_by_macroblock(coded["x"]), _by_macroblock(coded["y"])], axis=-1)
        maps = later.informed, later.changed, later.doubt, later.doubt_before
        self._informed, changed, later_doubt, doubt_before = (_displaced(each, vectors) for each in maps)
        wanted = (self._informed > _LEAST_INFORMED) & ((result.doubt > LEAST_DOUBT) | (changed > 0) | is_key)
        if not wanted.any():
            return None
        hints = np.zeros((*wanted.shape, HINTS), np.float32)
        measured = np.zeros_like(coded) if is_key else coded.copy()
        self._measure(wanted, coded, measured)
        alternatives = self._across_key(wanted, coded, measured) if is_key else self._along(wanted, measured)
        apart = abs(measured["x"] - coded["x"]) + abs(measured["y"] - coded["y"])
        hints[..., LaterHint.DEVIATION] = _by_macroblock(apart)
        hints[..., LaterHint.MISMATCH] = 8 * _by_macroblock(
            measured["spread"] * (coded["trust"] == 0) if not is_key else measured["spread"]
        )
        hints[..., LaterHint.DOUBT], hints[..., LaterHint.LATER_DOUBT] = np.sqrt(result.doubt), np.sqrt(doubt_before)
        hints[..., LaterHint.FIRST_DOUBT] = np.sqrt(later_doubt + LEAST_DOUBT)
        hints[..., LaterHint.SECOND_DOUBT] = np.sqrt(later_doubt)
        hints[..., LaterHint.INFORMED], hints[..., LaterHint.LATER_KEY] = 8 * self._informed, _FLAG * is_key
        self._describe(coded, vectors, hints)
        result.shown = replace(picture, planes=tuple(plane.copy() for plane in picture.planes))
        return Fusion([result.shown, *alternatives], wanted, np.zeros_like(vectors), hints, wanted)

    def correct(self, model: dict[str, np.ndarray], fusion: Fusion) -> None:
        result = self.result
        result.changed[:] = fusion.apply(self._gains(model, fusion), result.doubt)
        fading = np.where(result.changed, _FADING, _FADING_UNUSED)
        np.maximum(result.informed, self._informed * fading, out=result.informed)

    def _gains(self, model: dict[str, np.ndarray], fusion: Fusion) -> np.ndarray:
        """The network judges what the later frame newly shows. A correction is then carried by rule.

        Left to the network, whose fit sees one frame at a time, it would fade away within three.
        """
        gains = fusion.advice(model, self.NETWORK)
        if self._later.decoded.intra:
            return limited(gains * _KEY_BOLDNESS)
        hints = fusion.hints[tuple(fusion.positions.T)].T[..., None]
        ratio = np.square((hints[LaterHint.DOUBT] + 1) / (hints[LaterHint.LATER_DOUBT] + 1))
        lost = hints[LaterHint.LATER_LOST] / _FLAG
        later = gains[:, : len(Band)] * np.maximum(lost, ratio > _REFRESHED)
        older = 1 - lost * (1 - np.minimum(ratio, 1))  # the share of the later frame's error that this one has too
        kept = 1 / (1 + np.minimum(hints[LaterHint.SPEED], _FASTEST) * _BLURRING)
        return np.concatenate([later, (1 - later) * older * kept], axis=1)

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
        rows, columns = np.indices(own.shape) / own.shape[1]
        for axis, (constant, across, down) in zip("xy", change["terms"][0], strict=True):
            steady[axis] += constant + across * columns + down * rows
        return [warp(self._later.shown, field, wanted) for field in (steady, measured)]

    def _describe(self, coded: np.ndarray, vectors: np.ndarray, hints: np.ndarray) -> None:
        later, step = self._later.decoded.syntax, BLOCKS_PER_MACROBLOCK
        hints[..., LaterHint.LOST] = _FLAG * self._picture.syntax.lost
        hints[..., LaterHint.LATER_LOST] = _FLAG * _displaced(later.lost, vectors)
        hints[..., LaterHint.LATER_INTRA] = _FLAG * _displaced(later.intra_modes[::step, ::step] != NOT_INTRA, vectors)
        hints[..., LaterHint.SPEED] = abs(vectors[..., 0]) + abs(vectors[..., 1])
        hints[..., LaterHint.COVER] = 4 * _by_macroblock(coded["trust"])
        hints[..., LaterHint.SPREAD] = _by_macroblock(coded["spread"])
        rows, columns = np.mgrid[: len(vectors), : vectors.shape[1]] * MACROBLOCK
        y, x = rows + vectors[..., 1], columns + vectors[..., 0]
        beyond = np.maximum(np.maximum(-y, y - rows[-1, 0]), np.maximum(-x, x - columns[0, -1]))
        hints[..., LaterHint.OUTSIDE] = np.maximum(beyond, 0)


def _by_macroblock(cells: np.ndarray) -> np.ndarray:
    return (cells[::2, ::2] + cells[::2, 1::2] + cells[1::2, ::2] + cells[1::2, 1::2]) / 4


def _displaced(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    result = np.empty(values.shape, np.float32)
    displace(np.ascontiguousarray(values, np.float32), vectors, result)
    return result
