"""The data that every method works on.

Damage is mapped in macroblocks of 16x16 luma samples, motion and intra modes in blocks of 4x4. The maps
cover whole macroblocks; the planes may end up to 15 samples sooner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from conceal.lazy import lazy

if TYPE_CHECKING:
    from conceal.drift.landmarks import Landmarks
    from conceal.drift.state import Drift

MACROBLOCK = 16
BLOCK = 4
BLOCKS_PER_MACROBLOCK = MACROBLOCK // BLOCK
X, Y = 0, 1  # the components of a motion vector

# Intra modes 0 to 8 are H.264's Intra_4x4 directions; other block sizes and codecs give the nearest.
INTRA_DC = 2
INTRA_PLANE = 9
NOT_INTRA = -1


@dataclass
class Syntax:
    """What a picture's bitstream says, as far as it arrived.

    A block has two slots, for the two motion vectors of bi-prediction. Each points from the block to its source, in
    quarter luma samples of this picture's own grid. Its distance is this picture's time minus its reference's:
    positive for the past, and 0 where the slot is unused. Lost macroblocks start with no slot in use; a
    method writes the motion that it recovers there.
    """

    lost: np.ndarray  # bool [macroblock row, column]
    vectors_qpel: np.ndarray  # int16 [slot, block row, column, (x, y)]
    distances: np.ndarray  # int16 [slot, block row, column]
    intra_modes: np.ndarray  # int8 [block row, column]

    @classmethod
    def blank(cls, width: int, height: int, lost: bool = False) -> "Syntax":
        """Maps for a picture of this size, with no motion and no intra block."""
        rows, columns = -(-height // MACROBLOCK), -(-width // MACROBLOCK)
        blocks = (rows * BLOCKS_PER_MACROBLOCK, columns * BLOCKS_PER_MACROBLOCK)
        return cls(
            np.full((rows, columns), lost),
            np.zeros((2, *blocks, 2), np.int16),
            np.zeros((2, *blocks), np.int16),
            np.full(blocks, NOT_INTRA, np.int8),
        )


@dataclass(eq=False)
class Picture:
    """A frame, or one field of it.

    `planes` are luma and, unless monochrome, two chroma planes of any subsampling: uint8, or uint16 above
    8 bits. Samples in a row are adjacent in memory; rows need not be. Methods write into them.
    """

    planes: tuple[np.ndarray, ...]
    time: int  # rises in display order, in any unit
    source: Syntax | Callable[[], Syntax]  # a function, where reading costs time and may not be needed
    intra: bool = False  # coded without reference to other pictures
    damaged: bool = True  # false promises that nothing is lost, without reading `syntax`
    bit_depth: int = 8
    interlaced: bool = False  # a frame whose even and odd rows were taken at different times
    bottom_field: bool = False
    partner: "Picture | None" = None  # for a field: the frame's other field, once that is whole
    intra_spreads: bool = True  # its intra macroblocks may predict from inter ones, and so inherit their errors
    skimmed: bool = False  # until `read_rest`, blocks far from the loss may have neither motion nor a mode
    drift: "Drift | None" = None  # what `auto` knows of its errors
    landmarks: "Landmarks | None" = None  # and the earlier pictures that it remembers

    @lazy
    def syntax(self) -> Syntax:
        return self.source if isinstance(self.source, Syntax) else self.source()

    def read_rest(self) -> None:
        """Complete `syntax`, in place, if it was only skimmed."""
        if self.skimmed and not isinstance(self.source, Syntax):
            self.source()
