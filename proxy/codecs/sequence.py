"""The shape of a stream's pictures, in the same terms for every codec."""

from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

from proxy.codecs.bits import BitReader
from proxy.snapshot import Shared

_UNSPECIFIED = 2
_ASSIGNED = ({1, *range(4, 13), 22}, {1, *range(4, 19)}, {0, 1, *range(4, 15)})  # H.273, Tables 2, 3 and 4


class Structure(Enum):
    FRAME = "frame"
    TOP_FIELD = "top"
    BOTTOM_FIELD = "bottom"


class Colour(NamedTuple):
    """Code points of H.273."""

    primaries: int = _UNSPECIFIED
    transfer: int = _UNSPECIFIED
    matrix: int = _UNSPECIFIED

    @classmethod
    def read(cls, bits: BitReader) -> "Colour":
        """A reserved value counts as unspecified, since encoders and muxers refuse it."""
        return cls(*(code if (code := bits.u(8)) in assigned else _UNSPECIFIED for assigned in _ASSIGNED))


@dataclass(frozen=True)
class Sequence(Shared):
    """What the parameter sets say about every picture."""

    coded_width: int  # of a frame, before cropping; the size of `Syntax` maps and of decoded planes
    coded_height: int
    crop: tuple[int, int, int, int]  # left, top, width and height of what is shown, in luma samples
    pixel_format: str  # FFmpeg's name for what the decoder returns, never a "yuvj" form
    bit_depth: int = 8
    rate: Fraction | None = None  # frames a second
    sample_aspect: Fraction | None = None
    full_range: bool = False
    reorder_depth: int | None = None  # frames that may precede one in coding order and follow it in display order
    max_reorder_depth: int = 16  # what the level allows, for streams that declare no depth
    colour: Colour = Colour()

    @property
    def shape(self) -> tuple[int, int, str]:
        """What pictures must share to predict from each other."""
        return self.coded_width, self.coded_height, self.pixel_format
