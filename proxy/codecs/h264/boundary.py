"""Tells whether a slice belongs to the picture before it (H.264 7.4.1.2.4), mostly without parsing its header."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from proxy.codecs.bits import unescape
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.parameters import Pps
from proxy.codecs.h264.slice_header import SliceHeader, parse_slice_header
from proxy.codecs.h264.slices import ReferenceLists

_USUAL_HEADER_BYTES = 128
_ADDRESS_BYTES = 6  # the longest first_mb_in_slice, and a byte to spare
_RECENT_PICTURES = 6  # well under the 16 frames after which headers may repeat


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


class Recent:
    """The last few pictures. Reordered datagrams can bring a slice of one, which must not pass for a long gap."""

    def __init__(self) -> None:
        self._pictures: deque[tuple[tuple[object, ...], int | None]] = deque(maxlen=_RECENT_PICTURES)

    def add(self, header: SliceHeader, timestamp: int | None) -> None:
        self._pictures.append((identity(header), timestamp))

    def includes(self, header: SliceHeader, timestamp: int | None) -> bool:
        """A timestamp, where there is one, must not say otherwise: a short key interval repeats headers sooner."""
        own = identity(header)
        stamps = [stamp for other, stamp in self._pictures if other == own]
        return any(timestamp is None or stamp in (None, timestamp) for stamp in stamps)


class Signature:
    """A header's bits from slice_type to the marking. A slice with the same has the same picture and lists."""

    def __init__(self, data: bytes, header: SliceHeader, lists: ReferenceLists) -> None:
        self.header = header
        self.lists = lists
        self._nal_byte = data[0]
        self._length = header.marking_end_bit - 8 - (2 * (header.first_mb_in_slice + 1).bit_length() - 1)
        self._head_bytes = (self._length // 8 + _ADDRESS_BYTES + 2) * 3 // 2  # with room for escapes
        self._pairs = header.mbaff
        self._size_in_mbs = header.size_in_mbs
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
