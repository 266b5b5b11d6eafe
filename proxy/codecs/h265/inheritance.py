"""Intra prediction stays within a slice and a tile, and any vector may come from the co-located picture."""

from collections.abc import Mapping

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.motion import reference_word
from proxy.codecs.h265.reader.segments import SegmentReader
from proxy.codecs.inheritance import Inheritance, Supposition

_FAST_QPEL = 401


class H265Inheritance(Inheritance):
    predicts_from_below = True
    suppositions = (True,)

    def slice_map(self, picture: H265Picture) -> np.ndarray:
        sps, scan = picture.slices.parameters.sps, picture.slices.parameters.scan
        starts = scan.starts_tile.copy()
        starts[[segment.address for segment in picture.slices.segments if not segment.dependent]] = True
        by_ctb = starts.cumsum(dtype=np.int32)[scan.from_raster].reshape(sps.height_in_ctbs, sps.width_in_ctbs)
        rows, columns = np.indices(picture.read().lost.shape) >> sps.log2_ctb_size - 4
        return by_ctb[rows, columns]

    def deblocking_qp(self, picture: H265Picture) -> int:
        return picture.header.slice_qp

    def note_exact(self, picture: H265Picture) -> None:
        """A chain of unread co-located pictures is cut short, and vectors read after that are wrong."""
        if picture.slices.parameters.sps.temporal_mvp_enabled_flag and not picture.intra:
            picture.read()

    def suppose(self, picture: H265Picture, earlier: Mapping[int, np.ndarray], moving: bool) -> Supposition:
        slices = picture.slices
        real, syntax = slices.read(), None
        motion, lost = real.motion.copy(), real.syntax.lost
        pocs = {slices.references.collocated(segment.header) for segment in slices.segments}
        collocated = next((earlier.get(serial) for poc, serial in picture.dependencies if poc in pocs), None)
        if collocated is not None and slices.parameters.readable:
            syntax = Syntax.blank(slices.parameters.sps.width, slices.parameters.sps.height)
            SegmentReader(slices.parameters, slices.references, collocated, motion, syntax).read(slices.segments)
        if not (picture.intra and not picture.invented):
            # Vectors that all differ, as candidates that are equal are pruned.
            motion[lost] = 0
            motion[lost, 0] = reference_word(1, False, 0) + _FAST_QPEL + np.arange(lost.sum()) % 997
        return Supposition(syntax, None if np.array_equal(motion, real.motion) else motion)
