"""A frame or a field: the slices that arrived, and what the decoder is given in the end."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Self

from conceal.lazy import lazy
from conceal.picture import Syntax
from proxy.codecs.h264.headers.parameter_sets import Pps
from proxy.codecs.h264.headers.slice_header import SliceHeader
from proxy.codecs.h264.reader.picture import Reading
from proxy.codecs.h264.reader.slices import Slice
from proxy.codecs.h264.references.lists import ReferenceLists
from proxy.codecs.h264.references.poc import FieldPocs
from proxy.codecs.h264.stand_in.writer import StandInWriter
from proxy.codecs.picture import CodedPicture, CodedSlice, Dependency, Planes
from proxy.codecs.sequence import Structure
from proxy.snapshot import Flat

_address = attrgetter("first_mb_address")


@dataclass(eq=False, kw_only=True)
class H264Picture(Flat, CodedPicture):
    header: SliceHeader  # of its first slice to arrive
    field_pocs: FieldPocs  # as its own slices see them; `poc` differs after MMCO 5
    lists: ReferenceLists = ((), ())  # of `header`
    slices: list[Slice] = field(default_factory=list)  # by address
    sei: list[bytes] = field(default_factory=list)
    parameter_sets: list[Pps] = field(default_factory=list)
    slices_in_order: bool = True  # false for arbitrary slice order
    may_be_colocated: bool = True  # false where the stream neither reorders nor has had a B slice

    @property
    def intra_spreads(self) -> bool:
        return not self.header.pps.constrained_intra_pred_flag

    @property
    def lends_motion(self) -> bool:
        """To a second field, or to B pictures' direct prediction."""
        return self.structure is not Structure.FRAME or (self.is_reference and self.may_be_colocated)

    @property
    def stand_ins_predict(self) -> bool:
        return bool(self.lists[0]) and all(each.lists[0] for each in self.slices)

    @lazy
    def _so_far(self) -> Reading:
        return Reading(self.header, self.field_pocs, self.slices, self.may_be_colocated)

    @property
    def reading(self) -> Reading:
        return self._so_far.read_rest()

    def add_lists(self, header: SliceHeader, lists: ReferenceLists, dependencies: list[Dependency]) -> None:
        """Note what a slice with this header predicts from."""
        if self.closed:
            return
        if header is self.header:
            self.lists = lists
        if header.pps not in self.parameter_sets:
            self.parameter_sets.append(header.pps)
        self.intra = self.intra and not header.list_count
        shift = self.poc - min(self.field_pocs)
        if shift:
            dependencies = [Dependency(poc + shift, serial) for poc, serial in dependencies]
        self.dependencies = tuple(dict.fromkeys([*self.dependencies, *dependencies]))

    def has_slice_at(self, address: int) -> bool:
        index = bisect_left(self.slices, address, key=_address)
        return index < len(self.slices) and self.slices[index].first_mb_address == address

    def add(self, new: Slice) -> None:
        if self.closed:
            return
        self.slices_in_order &= not self.slices or new.first_mb_address > self.slices[-1].first_mb_address
        self.slices.insert(bisect_left(self.slices, new.first_mb_address, key=_address), new)
        self.starts_late = self.slices[0].first_mb_address > 0

    def __deepcopy__(self, memo: Any) -> Self:
        return self if self.closed else super().__deepcopy__(memo)

    def read(self) -> Syntax:
        return self.reading.syntax

    def skim(self) -> Syntax:
        if self.structure is not Structure.FRAME or self.header.mbaff or not self.slices_in_order:
            return self.read()
        return self._so_far.skim().syntax

    def received(self) -> tuple[CodedSlice, ...]:
        return tuple([CodedSlice(each.first_mb_address, each.data) for each in self.slices])

    def complete(self, samples: Planes | None = None) -> tuple[CodedSlice, ...]:
        slices = self.with_stand_ins(samples)
        self._so_far.keep_stand_ins(self.intra)
        return slices

    def with_stand_ins(self, samples: Planes | None) -> tuple[CodedSlice, ...]:
        reading = self._so_far if self._so_far.is_begun else self.reading
        writer = StandInWriter(reading.syntax, min(self.field_pocs), samples)
        units, covered, sibling = [], 0, (self.header, self.lists)
        for each, extent in zip(self.slices, reading.extents, strict=True):
            if extent.end == extent.first:
                continue
            if covered < extent.first:
                units.append((covered, writer.write(*sibling, covered, extent.first)))
            units.append((extent.first, extent.trimmed(each)))
            covered, sibling = extent.end, (each.sibling, each.lists)
        if covered < self.header.size_in_mbs:
            units.append((covered, writer.write(*sibling, covered, self.header.size_in_mbs)))
        return tuple(map(CodedSlice._make, units))
