"""Slices, and reading them under a given header."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.codecs.maps import Maps
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, Coding, SequenceHeader
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.reader.slice_data import read_slices
from proxy.codecs.mpeg2.reader.state import READER, SLICE
from proxy.codecs.vlc import PADDING
from proxy.snapshot import Shared
from proxy.units import NO_GAP, Gap

Distances = tuple[tuple[int, int], tuple[int, int]]  # [direction][the reference's parity]
BLOCK_COUNTS = {1: 6, 2: 8, 3: 12}  # by chroma_format
_INCREMENTS = {word: value for value, word in enumerate(codes.ADDRESS_INCREMENT, 1)}


@dataclass(slots=True)
class Slice(Shared):
    data: bytes  # from slice_vertical_position on
    cut: bool = False
    gap: Gap = NO_GAP  # since the slice before it

    def row(self, sequence: SequenceHeader) -> int:
        extension = self.data[1] >> 5 if sequence.has_tall_slices and len(self.data) > 1 else 0
        return (extension << 7) + self.data[0] - 1

    def column(self, sequence: SequenceHeader) -> int | None:
        """Where in its row it starts, if that can be read."""
        bits, column, word = BitReader(self.data), 0, ""
        try:
            bits.u(16 if sequence.has_tall_slices else 13)
            while bits.flag():
                bits.u(8)
            while word not in _INCREMENTS and len(word) < len(codes.ADDRESS_ESCAPE) and column < sequence.width_in_mbs:
                word += "01"[bits.u(1)]
                if word == codes.ADDRESS_ESCAPE:
                    column, word = column + 33, ""
        except BitstreamError:
            return None
        return column + _INCREMENTS[word] - 1 if word in _INCREMENTS else None

    def follows(self, other: "Slice", sequence: SequenceHeader) -> bool:
        """Whether it may come after `other` in one picture."""
        row, other_row = self.row(sequence), other.row(sequence)
        if row != other_row:
            return row > other_row
        column, other_column = self.column(sequence), other.column(sequence)
        return column is None or (other_column or 0) < column


class SliceReader:
    """Some slices, ready to be read under one header after another."""

    def __init__(self, sequence: SequenceHeader, slices: Sequence[Slice]) -> None:
        self._sequence = sequence
        self._data = np.frombuffer(PADDING.join([*(each.data for each in slices), PADDING]), np.uint8)
        rows, origin = [], 0
        for each in slices:
            data = each.data
            body = data.rstrip(b"\0") or b"\1"
            stop_bit = 8 * (origin + len(body)) - (body[-1] & -body[-1]).bit_length() + 1
            rows.append((8 * origin, 8 * (origin + len(data)), stop_bit, each.cut, 0, 0, 0, 0))
            origin += len(data) + len(PADDING)
        self.table = np.array(rows, np.int64).reshape(-1).view(SLICE)  # holds what the last reading found
        self._scratch: dict[bool, Maps] = {}

    def read(self, coding: Coding, distances: Distances) -> Syntax:
        rows, columns = self._size(coding)
        syntax = Syntax.blank(16 * columns, 16 * rows, lost=True)
        self._run(coding, distances, Maps.of(syntax))
        return syntax

    def check(self, coding: Coding) -> np.ndarray:
        """Only fill the table, and return it."""
        if coding.is_field not in self._scratch:
            self._scratch[coding.is_field] = _uncleared_maps(*self._size(coding))
        maps = self._scratch[coding.is_field]
        maps.lost[:] = True
        self._run(coding, ((2, 2), (-2, -2)), maps)
        return self.table

    def _size(self, coding: Coding) -> tuple[int, int]:
        return self._sequence.height_in_mbs >> coding.is_field, self._sequence.width_in_mbs

    def _run(self, coding: Coding, distances: Distances, maps: Maps) -> None:
        reader = np.zeros(1, READER)
        state, sequence = reader[0], self._sequence
        state["width_in_mbs"], state["size_in_mbs"] = sequence.width_in_mbs, maps.lost.size
        state["mpeg2"], state["has_tall_slices"] = sequence.mpeg2, sequence.has_tall_slices
        state["block_count"], state["is_field"] = BLOCK_COUNTS[sequence.chroma_format], coding.is_field
        state["parity"] = coding.picture_structure == BOTTOM_FIELD if coding.is_field else not coding.top_field_first
        for name in ("picture_coding_type", "frame_pred_frame_dct", "concealment_motion_vectors", "intra_vlc_format"):
            state[name] = getattr(coding, name)
        state["f_code"], state["full_pel"] = (coding.forward_f_code, coding.backward_f_code), coding.full_pel
        state["distances"] = distances
        read_slices(reader, self._data, self.table, maps)


def _uncleared_maps(rows: int, columns: int) -> Maps:
    slots = (2, 4 * rows, 4 * columns)
    vectors, distances = np.empty(slots, np.int32), np.empty(slots, np.int16)
    return Maps(np.empty((rows, columns), bool), vectors, distances, np.empty(slots[1:], np.int8))
