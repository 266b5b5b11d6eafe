"""A received slice and its reference lists: all that reading its data needs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from conceal.lazy import lazy
from proxy.codecs.bits import unescape
from proxy.codecs.h264.slice_header import SliceHeader, parse_slice_header
from proxy.codecs.sequence import Structure


class Orders(NamedTuple):
    """TopFieldOrderCnt and BottomFieldOrderCnt. While a frame has one field, both hold that field's."""

    top: int
    bottom: int

    def of(self, structure: Structure) -> int:
        """PicOrderCnt() of the frame or of one field (8-1)."""
        if structure is Structure.FRAME:
            return min(self)
        return self.top if structure is Structure.TOP_FIELD else self.bottom


class Reference(NamedTuple):
    """An entry of a reference list: a frame, or one field."""

    poc: int
    orders: Orders  # of its frame
    structure: Structure  # what the entry names, however that was coded
    long_term: bool
    # The coded pictures of its frame, held weakly: one frame, or up to two fields in coding order; or none.
    pictures: tuple[Callable[[], Any], ...]


ReferenceLists = tuple[tuple[Reference, ...], tuple[Reference, ...]]


@dataclass(eq=False)
class Slice:
    data: bytes  # the unit, with its escapes
    first_mb_address: int
    sibling: SliceHeader  # of a slice that is the same from slice_type to the marking; often this very one
    # As long as `num_ref_idx_active` says, with the nearest that exists in place of a missing reference.
    # A list is empty only if the slice type lacks it or no reference exists at all.
    lists: ReferenceLists = field(default=((), ()), repr=False)
    cut: bool = False  # its tail may be missing

    @lazy
    def rbsp(self) -> bytes:
        """The unescaped unit, from its NAL header byte on."""
        return unescape(self.data)

    @lazy
    def header(self) -> SliceHeader:
        """Raises BitstreamError."""
        return parse_slice_header(self.rbsp, lambda _: self.sibling.pps)
