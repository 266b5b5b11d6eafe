"""A frame or a field: the slices that arrived, and what the decoder is given in the end."""

from dataclasses import dataclass, field

import numpy as np

from conceal.lazy import lazy
from conceal.picture import Syntax
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, Coding, Matrices, SequenceHeader
from proxy.codecs.mpeg2.reader.slices import Distances, Slice, SliceReader
from proxy.codecs.mpeg2.reader.state import ENDED
from proxy.codecs.mpeg2.stand_in.writer import StandIns, holes
from proxy.codecs.picture import CodedPicture, CodedSlice, Dependency, Planes


@dataclass(eq=False, kw_only=True)
class Mpeg2Picture(CodedPicture):
    header: SequenceHeader
    matrices: Matrices
    coding: Coding
    distances: Distances
    follows_key_field: bool = False
    slices: list[Slice] = field(default_factory=list)

    def dependencies_used(self) -> tuple[Dependency, ...]:
        """Most encoders let the P field of a key frame predict from the I field alone."""
        if not self.follows_key_field or (self.read().distances > 1).any():
            return self.dependencies
        return tuple(each for each in self.dependencies if each.poc == self.poc - 1)

    @lazy
    def reading(self) -> tuple[Syntax, np.ndarray]:
        """The maps, and a record of `state.SLICE` for each slice."""
        reader = SliceReader(self.header, self.slices)
        return reader.read(self.coding, self.distances), reader.table

    def read(self) -> Syntax:
        return self.reading[0]

    def received(self) -> tuple[CodedSlice, ...]:
        return tuple([CodedSlice(each.row(self.header) * self.header.width_in_mbs, each.data) for each in self.slices])

    def complete(self, samples: Planes | None = None) -> tuple[CodedSlice, ...]:
        syntax, table = self.reading
        found = table[["first_mb", "end_mb", "kept_bits", "outcome"]].tolist()
        units = [
            (first, each.data if outcome == ENDED else _trimmed(each.data, kept_bits))
            for each, (first, end, kept_bits, outcome) in zip(self.slices, found, strict=False)
            if end > first
        ]
        for row, first, end in holes(syntax.lost):
            units.append((row * self.header.width_in_mbs + first, self._stand_in(row, first, end, samples)))
        return tuple(map(CodedSlice._make, sorted(units)))

    def lacks_rows(self, slices: tuple[CodedSlice, ...]) -> bool:
        """Whether the start codes alone show a hole. Only in MPEG-1 may a row have no slice of its own."""
        rows = self.header.height_in_mbs >> self.coding.is_field
        return self.header.mpeg2 and len({each.data[0] for each in slices}) < min(rows, 128)

    def _stand_in(self, row: int, first: int, end: int, samples: tuple[np.ndarray, ...] | None) -> bytes:
        writer = StandIns(self.header, self.coding)
        if self.coding.is_field and self.is_reference and not self.second_field:
            if not self.intra:
                distance = self.distances[0][self.coding.picture_structure == BOTTOM_FIELD]
                return writer.moving(row, first, end, self.read(), distance)
            if samples is not None:
                return writer.painted(row, first, end, samples, self.matrices)
        return writer.plain(row, first, end)


def _trimmed(data: bytes, bits: int) -> bytes:
    """A slice ends wherever zeros follow a macroblock."""
    size = (bits + 7) // 8
    return data[: size - 1] + bytes([data[size - 1] & 0xFF << -bits % 8])
