"""Slices that fill a picture's holes. Bits are put together as text, in the form that `codes` has.

No MPEG-2 picture takes anything but samples from another, and holes are painted after decoding. So stand-ins say
next to nothing, except in a first field that the second predicts from before it can be painted: there they carry
the recovered motion, or in an intra field the recovered samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, LAST_SLICE, B, Coding, I, Matrices, SequenceHeader
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.stand_in.intra_blocks import QUANTISER_SCALE_CODE, flat_macroblock, transformed_macroblocks

_INTRA, _FORWARD_ONLY, _BACKWARD_ONLY = "1", "001", "010"  # macroblock_type in I, P and B pictures
_NO_MOTION = "11"


def holes(lost: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The row, first column and end column of each run of lost macroblocks."""
    rows, columns = np.nonzero(np.diff(lost, axis=1, prepend=False, append=False))
    return zip(rows[::2].tolist(), columns[::2].tolist(), columns[1::2].tolist(), strict=True)


def _increment(value: int) -> str:
    escapes, rest = divmod(value - 1, 33)
    return codes.ADDRESS_ESCAPE * escapes + codes.ADDRESS_INCREMENT[rest]


def _motion_difference(delta: int, f_code: int) -> str:
    """7.6.3.1, backwards."""
    r_size = f_code - 1
    delta = (delta + (16 << r_size)) % (32 << r_size) - (16 << r_size)
    if delta == 0:
        return codes.MOTION_CODE[16]
    size, residual = divmod(abs(delta) - 1, 1 << r_size)
    return codes.MOTION_CODE[16 + (size + 1 if delta > 0 else -size - 1)] + bin(1 << r_size | residual)[3:]


@dataclass
class StandIns:
    sequence: SequenceHeader
    coding: Coding

    def plain(self, row: int, first: int, end: int) -> bytes:
        """Mid-grey, or a copy of the reference."""
        if self.coding.picture_coding_type == I:
            flat = flat_macroblock(self.sequence.chroma_format, self.coding.intra_vlc_format)
            return self._slice(row, first, "1".join([self._intra_modes() + flat] * (end - first)))
        macroblock = self._inter_modes() + _NO_MOTION
        last = _increment(end - first - 1) + macroblock if end - first > 1 else ""
        return self._slice(row, first, macroblock + last)

    def moving(self, row: int, first: int, end: int, syntax: Syntax, distance: int) -> bytes:
        """In a P field: the maps' motion, from the field of the same parity, which lies `distance` back."""
        blocks = (slice(None), 4 * row + 1, slice(4 * first + 1, 4 * end, 4))
        vectors, distances = syntax.vectors_qpel[blocks], syntax.distances[blocks]
        slots, columns = (distances[0] == 0).astype(np.intp), np.arange(end - first)
        vectors, distances = vectors[slots, columns], distances[slots, columns, None]
        half_samples = np.rint(
            vectors * np.divide(distance / 2, distances, np.zeros(distances.shape), where=distances != 0)
        )
        origin = 32 * np.stack([first + columns, np.full(end - first, row)], axis=1)
        limit = 16 << np.array(self.coding.forward_f_code) - 1
        room = 32 * (np.array(syntax.lost.shape[::-1]) - 1) - origin  # no vector may point outside the picture
        legal = np.clip(half_samples, np.maximum(-limit, -origin), np.minimum(limit - 1, room)).astype(int)
        modes, (f_code_x, f_code_y) = self._inter_modes(), self.coding.forward_f_code
        differences = np.diff(legal, axis=0, prepend=0).tolist()
        coded = (modes + _motion_difference(x, f_code_x) + _motion_difference(y, f_code_y) for x, y in differences)
        return self._slice(row, first, "1".join(coded))

    def painted(self, row: int, first: int, end: int, samples: tuple[np.ndarray, ...], matrices: Matrices) -> bytes:
        """In an I field: these samples, transformed and finely quantised."""
        modes = self._intra_modes()
        blocks = transformed_macroblocks(samples, row, first, end, self.coding, matrices)
        return self._slice(row, first, "1".join(modes + macroblock for macroblock in blocks))

    def _motion_type(self) -> str:
        """Frame-based, or from the field of the same parity."""
        if self.coding.is_field:
            return "01" + self._field_select()
        return "" if self.coding.frame_pred_frame_dct else "10"

    def _field_select(self) -> str:
        return "01"[self.coding.picture_structure == BOTTOM_FIELD] if self.coding.is_field else ""

    def _inter_modes(self) -> str:
        return (_BACKWARD_ONLY if self.coding.picture_coding_type == B else _FORWARD_ONLY) + self._motion_type()

    def _intra_modes(self) -> str:
        dct_type = "" if self.coding.is_field or self.coding.frame_pred_frame_dct else "0"
        concealment = self._field_select() + _NO_MOTION + "1" if self.coding.concealment_motion_vectors else ""
        return _INTRA + dct_type + concealment

    def _slice(self, row: int, first: int, macroblocks: str) -> bytes:
        """From slice_vertical_position on. `macroblocks` lacks the first one's address increment."""
        if self.sequence.has_tall_slices:
            position = f"{(row & 127) + 1:08b}{row >> 7:03b}"
        else:
            position = f"{min(row + 1, LAST_SLICE):08b}"
        text = f"{position}{QUANTISER_SCALE_CODE:05b}0{_increment(first + 1)}{macroblocks}"
        return (int(text, 2) << -len(text) % 8).to_bytes((len(text) + 7) // 8)
