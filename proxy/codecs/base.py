"""The one interface between the repair loop and a codec.

The loop calls, for each picture in coding order:

    accept(unit) ...    until a unit belongs to another picture, or the picture is known to be whole
    advance(picture)    optionally, between those, while nothing is lost
    picture.read()      if it may be damaged; also later, if a neighbour's repair needs its motion
    picture.complete()  if it is
    decode(picture)

So `accept` has usually seen the next picture's first unit before this one is read or decoded: a picture
carries its own parameter sets and reference lists. Headers are parsed for every picture, slice data only
by `read` and `ends_picture`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

import numpy as np

from conceal.picture import Syntax
from proxy.frame import FieldOrder
from proxy.units import Unit

MAX_SAMPLES = 8192 * 4352  # 8K in whole coding blocks
MAX_SIDE = 8192


class BitstreamError(Exception):
    """The sender's bytes break the standard. Costs the unit, and is counted."""


class LimitError(BitstreamError):
    """The stream asks for more than a stated limit."""


class Structure(Enum):
    FRAME = "frame"
    TOP_FIELD = "top"
    BOTTOM_FIELD = "bottom"


@dataclass(frozen=True)
class Sequence:
    """What the parameter sets say about every picture."""

    coded_width: int  # of a frame, before cropping; the size of `Syntax` maps and of the planes from `planes`
    coded_height: int
    crop: tuple[int, int, int, int]  # left, top, width and height of what is shown, in luma samples
    pixel_format: str  # FFmpeg's name for what the decoder returns, never a "yuvj" form
    bit_depth: int = 8
    rate: Fraction | None = None  # frames a second
    sample_aspect: Fraction | None = None
    full_range: bool = False
    reorder_depth: int | None = None  # frames that may precede one in coding order and follow it in display order
    max_reorder_depth: int = 16  # what the level allows, for streams that declare no depth


@dataclass(eq=False, kw_only=True)
class CodedPicture(ABC):
    """A frame or a field, and the slices of it that arrived."""

    sequence: Sequence
    epoch: int  # rises whenever `order` starts afresh; all of an epoch is shown before the next
    order: int  # place in display order within the epoch; the unit of `Syntax.distances`
    intra: bool  # every slice so far is intra
    is_reference: bool
    references: tuple[int, ...] = ()  # the `order` of every picture that its slices so far may predict from
    timestamp: int | None = None  # the sender's for this very picture, if known
    invented: bool = False  # wholly lost: stands in for a reference or a field that later pictures need
    starts_late: bool = False  # the headers alone show that its first slice is missing
    structure: Structure = Structure.FRAME
    second_field: bool = False
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    # Set where decoding can start: output is exact from this many frames later on. 0 for a key picture.
    recovery_frames: int | None = None
    shown: bool = True  # false if the stream says that it is decoded but never displayed

    @abstractmethod
    def read(self) -> Syntax:
        """Parse the slice data, once; every call returns the same object. Never raises on bad data.

        A macroblock is lost unless all of its bits arrived. A field's maps have a field's height.
        """

    @abstractmethod
    def complete(self, samples: tuple[np.ndarray, ...] | None = None) -> None:
        """Trim cut slices and fill every hole with stand-ins, so that the decoder sees a whole, legal picture.

        The stand-ins carry the motion now in `read()`. `samples` is given for a first field, which cannot be
        painted before the second predicts from it: where its stand-ins cannot say motion, they say these.
        """

    def preview(self) -> tuple[np.ndarray, ...] | None:
        """What arrived of an intra first field, decoded aside, so that its `samples` can continue it. Optional."""
        return None


class Codec(ABC):
    """One source's parser, reference state and decoder."""

    usual_order_step = 2  # from one frame's `order` to the next, as most encoders count

    def __init__(self, native_concealment: bool = False, threads: int = 1) -> None:
        """With `native_concealment` libavcodec conceals: nothing is completed, and no invented picture decoded."""
        self.native_concealment = native_concealment
        self.threads = threads  # the most that its decoder may use, if that leaves every sample as it is
        self.failed = False  # the last `decode` met an error
        self.uncounted_packets = 0  # how many more than its `lost_before` a gap may have taken; the loop sets it

    @abstractmethod
    def accept(self, unit: Unit) -> list[CodedPicture]:
        """Take a unit, and return the pictures that it touches, in coding order.

        None for a unit that is no slice or cannot be used yet; the same object again for a picture's further
        slices. Before a new picture come invented ones for what it shows to be lost: references, and the
        partner of a lone field. Other lost pictures are the loop's business.
        Raises BitstreamError, after which the loop counts the unit as a gap before the next.
        """

    @abstractmethod
    def ends_picture(self, unit: Unit) -> bool:
        """Whether this is a whole slice that ends at its picture's last macroblock. Changes no state."""

    def advance(self, picture: CodedPicture) -> None:  # noqa: B027
        """Start decoding the slices so far, all whole, so that less is left for `decode`. Optional."""

    @abstractmethod
    def decode(self, picture: CodedPicture) -> tuple[np.ndarray, ...] | None:
        """The frame's planes, uncropped and writable, in the decoder's own reference memory.

        None after a first field, or if the decoder gave nothing. Sets `failed` and never raises on bad data.
        """

    def finish(self) -> list[CodedPicture]:
        """The source has ended: invent the partner of a last, lone field."""
        return []

    @classmethod
    @abstractmethod
    def warm_up(cls) -> None:
        """Compile or load every kernel that this codec can call."""


def check_size(width: int, height: int) -> None:
    """Refuse a picture size before any memory is set aside for it."""
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_SAMPLES):
        raise LimitError(f"a picture of {width}x{height} is past the limit of 8K")
