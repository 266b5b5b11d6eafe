"""Reading a picture's slice segments in turn, and judging how much of each can be kept."""

from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.cabac.trim import end_slice
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import B_SLICE, I_SLICE, SliceHeader
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.reader.contexts import slice_contexts
from proxy.codecs.h265.reader.export import maps_of
from proxy.codecs.h265.reader.motion import reference_word
from proxy.codecs.h265.reader.slice_data import BROKEN, ENDED, read_segment_data
from proxy.codecs.h265.reader.state import HEADER_FIELDS, PPS_FIELDS, SPS_FIELDS, STATE
from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.vlc import padded

NO_MOTION = np.zeros((0, 0, 2), np.int64)
NO_ORIGINS = np.zeros((0, 0), np.int32)
_NO_SYNTAX = Syntax.blank(0, 0)
_LOOK_AHEAD_BYTES = 8  # a fault this near the start of a substream is that of the one before


class SegmentExtent(NamedTuple):
    """The coding tree blocks of a segment that arrived whole."""

    segment: Segment
    end: int  # the address after the last
    exact: bool = True  # it ended by itself, on its last bit
    engine: tuple[int, int, int] | None = None  # if it did not end: the arithmetic decoder after that block

    def whole_segment(self) -> Segment:
        """The segment, made to end with its last whole block."""
        segment = self.segment
        if self.engine is None:
            return segment
        substreams = int(segment.parameters.scan.starts_substream[segment.address + 1 : self.end].sum())
        rbsp, offsets = end_slice(segment.rbsp, *self.engine), segment.entry_point_offsets[:substreams]
        return replace(segment, rbsp=rbsp, entry_point_offsets=offsets, received=None)


def picture_state(parameters: ActiveSets) -> np.void:
    state = np.zeros(1, STATE)[0]
    for source, names in ((parameters.sps, SPS_FIELDS), (parameters.pps, PPS_FIELDS)):
        for name in names:
            state[name] = getattr(source, name)
    return state


def begin_slice(state: np.void, header: SliceHeader, references: Rps | None) -> None:
    """Without `references`, slice data can be parsed but no motion derived."""
    for name in HEADER_FIELDS:
        state[name] = getattr(header, name)
    init_type = 0 if header.slice_type == I_SLICE else 1 + ((header.slice_type == B_SLICE) != header.cabac_init_flag)
    state["initial_contexts"] = slice_contexts(init_type, header.slice_qp)
    state["list_lengths"] = [*map(len, header.list_entries), 0, 0][:2]
    state["derives_motion"] = references is not None
    if references is not None:
        lists = references.lists(header)
        state["no_backward_pred_flag"] = all(entry.poc < references.poc for one in lists for entry in one)
        for words, entries in zip(state["references"], lists, strict=False):
            for ref_idx, entry in enumerate(entries):
                words[ref_idx] = reference_word(references.poc - entry.poc, entry.long_term, ref_idx)


class SegmentReader:
    """Fills `syntax`, `motion` and `origins`, if it is given them, for every block that it reads, kept or not."""

    def __init__(
        self,
        parameters: ActiveSets,
        references: Rps | None = None,
        collocated: np.ndarray = NO_MOTION,
        motion: np.ndarray = NO_MOTION,
        syntax: Syntax = _NO_SYNTAX,
        origins: np.ndarray = NO_ORIGINS,
    ) -> None:
        self._scan = parameters.scan
        self._state = picture_state(parameters)
        self._references = references
        self._arrays = (collocated, motion, origins, maps_of(syntax))
        self.rejected = False  # some blocks were read and then found to be nonsense

    def read(self, segments: list[Segment]) -> list[SegmentExtent]:
        """`segments` have rising addresses."""
        extents: list[SegmentExtent] = []
        for segment, limit in zip(segments, self._limits(segments), strict=True):
            reached = extents[-1].end if extents else 0
            continues = bool(extents) and reached == segment.address and extents[-1].engine is None
            if segment.dependent and not continues:
                if not self._scan.starts_tile[segment.address]:
                    continue
                # A tile needs nothing of the segments before it but their header.
                segment = replace(segment, dependent=False, header_guessed=True, received=None)
            if segment.address >= reached and (extent := self._read_segment(segment, limit)):
                extents.append(extent)
        return extents

    def _limits(self, segments: list[Segment]) -> list[int]:
        """For each, where the next begins that surely belongs to this picture."""
        limits = [len(self._scan.ctbs)]
        for segment in segments[:0:-1]:
            limits.append(limits[-1] if segment.header_guessed else segment.address)
        return limits[::-1][: len(segments)]

    def _read_segment(self, segment: Segment, limit: int) -> SegmentExtent | None:
        outcome, end, bits_read = self._parse(segment, segment.rbsp, limit)
        if end == segment.address:
            return None
        if outcome == ENDED and _is_stop_bit(segment.rbsp, bits_read):
            return SegmentExtent(segment, end)
        if outcome == ENDED and end == limit and not segment.header_guessed:
            return SegmentExtent(segment, end, exact=False)  # some senders pad a slice with junk
        if outcome in (ENDED, BROKEN) or segment.header_guessed or not segment.cut:
            self.rejected = True
            if segment.header_guessed or segment.dependent:
                return None
            _, end, bits_read = self._parse(segment, segment.rbsp[: _sound_bytes(segment, bits_read // 8)], limit)
        engine = bits_read, int(self._state["end_range"]), int(self._state["end_offset"])
        return SegmentExtent(segment, end, False, engine) if end > segment.address else None

    def _parse(self, segment: Segment, rbsp: bytes, limit: int) -> tuple[int, int, int]:
        """The outcome, and the address and the bit after the last whole block."""
        state = self._state
        if not segment.dependent:
            begin_slice(state, segment.header, self._references)
            state["slice_address"] = segment.address
        state["whole_end"], state["broken"] = segment.address, 0
        outcome = read_segment_data(state, padded(rbsp), segment.data_start, self._scan.ctbs[:limit], *self._arrays)
        return outcome, int(state["whole_end"]), int(state["end_bits_read"])


def _sound_bytes(segment: Segment, fault: int) -> int:
    """How much of a segment to keep, when damage has shown at this byte.

    A substream's end shows it at once. Otherwise it may lie anywhere before, and half is the best bet.
    """
    if segment.entry_point_offsets:
        starts = accumulate(segment.entry_point_offsets, initial=segment.data_start)
        return max(start for start in starts if start <= max(fault - _LOOK_AHEAD_BYTES, segment.data_start))
    return fault if segment.opens_stream else max(segment.data_start, fault // 2)


def _is_stop_bit(rbsp: bytes, bits_read: int) -> bool:
    """Whether the last bit read is the last that is set."""
    body = rbsp.rstrip(b"\0")
    return bits_read == 8 * len(body) + 1 - (body[-1] & -body[-1]).bit_length()


def presumed_extents(segments: list[Segment], size_in_ctbs: int) -> list[SegmentExtent]:
    """For slice data that cannot be read: a segment is kept only if nothing is missing between it and the next."""
    extents: list[SegmentExtent] = []
    for segment, end in zip(segments, [*(later.address for later in segments[1:]), size_in_ctbs], strict=False):
        orphaned = segment.dependent and not (extents and extents[-1].end == segment.address)
        if not (segment.cut or segment.gap_after or orphaned):
            extents.append(SegmentExtent(segment, end, exact=False))
    return extents
