"""What the repair loop hands to outputs and to programs."""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

import numpy as np


class FieldOrder(StrEnum):
    PROGRESSIVE = "progressive"
    TOP_FIRST = "top_first"
    BOTTOM_FIRST = "bottom_first"


class FrameState(StrEnum):
    CLEAN = "clean"  # exactly what was sent
    INHERITED = "inherited"  # arrived whole, but may predict from a repaired picture
    CONCEALED = "concealed"  # partly lost
    LOST = "lost"  # wholly lost
    HELD = "held"  # the last clean frame, shown again in place of one that is not


@dataclass(frozen=True)
class VideoFormat:
    """The same for every frame of a run."""

    width: int
    height: int
    pixel_format: str = "yuv420p"  # FFmpeg's name: planar YUV or gray, never a "yuvj" form
    rate: Fraction = Fraction(30)
    sample_aspect: Fraction | None = None
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    full_range: bool = False
    # Code points of ITU-T H.273, which FFmpeg uses too: 1 is BT.709, and 2 means that the stream does not say.
    colour_primaries: int = 2
    transfer_characteristics: int = 2
    matrix_coefficients: int = 2


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture. Its planes may share memory with the decoder: they never change, and are read-only."""

    planes: tuple[np.ndarray, ...]  # Y, or Y, U and V; uint8, or uint16 above 8 bits; rows need not be adjacent
    format: VideoFormat
    timestamp: float  # seconds since the first frame; always rises, also when the sender's clock jumps
    state: FrameState
    concealed: np.ndarray  # bool [row, column] of 16x16 macroblocks: painted in this picture
    source_timestamp: int | None = None  # the sender's, at 90 kHz, unwrapped
    arrival: float = 0.0  # when the last datagram that it needed came, on the input's clock
    reordered: bool = False  # the stream codes pictures out of display order, so frames come unevenly
    # Once the sender's format differs from `format`: this frame in the sender's. None if a size was asked for.
    original: "Frame | None" = None
    captions: bytes = b""  # CEA-608 and 708 closed captions: the cc_data triplets that came with the picture
    traced: np.ndarray | None = None  # what `inexact` is, where the damage was followed

    @property
    def inexact(self) -> np.ndarray:
        """bool [row, column] of macroblocks that may be visibly wrong. Without `mask`, all of a damaged frame."""
        if self.state in (FrameState.CLEAN, FrameState.HELD) or self.traced is None:
            return np.full_like(self.concealed, self.state not in (FrameState.CLEAN, FrameState.HELD))
        return self.traced

    def to_rgb(self) -> np.ndarray:
        """A new uint8 array, [row, column, (R, G, B)], converted by the stream's own matrix and range."""
        return self._packed("rgb24")

    def to_bgr(self) -> np.ndarray:
        """The same in OpenCV's order."""
        return self._packed("bgr24")

    def _packed(self, pixel_format: str) -> np.ndarray:
        from proxy.colour import packed  # the command starts without FFmpeg's libraries

        return packed(self.planes, self.format, pixel_format)
