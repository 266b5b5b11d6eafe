"""Follows damage through prediction, as a *doubt* for each 4x4 block: how much of it may stem from what was lost.

A lost block has doubt 1, and prediction mixes doubt as it mixes samples. A flag in its place would grow by a block
with each fractional vector, and soon cover the picture. Vectors can be wrong too, where they derive from a lost
block's: those are found by reading the picture again with other motion in the holes, and seeing which change.

What is known of a picture is kept with its `Part` and never changes, so it stays true in every copy of the DPB.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from conceal.picture import BLOCKS_PER_MACROBLOCK, NOT_INTRA, Syntax
from proxy.codecs.picture import CodedPicture
from proxy.codecs.registry import dependence_class
from proxy.repair.dpb import Part
from proxy.repair.mask.kernels import leak, predict_intra, trust_reference
from proxy.snapshot import Shared

# Set by `python -m scripts.mask_coverage`: a small mask that keeps a margin over 99 % in every stream.
THRESHOLD = 0.05
DEBLOCKING_SHARE = 0.1  # up to a slice QP of 32, as blocks may be coarser; it then doubles with the quantiser's step
INTRA_SPILL = 0.75
FIELD_SHARE = 0.3  # of a field pair's two vectors only one is known, and the other points near it

_SOUND, _UNKNOWN = np.zeros((1, 1), np.float32), np.ones((1, 1), np.float32)  # for a picture of any size


class Trace(NamedTuple):
    doubt: np.ndarray
    motions: tuple[Any, ...]  # `Supposition.motion`, for each supposition


class Tracer(Shared):
    def __init__(self, codec: str) -> None:
        self._codec = dependence_class(codec)()

    def trace(self, part: Part, references: Iterable[Part], unsure: bool) -> Trace | None:
        """None for an exact picture. `references` are in coding order. An `unsure` one may be wrong anywhere."""
        if part.exact:
            self._codec.note_exact(part.coded)
            return None
        others = [other for other in references if _can_name(part.coded, other.coded)]
        syntax = part.picture.syntax
        doubt = self._predicted(part, others)
        if unsure:
            doubt[:] = 1
        motions = []
        for index, moving in enumerate(self._codec.suppositions):
            known = ((other.coded.pocs, other.trace.motions[index]) for other in others if other.trace)
            earlier = {poc: motion for pocs, motion in known if motion is not None for poc in pocs}
            supposed = self._codec.suppose(part.coded, earlier, moving)
            motions.append(supposed.motion)
            if supposed.syntax is not None:
                doubt[_moves_otherwise(syntax, supposed.syntax)] = 1
        doubt[syntax.lost.repeat(BLOCKS_PER_MACROBLOCK, 0).repeat(BLOCKS_PER_MACROBLOCK, 1)] = 1
        if (slices := self._codec.slice_map(part.coded)) is not None:
            for _ in range(1 + self._codec.predicts_from_below):  # what lies below is not known the first time
                predict_intra(doubt, syntax.intra_modes, slices, self._codec.predicts_from_below, INTRA_SPILL)
        if (qp := self._codec.deblocking_qp(part.coded)) is not None:
            doubt = _leaked(doubt, DEBLOCKING_SHARE * 2 ** (min(max(qp - 32, 0), 14) / 6))
        return Trace(doubt, tuple(motions))

    def mask(self, parts: Sequence[Part]) -> np.ndarray | None:
        """bool [macroblock row, column] of the frame that they make; None where its state says all."""
        doubt = _on_grid(parts, field=False)
        if doubt is _SOUND or doubt is _UNKNOWN:
            return None
        rows = -(-parts[0].coded.sequence.coded_height // 16)
        blocks = doubt[: BLOCKS_PER_MACROBLOCK * rows] > THRESHOLD
        return blocks.reshape(rows, BLOCKS_PER_MACROBLOCK, -1, BLOCKS_PER_MACROBLOCK).any(axis=(1, 3))

    def _predicted(self, part: Part, others: list[Part]) -> np.ndarray:
        """A block is in doubt until its references clear it, so one that names an unknown picture stays so."""
        syntax, field = part.picture.syntax, part.parity is not None
        doubt = (syntax.intra_modes == NOT_INTRA).astype(np.float32)
        if self._codec.guesses_lists:
            others = others[max((at for at, other in enumerate(others) if other.coded.invented), default=0) :]
        named: defaultdict[int, list[Part]] = defaultdict(list)  # by distance, which two fields can share
        for at, other in enumerate(others):
            parts = others[max(0, at - 1) : at + 1] if other.coded.second_field and not field else [other]
            for distance in {part.coded.poc - poc or 1 for each in parts for poc in each.coded.pocs}:
                named[distance] += parts
        for distance, parts in named.items():
            if (syntax.distances == distance).any():
                reference = _on_grid(parts, field)
                if part.picture.interlaced:
                    reference = _leaked(reference, FIELD_SHARE)
                trust_reference(doubt, reference, distance, syntax.vectors_qpel, syntax.distances)
        return np.maximum(doubt, 0, out=doubt)


def warm_up() -> None:
    """Compile or load the kernels."""
    syntax, doubt = Syntax.blank(32, 32), np.zeros((8, 8), np.float32)
    trust_reference(doubt, _leaked(doubt, 0.0), 1, syntax.vectors_qpel, syntax.distances)
    predict_intra(doubt, syntax.intra_modes, np.zeros((2, 2), np.int32), False, 0.0)


def _can_name(coded: CodedPicture, other: CodedPicture) -> bool:
    return (other.epoch, other.sequence.shape) == (coded.epoch, coded.sequence.shape)


def _on_grid(parts: Sequence[Part], field: bool) -> np.ndarray:
    """The worst doubt of some frames or fields, on the blocks of a field or of a frame."""
    if any(not (part.exact or part.trace) for part in parts):  # a seeded decoder may not hold what was traced
        return _UNKNOWN
    maps = [_resampled(part.trace.doubt, part.parity is not None, field) for part in parts if part.trace]
    if not maps:
        return _SOUND
    rows = min(map(len, maps))
    return reduce(np.maximum, (doubt[:rows] for doubt in maps))


def _resampled(doubt: np.ndarray, is_field: bool, as_field: bool) -> np.ndarray:
    if is_field == as_field:
        return doubt
    return np.maximum(doubt[0::2], doubt[1::2]) if as_field else doubt.repeat(2, axis=0)


def _moves_otherwise(real: Syntax, supposed: Syntax) -> np.ndarray:
    other_vector = real.vectors_qpel.view(np.int32)[..., 0] != supposed.vectors_qpel.view(np.int32)[..., 0]
    return ((real.distances != supposed.distances) | other_vector & (real.distances != 0)).any(axis=0)


def _leaked(doubt: np.ndarray, share: float) -> np.ndarray:
    result = np.empty_like(doubt)
    leak(doubt, share, result)
    return result
