"""An access unit, or one field of it: what a parser makes and a decoder takes.

A picture is open while its slices arrive, and only its parser changes it. Once closed it never changes. It carries
its own parameter sets and reference lists, so it can be read and decoded at any later time, and more than once.
"""

from abc import ABC, abstractmethod
from copy import copy, deepcopy
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.sequence import Sequence, Structure
from proxy.frame import FieldOrder

Planes = tuple[np.ndarray, ...]


class CodedSlice(NamedTuple):
    address: int  # of its first block
    data: bytes  # the unit, with its escapes


UNKNOWN = -1  # the serial of a picture that the DPB does not hold, or that cannot be identified


class Dependency(NamedTuple):
    """A frame picture or a field that another may predict from."""

    poc: int
    serial: int = UNKNOWN


class Provenance(NamedTuple):
    """How many gaps the source had had when a picture began, and when its parameter sets last came."""

    gaps: int
    sequence_set: int
    picture_set: int
    in_band: bool  # the stream carries sets, and not only its SDP
    vary: bool  # it has changed one lately


@dataclass(eq=False, kw_only=True)
class CodedPicture(ABC):
    sequence: Sequence
    epoch: int  # rises whenever POC starts afresh; all of an epoch is shown before the next
    poc: int  # picture order count: its place in display order within the epoch; the unit of `Syntax.distances`
    time: int = 0  # POC made to rise across epochs, by the `PictureClock`
    serial: int = field(default_factory=count().__next__)  # unique, and rises in coding order
    intra: bool  # every slice so far is intra
    is_reference: bool
    dependencies: tuple[Dependency, ...] = ()  # of its slices so far
    retained: frozenset[int] = frozenset()  # the `serial` of each frame, or first field, in the DPB as it is decoded
    timestamp: int | None = None  # the sender's for this very picture, if known
    lateness: float | None = None  # frames by which that is later than POC says, if the clock is steady enough to tell
    provenance: Provenance | None = None
    doubted: bool = False  # it may read whole and yet not be what was sent: its parts may be of different pictures
    refutes: int | None = None  # the `serial` of an earlier picture that this one shows to have lacked a reference
    film_grain: bool = False  # the decoder returns a copy with grain, in place of the reference
    invented: bool = False  # wholly lost: stands in for a reference or a field that later pictures need
    starts_late: bool = False  # the headers alone show that its first slice is missing
    structure: Structure = Structure.FRAME
    second_field: bool = False
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    # Set where decoding can start: output is exact from this many frames later on. 0 for a key picture.
    recovery_frames: int | None = None
    shown: bool = True  # false if the stream says that it is decoded but never displayed
    captions: bytes = b""  # cc_data triplets
    closed: bool = False

    @property
    def references(self) -> tuple[int, ...]:
        """The POCs of its dependencies."""
        return tuple(dict.fromkeys([each.poc for each in self.dependencies]))

    def dependencies_used(self) -> tuple[Dependency, ...]:
        """Without those that it surely does not use. May read the picture."""
        return self.dependencies

    @property
    def is_key(self) -> bool:
        """Whether it starts a frame that needs no other."""
        return self.intra and not (self.invented or self.second_field)

    @property
    def intra_spreads(self) -> bool:
        """Whether its intra blocks may predict from inter ones, and so inherit their errors."""
        return False

    @property
    def lends_motion(self) -> bool:
        """Whether the motion of its stand-ins may reach other pictures, though the holes are painted over."""
        return True

    @property
    def stand_ins_predict(self) -> bool:
        """Whether all of its stand-ins follow the motion that they are given, and so make a rough repair."""
        return False

    @property
    def ends_frame(self) -> bool:
        return self.second_field or self.structure is Structure.FRAME

    @abstractmethod
    def read(self) -> Syntax:
        """Parse the slice data, once; every call returns the same maps. Never raises on bad data.

        A macroblock is lost unless all of its bits arrived. A field's maps have a field's height.
        """

    def skim(self) -> Syntax:
        """The maps of `read`, which fills them in later. Slices far from any gap may just be presumed whole."""
        return self.read()

    @abstractmethod
    def received(self) -> tuple[CodedSlice, ...]:
        """The slices as they came."""

    @abstractmethod
    def complete(self, samples: Planes | None = None) -> tuple[CodedSlice, ...]:
        """A whole, legal picture: cut slices are trimmed, and every hole has stand-ins.

        The stand-ins carry the motion now in `read()`. `samples` is given for a first field, which cannot be
        painted before the second predicts from it: where its stand-ins cannot say motion, they say these.
        """

    def __deepcopy__(self, memo: Any) -> Self:
        if self.closed:
            return self
        other = memo[id(self)] = copy(self)
        other.__dict__ = deepcopy(self.__dict__, memo)
        return other
