"""Reading a picture: what arrived of each slice, and the maps that concealment works on."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any, Self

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
_MARGIN_ROWS = 3  # of macroblocks around a hole, whose vectors concealment draws on
_NOTHING_KEPT = np.zeros((0, 0), COLOCATED)
_NO_PICTURE = np.zeros(0, COLOCATED)


class Reading:
    """One picture's `syntax`, and the `extents` of its slices, which are sorted by address. Never raises on bad data.

    `header` is that of any of them. A slice that is not read yet is presumed to reach to the next one.
    """

    def __init__(self, header: SliceHeader, field_pocs: FieldPocs, slices: Sequence[Slice], keeps: bool = True) -> None:
        """Unless it `keeps` its motion, a B picture that has it co-located takes it for intra."""
        width, height = header.pps.sps.width_in_mbs, header.height_in_mbs
        self._header, self._field_pocs, self._slices = header, field_pocs, slices
        self.syntax = Syntax.blank(16 * width, 16 * height, lost=True)
        bounds = [*(each.first_mb_address for each in slices), header.size_in_mbs]
        self.extents = [Extent(first, end, True, True) for first, end in pairwise(bounds)]
        self._unread = list(range(len(slices)))
        self.poc = field_pocs.of(header.structure)
        self.structure = _STRUCTURES[header.structure]
        self.kept = _NOTHING_KEPT  # [half, index], for the pictures that have this one co-located
        if keeps and header.nal_ref_idc and header.pps.sps.profile_idc != _BASELINE_PROFILE:
            self.kept = np.zeros((1 if header.field_pic_flag else 2, _pair_count(header)), COLOCATED)
            self.kept["ref_idx"], self.kept["field"] = -1, header.field_pic_flag  # what stays unknown counts as intra

    @property
    def is_begun(self) -> bool:
        return len(self._unread) < len(self._slices)

    def read_rest(self, supposed: Mapping[int, "Reading"] | None = None) -> Self:
        """`supposed` readings, by serial, take the place of co-located pictures' own."""
        if self._unread:
            self._read(self._unread, supposed or {})
        return self

    def skim(self) -> Self:
        """Read the slices around each gap, and the last one."""
        if self._unread and not self.is_begun:
            wanted, firsts = {len(self._slices) - 1}, [extent.first for extent in self.extents]
            for index, each in enumerate(self._slices):
                if each.at_gap:
                    margin = _MARGIN_ROWS * self._header.pps.sps.width_in_mbs * bool(each.sibling.list_count)
                    above = bisect_right(firsts, firsts[max(index - 1, 0)] - margin) - 1
                    wanted.update(range(max(above, 0), bisect_right(firsts, firsts[index] + margin)))
            self._read(sorted(wanted), {})
        return self

    def relative(self, poc: int) -> int:
        return min(max(poc - self.poc, -_MAX_DISTANCE), _MAX_DISTANCE)

    def keep_stand_ins(self, intra: bool) -> None:
        """Later pictures derive vectors from the motion that `syntax` has now, whatever a repair then writes there.

        So does the decoder. A repair's "no motion" would zero a later picture's vectors, and mislead hindsight.
        """
        if self.kept.size:
            keep_recovered(Maps.of(self.syntax), self.structure, intra, self.kept)

    def _read(self, indices: list[int], supposed: Mapping[int, "Reading"]) -> None:
        header, slices = self._header, [self._slices[index] for index in indices]
        motion = np.zeros(1, MOTION)
        state, maps = motion[0], Maps.of(self.syntax)
        describe_picture(state, header)
        state["pocs"] = [self.relative(poc) for poc in (*self._field_pocs, min(self._field_pocs))]
        # Reading a co-located picture uses the parser's memory, so those come first.
        runs = [(key, len(list(run))) for key, run in groupby(slices, _prediction_of)]
        pictures = [_find_colocated(self, header, lists[1], supposed) for (lists, _), _ in runs]
        parsed, start = Parsed(header, slices, [self.extents[index].end for index in indices]), 0
        self._note(dict(zip(indices, parsed.extents, strict=True)))
        for ((lists, spatial), count), colocated in zip(runs, pictures, strict=True):
            table = parsed.table[start : start + count]
            if colocated is None:
                has_b = (table["slice_type"] == B).any()
                colocated = _unknown_colocated(header) if has_b else (_NO_PICTURE, _NO_PICTURE, 0)
            even, odd, state["colocated_poc"] = colocated
            state["direct_spatial_mv_pred_flag"] = spatial
            _describe_lists(state, self, lists)
            derive = partial(_derive, motion, table, (parsed.macroblocks, even, odd, maps, self.kept))
            in_bands(derive, count, parsed.least_band_slices)
            start += count

    def _note(self, found: dict[int, Extent]) -> None:
        """The kernel marks what it reads as received, and this what is presumed to be, or no longer."""
        lost, was_skimmed = self.syntax.lost.reshape(-1), self.is_begun
        self._unread = [index for index in self._unread if index not in found]
        for index in found if was_skimmed else self._unread:
            lost[self.extents[index].first : self.extents[index].end] = was_skimmed
        for index, extent in found.items():
            self.extents[index] = extent


def read_picture(
    header: SliceHeader, field_pocs: FieldPocs, slices: Sequence[Slice], supposed: Mapping[int, Reading] | None = None
) -> Reading:
    return Reading(header, field_pocs, slices).read_rest(supposed)


def _derive(motion: np.ndarray, table: np.ndarray, shared: tuple[Any, ...], band: slice) -> None:
    derive_motion(motion.copy(), table[band], *shared)


def ends_picture(source: Slice) -> bool:
    """Whether the slice is whole and ends at its picture's last macroblock."""
    try:
        header = source.header
    except BitstreamError:
        return False
    extent = Parsed(header, [source], [header.size_in_mbs]).extents[0]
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
