"""Intra prediction stays within a slice, and direct prediction takes motion from the co-located picture."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.reader.picture import Reading, read_picture
from proxy.codecs.h264.reader.recovered import keep_recovered
from proxy.codecs.inheritance import Inheritance, Supposition
from proxy.codecs.maps import Maps

_FAST_QPEL = 401


class H264Inheritance(Inheritance):
    suppositions = (True, False)  # spatial direct prediction asks only whether the co-located block is still

    def slice_map(self, picture: H264Picture) -> np.ndarray:
        height, width = picture.read().lost.shape
        rows, columns = np.indices((height, width))
        addresses = 2 * (rows // 2 * width + columns) + rows % 2 if picture.header.mbaff else rows * width + columns
        starts = [each.first_mb_address for each in picture.slices]
        return np.searchsorted(starts, addresses, "right").astype(np.int32)

    def deblocking_qp(self, picture: H264Picture) -> int:
        return picture.header.slice_qp

    def lists_are_fragile(self, picture: H264Picture) -> bool:
        return any(entry.long_term for entries in picture.lists for entry in entries)

    def suppose(self, picture: H264Picture, earlier: Mapping[int, Reading], moving: bool) -> Supposition:
        reading, syntax = picture.reading, None
        if earlier and any(each.lists[1] for each in picture.slices):
            reading = read_picture(picture.header, picture.field_pocs, picture.slices, earlier)
            syntax = reading.syntax
        lost = picture.read().lost
        if reading.kept.size and lost.any() and not (picture.intra and not picture.invented):
            reading = copy(reading)
            reading.kept = reading.kept.copy()
            supposed = Syntax.blank(16 * lost.shape[1], 16 * lost.shape[0])
            supposed.lost, supposed.distances[0], supposed.vectors_qpel[0] = lost, 2, _FAST_QPEL * moving
            keep_recovered(Maps.of(supposed), reading.structure, False, reading.kept)
        return Supposition(syntax, reading if reading is not picture.reading and reading.kept.size else None)
