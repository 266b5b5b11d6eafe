"""A whole picture's segments: what arrived, trimmed, and stand-ins in the holes."""

from collections.abc import Iterator

import numpy as np

from conceal.offsets import find_offsets
from conceal.picture import INTRA_DC, Syntax
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import SliceHeader
from proxy.codecs.h265.headers.tiles import CTB
from proxy.codecs.h265.reader.export import maps_of
from proxy.codecs.h265.reader.segments import NO_MOTION, NO_ORIGINS, begin_slice, picture_state
from proxy.codecs.h265.reader.slice_data import read_segment_data
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.reader.state import STATE
from proxy.codecs.h265.stand_in.slice_data import ENCODER, MAX_BYTES_PER_UNIT, write_slice_data
from proxy.codecs.vlc import padded


def whole_segments(slices: PictureSegments, nal_header: NalHeader, header: SliceHeader) -> list[Segment]:
    """Stand-ins take `header`, and the motion that is now in the picture's syntax."""
    writer = _Writer(slices, nal_header, header, slices.read().syntax, slices.read().motion)
    segments: list[Segment] = []
    reached = 0
    for extent in slices.read().extents:
        segments += [*writer.stand_ins(reached, extent.segment.address), extent.whole_segment()]
        reached = extent.end
    return [*segments, *writer.stand_ins(reached, slices.parameters.sps.size_in_ctbs)]


def first_block(slices: PictureSegments, nal_header: NalHeader, header: SliceHeader) -> list[Segment]:
    """The least that puts an intra picture into the decoder's DPB."""
    size = 1 << slices.parameters.sps.log2_ctb_size
    motion = np.zeros((size // 16, size // 16, 2), np.int64)
    return [*_Writer(slices, nal_header, header, Syntax.blank(size, size), motion).stand_ins(0, 1)]


def saying(
    motion: np.ndarray | None, slices: PictureSegments, nal_header: NalHeader, header: SliceHeader
) -> list[Segment]:
    """A whole picture of stand-ins, of which the decoder keeps this `motion`; see reader.temporal."""
    sps = slices.parameters.sps
    syntax = Syntax.blank(sps.width, sps.height)
    syntax.intra_modes[:] = INTRA_DC  # wherever there is no vector
    if motion is not None:
        for slot in range(2):
            words = motion[..., slot]
            syntax.vectors_qpel[slot, ::4, ::4] = np.stack([words, words >> 16], axis=-1)  # each cut to 16 bits
            syntax.distances[slot, ::4, ::4] = words >> 32
    said = np.zeros((*syntax.lost.shape, 2), np.int64)
    return [*_Writer(slices, nal_header, header, syntax, said).stand_ins(0, sps.size_in_ctbs)]


def compile_kernels() -> None:
    """The reader's, the writer's and steering's, by calling them with nothing to do."""
    state, ctbs, maps = np.zeros(1, STATE)[0], np.zeros(0, CTB), maps_of(Syntax.blank(0, 0))
    read_segment_data(state, padded(b""), 0, ctbs, NO_MOTION, NO_MOTION, NO_ORIGINS, maps)
    write_slice_data(np.zeros(1, ENCODER)[0], np.zeros(0, np.uint8), state, ctbs, NO_MOTION, maps)
    find_offsets(NO_ORIGINS, np.zeros(1, np.int64), *[np.zeros((0, 0, 2), np.float32)] * 3)


class _Writer:
    def __init__(
        self, slices: PictureSegments, nal_header: NalHeader, header: SliceHeader, syntax: Syntax, motion: np.ndarray
    ) -> None:
        """It says what is in `syntax`, and keeps what it said in `motion`."""
        self._parameters, self._syntax, self._motion = slices.parameters, syntax, motion
        self._nal_header, self._header = nal_header, header
        self._state = picture_state(slices.parameters)
        begin_slice(self._state, header, slices.references)
        # A macroblock at the picture's edge may take two units.
        self._out = np.empty(2 * MAX_BYTES_PER_UNIT * syntax.lost.size, np.uint8)

    def stand_ins(self, start: int, end: int) -> Iterator[Segment]:
        """One for each tile or wavefront row: that needs no entry points, and meets the rules of 6.3.1 and 7.4.3.3."""
        if start < end:
            for first, after in self._parameters.scan.substreams(start, end):
                yield Segment(self._nal_header, self._parameters, self._header, first, rbsp=self._data(first, after))

    def _data(self, start: int, end: int) -> bytes:
        coder = np.zeros(1, ENCODER)[0]
        coder["contexts"] = self._state["initial_contexts"]
        self._state["slice_address"] = start
        ctbs = self._parameters.scan.ctbs[:end]
        write_slice_data(coder, self._out, self._state, ctbs, self._motion, maps_of(self._syntax))
        return self._out[: coder["size"]].tobytes()
