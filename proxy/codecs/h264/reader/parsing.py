"""Running the parser over a picture's slices, and deciding how much of each to believe."""

import threading
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from conceal.bands import in_bands
from proxy.codecs.bits import BitWriter, escape
from proxy.codecs.cabac.trim import end_slice
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.slice_header import SliceHeader
from proxy.codecs.h264.reader.slice_data import parse_slices
from proxy.codecs.h264.reader.slices import Slice
from proxy.codecs.h264.reader.state import (
    B_SLICE,
    ENDED,
    ENDED_EARLY,
    I_SLICE,
    OUT_OF_DATA,
    P_SLICE,
    PARSER,
    PAST_LIMIT,
    SI_SLICE,
    SLICE,
    new_macroblocks,
)
from proxy.codecs.vlc import PADDING

_SLICE_TYPES = (P_SLICE, B_SLICE, I_SLICE, P_SLICE, SI_SLICE)  # SP slices have the syntax of P slices
# Corrupt data parses for a while before it breaks a rule, so what lies this close before a fault is not believed.
# These cover about 19 in 20 of the places where a piece is missing from a slice.
_SUSPECT_BYTES = {False: 200, True: 1500}  # by entropy_coding_mode_flag
_LEAST_BAND_MACROBLOCKS = 600  # fewer take no longer than waking a thread


class Extent(NamedTuple):
    """The macroblocks that a slice really holds: addresses from `first` up to `end`."""

    first: int
    end: int
    whole: bool = False  # the unit can be decoded as it is
    on_last_bit: bool = False  # and nothing follows its data
    # Where to end it if it is not whole: see the fields of the same names in `state.MACROBLOCK`.
    end_bit: int = 0
    skip_run: int = 0
    cod_i_range: int = 0
    cod_i_offset: int = 0

    def trimmed(self, source: Slice) -> bytes:
        """A legal unit that holds just these macroblocks, of which there must be some."""
        if self.whole:
            return source.data
        if source.header.pps.entropy_coding_mode_flag:
            return escape(end_slice(source.rbsp, self.end_bit, self.cod_i_range, self.cod_i_offset))
        bits = BitWriter()
        bits.copy(source.rbsp, 0, self.end_bit)
        if self.skip_run:
            bits.ue(self.skip_run)
        bits.trailing_bits()
        return escape(bits.to_bytes())


class _Workspace(threading.local):
    """Memory that a thread uses again for every picture. Nothing in it is read before it is written."""

    def __init__(self) -> None:
        self.parser = np.zeros(1, PARSER)
        self.macroblocks = new_macroblocks(0)


workspace = _Workspace()


def describe_picture(state: np.void, header: SliceHeader) -> None:
    """Set a record's `PICTURE_FIELDS`."""
    sps = header.pps.sps
    state["width_in_mbs"], state["mbaff"] = sps.width_in_mbs, header.mbaff
    state["field_pic_flag"], state["bottom_field_flag"] = header.field_pic_flag, header.bottom_field_flag
    state["direct_8x8_inference_flag"] = sps.direct_8x8_inference_flag


class Parsed:
    """Slices of one picture, sorted by address, parsed. `macroblocks` holds until this thread parses again."""

    def __init__(self, header: SliceHeader, slices: Sequence[Slice], limits: Sequence[int]) -> None:
        """`limits` are the addresses that each may reach up to."""
        size = header.size_in_mbs
        if workspace.macroblocks.size <= size:
            workspace.macroblocks = new_macroblocks(size)
        self.macroblocks = workspace.macroblocks
        self._step = 1 + header.mbaff
        self.table = np.array(_table_rows(header, slices, limits), np.int64).reshape(-1).view(SLICE)
        data = np.frombuffer(PADDING.join([*(source.rbsp for source in slices), PADDING]), np.uint8)
        reach = sum(limits) - sum(source.first_mb_address for source in slices)
        self.least_band_slices = 1 + len(slices) * _LEAST_BAND_MACROBLOCKS // max(reach, 1)
        in_bands(partial(self._parse, header, data), len(slices), self.least_band_slices)
        found = zip(*(self.table[name].tolist() for name in ("first_mb", "end_mb", "outcome")), strict=True)
        self.extents = [
            Extent(first, end, True, True) if outcome == ENDED else self._believed(index, slices[index])
            for index, (first, end, outcome) in enumerate(found)
        ]

    def _parse(self, header: SliceHeader, data: np.ndarray, band: slice) -> None:
        state, sps = workspace.parser[0], header.pps.sps
        describe_picture(state, header)
        state["chroma_array_type"], state["bit_depth"] = sps.chroma_format_idc, sps.bit_depth_luma
        parse_slices(workspace.parser, data, self.table[band], self.macroblocks)

    def _believed(self, index: int, source: Slice) -> Extent:
        """Of a slice that did not end on its last bit. Shortens it in the table too."""
        row = self.table[index]
        first, end, outcome = int(row["first_mb"]), int(row["end_mb"]), row["outcome"]
        if end == first:
            return Extent(first, first)
        if outcome == ENDED_EARLY and end == row["limit_mb"]:
            return Extent(first, end, whole=True)  # Some senders pad their units.
        steps = self.macroblocks[first + self._step : end + 1 : self._step]
        ends_with_data = outcome == OUT_OF_DATA or (outcome == PAST_LIMIT and steps[-1]["end_bit"] >= row["stop_bit"])
        if not (source.cut and ends_with_data):
            last_good_bit = steps[-1]["end_bit"] - 8 * _SUSPECT_BYTES[bool(row["cabac"])]
            steps = steps[: np.searchsorted(steps["end_bit"], last_good_bit)]
        row["end_mb"] = end = first + self._step * steps.size
        if end == first:
            return Extent(first, first)
        last, origin_bit = steps[-1], int(row["start_bit"]) - source.header.data_bit
        ending = (int(last[name]) for name in ("skip_run", "cod_i_range", "cod_i_offset"))
        return Extent(first, end, False, False, int(last["end_bit"]) - origin_bit, *ending)


def _table_rows(picture: SliceHeader, slices: Sequence[Slice], limits: Sequence[int]) -> list[tuple[int, ...]]:
    """In the order of the fields of SLICE."""
    rows: list[tuple[int, ...]] = []
    size, pair_mask = picture.size_in_mbs, ~int(picture.mbaff)
    origins = accumulate((len(source.rbsp) + len(PADDING) for source in slices), initial=0)
    for source, end, origin in zip(slices, limits, origins, strict=False):
        limit = min(end & pair_mask, size)
        first = min(source.first_mb_address & pair_mask, limit)
        try:
            header = source.header
        except BitstreamError:
            rows.append((0, 0, 0, first, first, *[0] * (len(SLICE.names or ()) - 5)))
            continue
        pps, body = header.pps, source.rbsp.rstrip(b"\0")
        slice_type = _SLICE_TYPES[header.slice_type]
        rows.append(
            (
                8 * origin + header.data_bit,
                8 * (origin + len(source.rbsp)),
                8 * (origin + len(body)) - (body[-1] & -body[-1]).bit_length(),
                first,
                limit,
                slice_type,
                pps.entropy_coding_mode_flag,
                header.cabac_init_idc + 1 if slice_type < I_SLICE else 0,
                max(header.slice_qp, 0),
                *header.num_ref_idx_active,
                pps.transform_8x8_mode_flag,
                pps.constrained_intra_pred_flag,
                first,
                PAST_LIMIT,
            )
        )
    return rows
