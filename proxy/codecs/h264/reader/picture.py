"""Reading a picture: what arrived of each slice, and the maps that concealment works on."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from conceal.bands import in_bands
from conceal.picture import Syntax
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.slice_header import B, SliceHeader
from proxy.codecs.h264.reader.motion import derive_motion
from proxy.codecs.h264.reader.parsing import Extent, Parsed, describe_picture
from proxy.codecs.h264.reader.recovered import keep_recovered
from proxy.codecs.h264.reader.slice_data import parse_slices
from proxy.codecs.h264.reader.slices import Slice
from proxy.codecs.h264.reader.state import BOTTOM, COLOCATED, FRAME, MOTION, PARSER, SLICE, TOP, new_macroblocks
from proxy.codecs.h264.references.lists import Reference, ReferenceLists
from proxy.codecs.h264.references.poc import FieldPocs
from proxy.codecs.maps import Maps
from proxy.codecs.sequence import Structure
from proxy.codecs.vlc import padded

_STRUCTURES = {Structure.TOP_FIELD: TOP, Structure.BOTTOM_FIELD: BOTTOM, Structure.FRAME: FRAME}
_MAX_DISTANCE = 2**14  # so that sums of two POCs fit 16 bits
_BASELINE_PROFILE = 66  # has no B slices
_NOTHING_KEPT = np.zeros((0, 0), COLOCATED)
_NO_PICTURE = np.zeros(0, COLOCATED)


class Reading:
    """One picture's `syntax`, and the `extents` of its slices. It holds on to no other picture."""

    def __init__(self, header: SliceHeader, field_pocs: FieldPocs) -> None:
        width, height = header.pps.sps.width_in_mbs, header.height_in_mbs
        self.syntax = Syntax.blank(16 * width, 16 * height, lost=True)
        self.extents: list[Extent] = []
        self.poc = field_pocs.of(header.structure)
        self.structure = _STRUCTURES[header.structure]
        self.kept = _NOTHING_KEPT  # [half, index], for the pictures that have this one co-located
        if header.nal_ref_idc and header.pps.sps.profile_idc != _BASELINE_PROFILE:
            self.kept = np.zeros((1 if header.field_pic_flag else 2, _pair_count(header)), COLOCATED)
            self.kept["ref_idx"], self.kept["field"] = -1, header.field_pic_flag  # what stays unknown counts as intra

    def relative(self, poc: int) -> int:
        return min(max(poc - self.poc, -_MAX_DISTANCE), _MAX_DISTANCE)

    def keep_stand_ins(self, intra: bool) -> None:
        """Later pictures derive vectors from the motion that `syntax` has now, whatever a repair then writes there.

        So does the decoder. A repair's "no motion" would zero a later picture's vectors, and mislead hindsight.
        """
        if self.kept.size:
            keep_recovered(Maps.of(self.syntax), self.structure, intra, self.kept)


def read_picture(
    header: SliceHeader, field_pocs: FieldPocs, slices: Sequence[Slice], supposed: Mapping[int, Reading] | None = None
) -> Reading:
    """`header` is that of any slice of the picture, and `slices` are sorted by address. Never raises on bad data.

    `supposed` readings, by serial, take the place of co-located pictures' own.
    """
    reading = Reading(header, field_pocs)
    motion = np.zeros(1, MOTION)
    state, maps = motion[0], Maps.of(reading.syntax)
    describe_picture(state, header)
    state["pocs"] = [reading.relative(poc) for poc in (*field_pocs, min(field_pocs))]
    # Reading a co-located picture uses the parser's memory, so those come first.
    runs = [(key, len(list(run))) for key, run in groupby(slices, _prediction_of)]
    pictures = [_find_colocated(reading, header, lists[1], supposed or {}) for (lists, _), _ in runs]
    parsed = Parsed(header, slices)
    reading.extents, start = parsed.extents, 0
    for ((lists, spatial), count), colocated in zip(runs, pictures, strict=True):
        table = parsed.table[start : start + count]
        if colocated is None:
            colocated = _unknown_colocated(header) if (table["slice_type"] == B).any() else (_NO_PICTURE,) * 2 + (0,)
        even, odd, state["colocated_poc"] = colocated
        state["direct_spatial_mv_pred_flag"] = spatial
        _describe_lists(state, reading, lists)
        derive = partial(_derive, motion, table, (parsed.macroblocks, even, odd, maps, reading.kept))
        in_bands(derive, count, parsed.least_band_slices)
        start += count
    return reading


