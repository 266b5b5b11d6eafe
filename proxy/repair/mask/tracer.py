"""Follows damage through prediction, as a *taint* for each 4x4 block: how much of it may stem from what was lost.

A lost block has taint 1, and prediction mixes taint as it mixes samples. A flag in its place would grow by a block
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
from proxy.codecs.registry import inheritance_class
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
    taint: np.ndarray
    motions: tuple[Any, ...]  # `Supposition.motion`, for each supposition


class Tracer(Shared):
    def __init__(self, codec: str) -> None:
        self._codec = inheritance_class(codec)()

    def trace(self, part: Part, references: Iterable[Part], undecoded: bool) -> Trace | None:
        """None for an exact picture."""
        if part.exact:
            self._codec.note_exact(part.coded)
            return None
        shape = part.coded.sequence.shape
        others = {other.coded.serial: other for other in references if other.coded.sequence.shape == shape}
        part.picture.read_rest()
        syntax = part.picture.syntax
        taint = self._predicted(part, others)
        # Any picture with a gap inside it is doubted, on the remote chance that the gap held a whole cycle of others.
        if undecoded or (part.doubted and not part.picture.damaged):
            taint[:] = 1
        motions = []
        for index, moving in enumerate(self._codec.suppositions):
            known = ((serial, other.trace.motions[index]) for serial, other in others.items() if other.trace)
            earlier = {serial: motion for serial, motion in known if motion is not None}
            supposed = self._codec.suppose(part.coded, earlier, moving)
            motions.append(supposed.motion)
            if supposed.syntax is not None:
                taint[_moves_otherwise(syntax, supposed.syntax)] = 1
        taint[syntax.lost.repeat(BLOCKS_PER_MACROBLOCK, 0).repeat(BLOCKS_PER_MACROBLOCK, 1)] = 1
        if (slices := self._codec.slice_map(part.coded)) is not None:
            for _ in range(1 + self._codec.predicts_from_below):  # what lies below is not known the first time
                predict_intra(taint, syntax.intra_modes, slices, self._codec.predicts_from_below, INTRA_SPILL)
        if (qp := self._codec.deblocking_qp(part.coded)) is not None:
            taint = _leaked(taint, DEBLOCKING_SHARE * 2 ** (min(max(qp - 32, 0), 14) / 6))
        return Trace(taint, tuple(motions))

    def mask(self, parts: Sequence[Part]) -> np.ndarray | None:
        """bool [macroblock row, column] of the frame that they make; None where its state says all."""
        taint = _on_grid(parts, field=False)
        if taint is _SOUND or taint is _UNKNOWN:
            return None
        rows = -(-parts[0].coded.sequence.coded_height // 16)
        blocks = taint[: BLOCKS_PER_MACROBLOCK * rows] > THRESHOLD
        return np.asarray(blocks.reshape(rows, BLOCKS_PER_MACROBLOCK, -1, BLOCKS_PER_MACROBLOCK).any(axis=(1, 3)))

    def _predicted(self, part: Part, others: dict[int, Part]) -> np.ndarray:
        """A block is tainted until its references clear it, so one that names an unknown picture stays so."""
        syntax, field = part.picture.syntax, part.parity is not None
        taint = (syntax.intra_modes == NOT_INTRA).astype(np.float32)
        if self._codec.lists_are_fragile(part.coded):
            lost = max((serial for serial, other in others.items() if other.coded.invented), default=0)
            others = {serial: other for serial, other in others.items() if serial >= lost}
        named: defaultdict[int, list[Part | None]] = defaultdict(list)  # by distance, which two fields can share
        for poc, serial in part.coded.dependencies:
            named[part.coded.poc - poc or 1].append(others.get(serial))
        for distance, parts in named.items():
            if all(parts) and (syntax.distances == distance).any():
                reference = _on_grid(list(filter(None, parts)), field)
                if part.picture.interlaced:
                    reference = _leaked(reference, FIELD_SHARE)
                trust_reference(taint, reference, distance, syntax.vectors_qpel, syntax.distances)
        return np.maximum(taint, 0, out=taint)


def warm_up() -> None:
    """Compile or load the kernels."""
    syntax, taint = Syntax.blank(32, 32), np.zeros((8, 8), np.float32)
    trust_reference(taint, _leaked(taint, 0.0), 1, syntax.vectors_qpel, syntax.distances)
    predict_intra(taint, syntax.intra_modes, np.zeros((2, 2), np.int32), False, 0.0)


def _on_grid(parts: Sequence[Part], field: bool) -> np.ndarray:
    """The worst taint of some frames or fields, on the blocks of a field or of a frame."""
    if any(not (part.exact or part.trace) for part in parts):  # it has been distrusted since
        return _UNKNOWN
    maps = [_resampled(part.trace.taint, part.parity is not None, field) for part in parts if part.trace]
    if not maps:
        return _SOUND
    rows = min(map(len, maps))
    return reduce(np.maximum, (taint[:rows] for taint in maps))


def _resampled(taint: np.ndarray, is_field: bool, as_field: bool) -> np.ndarray:
    if is_field == as_field:
        return taint
    return np.maximum(taint[0::2], taint[1::2]) if as_field else taint.repeat(2, axis=0)


def _moves_otherwise(real: Syntax, supposed: Syntax) -> np.ndarray:
    other_vector = real.vectors_qpel.view(np.int32)[..., 0] != supposed.vectors_qpel.view(np.int32)[..., 0]
    return ((real.distances != supposed.distances) | other_vector & (real.distances != 0)).any(axis=0)


def _leaked(taint: np.ndarray, share: float) -> np.ndarray:
    result = np.empty_like(taint)
    leak(taint, share, result)
    return result
