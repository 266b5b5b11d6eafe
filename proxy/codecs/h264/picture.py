"""A frame or a field: the slices that arrived, and what the decoder is given in the end."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from conceal.lazy import lazy
from conceal.picture import Syntax
from proxy.codecs.base import CodedPicture
from proxy.codecs.h264.decoder import Decoder
from proxy.codecs.h264.parameters import Pps
from proxy.codecs.h264.reader.picture import Reading, read_picture
from proxy.codecs.h264.slice_header import LIST_COUNTS, I, SliceHeader
from proxy.codecs.h264.slices import Orders, ReferenceLists, Slice
from proxy.codecs.h264.stand_in.writer import StandInWriter

_address = attrgetter("first_mb_address")


@dataclass(eq=False, kw_only=True)
class H264Picture(CodedPicture):
    header: SliceHeader  # of its first slice to arrive
    orders: Orders  # as its own slices see them; `order` differs after memory_management_control_operation 5
    lists: ReferenceLists = ((), ())  # of `header`
    slices: list[Slice] = field(default_factory=list)  # by address
    sei: list[bytes] = field(default_factory=list)
    parameter_sets: list[Pps] = field(default_factory=list)
    fed_up_to: int = 0  # the decoder has the slices that start below this address
    _completed: list[tuple[int, bytes]] | None = None  # address and unit

    @classmethod
    def of(cls, header: SliceHeader, orders: Orders, epoch: int) -> "H264Picture":
        return cls(
            sequence=header.pps.sps.sequence,
            epoch=epoch,
            order=0 if header.unmarks_all else min(orders),
            intra=True,
            is_reference=bool(header.nal_ref_idc),
            structure=header.structure,
            header=header,
            orders=orders,
        )

    @property
    def is_read(self) -> bool:
        return "reading" in self.__dict__

    @lazy
    def reading(self) -> Reading:
        return read_picture(self.header, self.orders, self.slices)

    def add_lists(self, header: SliceHeader, lists: ReferenceLists) -> None:
        """Note what a slice with this header predicts from."""
        if header is self.header:
            self.lists = lists
        if header.pps not in self.parameter_sets:
            self.parameter_sets.append(header.pps)
        self.intra = self.intra and not LIST_COUNTS[header.slice_type]
        shift = self.order - min(self.orders)
        orders = [entry.order + shift for entry in lists[0] + lists[1]]
        self.references = tuple(dict.fromkeys([*self.references, *orders]))

    def has_slice_at(self, address: int) -> bool:
        index = bisect_left(self.slices, address, key=_address)
        return index < len(self.slices) and self.slices[index].first_mb_address == address

    def add(self, new: Slice) -> None:
        if self.is_read or new.first_mb_address < self.fed_up_to:
            return  # too late: its place is taken
        self.slices.insert(bisect_left(self.slices, new.first_mb_address, key=_address), new)
        self.starts_late = self.slices[0].first_mb_address > 0

    def read(self) -> Syntax:
        return self.reading.syntax

    def complete(self, samples: tuple[np.ndarray, ...] | None = None) -> None:
        self._completed = self._with_stand_ins(samples)
        self.reading.keep_stand_ins(self.intra)

    def preview(self) -> tuple[np.ndarray, ...] | None:
        """What arrived of an intra first field. It needs no reference, so a decoder of its own can show it now."""
        header = self.header
        if not (self.intra and header.field_pic_flag and self.slices):
            return None
        partner = SliceHeader(header.pps, header.nal_ref_idc, False, 0, I, header.frame_num, field_pic_flag=True)
        partner.bottom_field_flag = not header.bottom_field_flag
        decoder = Decoder(native_concealment=False)
        units = [data for _, data in self._with_stand_ins(None)]
        decoder.feed(decoder.parameter_units(self.parameter_sets) + units, partial=False)
        decoder.feed(
            [StandInWriter(self.read(), 0, None).write(partner, ((), ()), 0, header.size_in_mbs)], partial=False
        )
        planes = decoder.take_planes(self.sequence)
        return planes and tuple(plane[int(header.bottom_field_flag) :: 2] for plane in planes)

    def _with_stand_ins(self, samples: tuple[np.ndarray, ...] | None) -> list[tuple[int, bytes]]:
        writer = StandInWriter(self.read(), min(self.orders), samples)
        units, covered, sibling = [], 0, (self.header, self.lists)
        for each, extent in zip(self.slices, self.reading.extents, strict=True):
            if extent.end == extent.first:
                continue
            if covered < extent.first:
                units.append((covered, writer.write(*sibling, covered, extent.first)))
            units.append((extent.first, each.data if extent.whole else extent.trimmed(each)))
            covered, sibling = extent.end, (each.sibling, each.lists)
        if covered < self.header.size_in_mbs:
            units.append((covered, writer.write(*sibling, covered, self.header.size_in_mbs)))
        return units

    def take_units(self) -> list[bytes]:
        """What the decoder has not had yet."""
        units = self._completed or [(each.first_mb_address, each.data) for each in self.slices]
        fresh = [data for address, data in units if address >= self.fed_up_to]
        if not fresh:
            return []
        sei, self.sei, self._completed, self.fed_up_to = self.sei, [], None, units[-1][0] + 1
        return sei + fresh