def _derive(motion: np.ndarray, table: np.ndarray, shared: tuple[Any, ...], band: slice) -> None:
    derive_motion(motion.copy(), table[band], *shared)


def ends_picture(source: Slice) -> bool:
    """Whether the slice is whole and ends at its picture's last macroblock."""
    try:
        header = source.header
    except BitstreamError:
        return False
    extent = Parsed(header, [source]).extents[0]
    return extent.whole and extent.end == header.size_in_mbs


def warm_up() -> None:
    """Compile or load the kernels."""
    slices, macroblocks = np.zeros(0, SLICE), new_macroblocks(0)
    parse_slices(np.zeros(1, PARSER), padded(b""), slices, macroblocks)
    maps = Maps.of(Syntax.blank(32, 32))
    derive_motion(np.zeros(1, MOTION), slices, macroblocks, _NO_PICTURE, _NO_PICTURE, maps, _NOTHING_KEPT)
    keep_recovered(maps, FRAME, False, np.zeros((2, 2), COLOCATED))


def _pair_count(header: SliceHeader) -> int:
    return header.pps.sps.width_in_mbs * ((header.pps.sps.frame_height_in_mbs + 1) // 2)


def _prediction_of(source: Slice) -> tuple[ReferenceLists, bool]:
    try:
        return source.lists, source.header.direct_spatial_mv_pred_flag
    except BitstreamError:
        return ((), ()), False


def _describe_lists(state: np.void, reading: Reading, lists: ReferenceLists) -> None:
    for entries, references in zip(state["lists"], lists, strict=True):
        described = [
            ([reading.relative(poc) for poc in (*field_pocs, min(field_pocs))], _STRUCTURES[structure], long_term)
            for _, field_pocs, structure, long_term, _ in references[: entries.size]
        ]
        entries[:] = ((-2, -2, -2), reading.structure, False)  # where no reference exists, say the previous frame
        if described:
            entries[: len(described)] = described


def _find_colocated(
    reading: Reading, header: SliceHeader, list_1: Sequence[Reference], supposed: Mapping[int, Reading]
) -> tuple[np.ndarray, np.ndarray, int] | None:
    """colPic's two halves and its POC (Table 8-6).

    It is read now if it was not before. That can recurse, but only through pictures that are still alive.
    """
    if not list_1:
        return None
    wanted = list_1[0].structure
    pictures = [picture for link in list_1[0].pictures if (picture := link()) is not None]
    pictures = [p for p in pictures if Structure.FRAME in (wanted, p.structure) or p.structure is wanted]
    readings = [supposed.get(p.serial) or p.reading for p in pictures]
    readings = sorted((r for r in readings if r.kept.shape[1] == _pair_count(header)), key=lambda r: r.structure)
    if not readings:
        return None
    first, last = readings[0], readings[-1]
    even, odd = first.kept[0], last.kept[-1]
    if last.poc != first.poc:
        odd = odd.copy()
        odd["ref_poc"] += first.relative(last.poc)
    return even, odd, reading.relative(first.poc)


def _unknown_colocated(header: SliceHeader) -> tuple[np.ndarray, np.ndarray, int]:
    """A picture that is gone counts as intra."""
    half = np.zeros(_pair_count(header), COLOCATED)
    half["ref_idx"] = -1
    return half, half, 0
