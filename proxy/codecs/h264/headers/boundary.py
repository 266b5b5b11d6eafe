"""Access unit boundaries (H.264 7.4.1.2.4): whether a slice is of the picture before it, mostly without parsing."""

from collections.abc import Callable
from contextlib import suppress

from proxy.codecs.bits import unescape
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.parameter_sets import Pps
from proxy.codecs.h264.headers.slice_header import SliceHeader, parse_slice_header
from proxy.snapshot import Shared

_USUAL_HEADER_BYTES = 128
_ADDRESS_BYTES = 6  # the longest first_mb_in_slice, and a byte to spare


def read_header(data: bytes, find_pps: Callable[[int], Pps]) -> SliceHeader:
    """Unescapes little more than the header."""
    if len(data) > _USUAL_HEADER_BYTES:
        with suppress(BitstreamError):
            return parse_slice_header(unescape(data[:_USUAL_HEADER_BYTES]), find_pps)
    return parse_slice_header(unescape(data), find_pps)


def identity(header: SliceHeader) -> tuple[object, ...]:
    """What all slices of a picture share."""
    counts = (header.pic_order_cnt_lsb, header.delta_pic_order_cnt_bottom, header.delta_pic_order_cnt)
    kind = (header.structure, bool(header.nal_ref_idc), header.idr, header.idr_pic_id)
    return (header.pps.sps, header.frame_num, *kind, *counts)


class HeaderSignature(Shared):
    """A header's bits from slice_type to the marking. A slice with the same has the same picture and lists."""

    def __init__(self, data: bytes, header: SliceHeader) -> None:
        self.header = header
        self._nal_byte = data[0]
        self._length = header.marking_end_bit - 8 - (2 * (header.first_mb_in_slice + 1).bit_length() - 1)
        self._head_bytes = (self._length // 8 + _ADDRESS_BYTES + 2) * 3 // 2  # with room for escapes
        self._pairs, self._size_in_mbs = header.mbaff, header.size_in_mbs
        self._bits = self._split(data)[1]

    def address_of(self, data: bytes) -> int | None:
        """The first macroblock of a slice that matches."""
        first_mb_in_slice, bits = self._split(data)
        address = first_mb_in_slice << self._pairs
        matches = bits == self._bits and data[0] == self._nal_byte and 0 <= address < self._size_in_mbs
        return address if matches else None

    def _split(self, data: bytes) -> tuple[int, int]:
        head = unescape(data[1 : self._head_bytes])
        value = int.from_bytes(head)
        rest = 2 * value.bit_length() - 8 * len(head) - 1  # the bits after first_mb_in_slice
        if rest < self._length:
            return -1, -1
        return (value >> rest) - 1, value >> rest - self._length & (1 << self._length) - 1
