"""A received slice and its reference lists: all that reading its data needs."""

from dataclasses import dataclass, field

from conceal.lazy import lazy
from proxy.codecs.bits import unescape
from proxy.codecs.h264.headers.slice_header import SliceHeader, parse_slice_header
from proxy.codecs.h264.references.lists import ReferenceLists


@dataclass(eq=False)
class Slice:
    data: bytes  # the unit, with its escapes
    first_mb_address: int
    sibling: SliceHeader  # of a slice that is the same from slice_type to the marking; often this very one
    # As long as `num_ref_idx_active` says, with the nearest that exists in place of a missing reference.
    # A list is empty only if the slice type lacks it or no reference exists at all.
    lists: ReferenceLists = field(default=((), ()), repr=False)
    cut: bool = False  # its tail may be missing
    at_gap: bool = True  # something may be missing just before it, or from it

    @lazy
    def rbsp(self) -> bytes:
        """The unescaped unit, from its NAL header byte on."""
        return unescape(self.data)

    @lazy
    def header(self) -> SliceHeader:
        """Raises BitstreamError."""
        return parse_slice_header(self.rbsp, lambda _: self.sibling.pps)
