"""The slice segments of one picture, read when first needed.

Vectors may be predicted from a co-located picture's, and those from another's, back to the last intra picture. So an
unread picture keeps its co-located one, and reading it reads that first. Reading ends the link, and a limit on the
chain bounds the memory that it holds and the time that reading it can take.
The link, the reading and the stored motion are a cache: nothing else of a closed picture changes.
"""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from conceal.picture import BLOCKS_PER_MACROBLOCK, NOT_INTRA, Syntax
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import I_SLICE
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.reader.segments import NO_MOTION, SegmentExtent, SegmentReader, presumed_extents
from proxy.codecs.h265.reader.stored_motion import StoredMotion
from proxy.codecs.h265.references.rps import Rps

# Past either limit, the oldest picture of a chain is read as if its co-located one were intra.
MAX_CHAIN_PICTURES = 64
MAX_CHAIN_BYTES = 1 << 20


class SegmentReading(NamedTuple):
    syntax: Syntax
    extents: list[SegmentExtent]
    motion: np.ndarray  # as the decoder has it, stand-ins included; see reader.temporal
    origins: np.ndarray  # int32 [row, column]; see reader.window


class PictureSegments:
    def __init__(self, parameters: ActiveSets, references: Rps) -> None:
        self.parameters = parameters
        self.references = references
        self.segments: list[Segment] = []
        self.collocated: PictureSegments | None = None
        self.intra = False  # it has segments, and all are intra
        self.stored: StoredMotion | None = None  # for seeding, once it has been decoded
        self._size_bytes = 0
        self._reading: SegmentReading | None = None
        self._read_from = NO_MOTION  # the co-located motion that the reading had

    def __deepcopy__(self, memo: Any) -> Self:
        """For an open picture. Its segments never change, and the co-located picture is closed."""
        other = copy(self)
        other.segments = self.segments.copy()
        return other

    def add(self, segment: Segment) -> None:
        self.intra = segment.header.slice_type == I_SLICE and (self.intra or not self.segments)
        self.segments.append(segment)
        self._size_bytes += len(segment.rbsp)

    def predict_from(self, collocated: "PictureSegments") -> None:
        if collocated.intra or self._reading is not None:
            return
        self.collocated = link = collocated
        pictures, size_bytes = 1, link._size_bytes
        while link.collocated is not None:
            pictures, size_bytes = pictures + 1, size_bytes + link.collocated._size_bytes
            if pictures > MAX_CHAIN_PICTURES or size_bytes > MAX_CHAIN_BYTES:
                link.collocated = None
            else:
                link = link.collocated

    def store_motion(self, collocated: StoredMotion | None) -> None:
        self.stored = StoredMotion(self.parameters, self.references, self.segments, collocated)
        self._offer()

    def read(self) -> SegmentReading:
        if self._reading is None:
            self._read_from = NO_MOTION if self.collocated is None else self.collocated._motion()
            self.collocated, sps = None, self.parameters.sps
            syntax = Syntax.blank(sps.width, sps.height)
            maps = np.zeros((*syntax.lost.shape, 2), np.int64), np.zeros(syntax.lost.shape, np.int32)
            self._reading = self._read(self._read_from, syntax, *maps)
            self._offer()
        return self._reading

    def read_again(self, collocated: np.ndarray) -> None:
        """Into the same maps, before it is decoded, as the co-located picture's motion has been revised."""
        syntax, _, motion, origins = self.read()
        self._read_from = collocated
        self._read(collocated, syntax, motion, origins)

    def _motion(self) -> np.ndarray:
        return self.read().motion if self.stored is None or self.stored.field is None else self.stored.field

    def _offer(self) -> None:
        if self.stored is not None and self._reading is not None:
            self.stored.offer(self._reading.motion, self._read_from, self._reading.syntax.lost)

    def _read(self, collocated: np.ndarray, syntax: Syntax, motion: np.ndarray, origins: np.ndarray) -> SegmentReading:
        sps = self.parameters.sps
        if not self.parameters.readable:
            extents = presumed_extents(self.segments, sps.size_in_ctbs)
            self._mark_lost(syntax, extents)
            return SegmentReading(syntax, extents, motion, origins)
        reader = SegmentReader(self.parameters, self.references, collocated, motion, syntax, origins)
        extents = reader.read(self.segments)
        self._mark_lost(syntax, extents)
        if reader.rejected:
            blocks = _enlarge(syntax.lost, BLOCKS_PER_MACROBLOCK)
            syntax.vectors_qpel[:, blocks] = syntax.distances[:, blocks] = motion[syntax.lost] = 0
            syntax.intra_modes[blocks] = NOT_INTRA
        return SegmentReading(syntax, extents, motion, origins)

    def _mark_lost(self, syntax: Syntax, extents: list[SegmentExtent]) -> None:
        sps = self.parameters.sps
        lost = np.ones(sps.size_in_ctbs, bool)
        for extent in extents:
            lost[extent.segment.address : extent.end] = False
        if lost.any():
            by_rows = lost[self.parameters.scan.from_raster].reshape(sps.height_in_ctbs, sps.width_in_ctbs)
            rows, columns = syntax.lost.shape
            syntax.lost[:] = _enlarge(by_rows, 1 << sps.log2_ctb_size - 4)[:rows, :columns]


def _enlarge(flags: np.ndarray, factor: int) -> np.ndarray:
    return flags.repeat(factor, axis=0).repeat(factor, axis=1)
