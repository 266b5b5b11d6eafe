"""What is known of the current CTB and of the blocks around it.

There is a cell for each 4x4 block of the CTB and of a ring around it. A cell has a motion word for each list, and
a word on its coding unit. A block that is not available (6.4.1) is all zeros, which every derivation reads as the
standard wants: not inter, not skipped, at depth 0, with no intra direction. Cells are cleared when the CTB begins, so
that covers blocks later in z-order too.

A cell's last word is its motion's *origin*: the number, from 1, of the co-located 16x16 block that it descends from
through any chain of neighbours; 0 if it owes nothing to the co-located picture.
"""

from typing import Any

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h265.reader.state import L0, L1, ORIGIN, UNIT, WINDOW_STRIDE, WORDS
from proxy.codecs.vlc import State

NOWHERE = WINDOW_STRIDE**2 - 1  # a cell that is never available
# The word on the coding unit: bits 0-1 CtDepth, bit 2 cu_skip_flag, then IntraPredModeY + 1.
DEPTH_MASK, SKIP_SHIFT, MODE_SHIFT = 3, 2, 3


@inline
def cell(x: int, y: int) -> int:
    return ((y >> 2) + 1) * WINDOW_STRIDE + (x >> 2) + 1


@inline
def word_at(state: State, index: int, word: int) -> int:
    return state.cells[np.uint64(index), np.uint64(word)]


@inner
def enter(state: State, ctb: Any, address: int) -> None:
    """Move to the next CTB of a slice, or to the first of a new one."""
    blocks = 1 << state.log2_ctb_size - 2
    state.ctb_x, state.ctb_y = ctb.x << state.log2_ctb_size, ctb.y << state.log2_ctb_size
    state.cb_x, state.cb_y, state.log2_cb_size = 0, 0, state.log2_ctb_size
    above = address - ctb.tile_width if ctb.y_in_tile else -2
    state.left_available = ctb.x_in_tile > 0 and address > state.slice_address
    state.above_available = above >= state.slice_address
    above_right_available = above + 1 >= state.slice_address and ctb.x_in_tile + 1 < ctb.tile_width
    cells = state.cells
    for row in range(blocks + 1):
        first = row * WINDOW_STRIDE
        for word in range(WORDS):
            cells[first, word] = cells[first + blocks, word] * state.left_available
        for column in range(1, blocks + 1):
            index = np.uint64(first + column)
            cells[index, L0] = cells[index, L1] = cells[index, UNIT] = cells[index, ORIGIN] = 0
    for column in range(blocks + 1):
        available = state.above_available if column < blocks else above_right_available
        for word in range(WORDS):
            cells[column + 1, word] = state.row_above[(state.ctb_x >> 2) + column, word] * available


@inner
def leave(state: State) -> None:
    """Keep the CTB's last row for the CTBs below."""
    blocks = 1 << state.log2_ctb_size - 2
    for column in range(blocks):
        for word in range(WORDS):
            state.row_above[(state.ctb_x >> 2) + column, word] = state.cells[blocks * WINDOW_STRIDE + column + 1, word]


@inner
def fill(state: State, motion_l0: int, motion_l1: int, intra_mode: int) -> None:
    """Record the current prediction block. `intra_mode` is -1 for an inter block."""
    unit = state.log2_ctb_size - state.log2_cb_size | state.cu_skip_flag << SKIP_SHIFT | intra_mode + 1 << MODE_SHIFT
    cells, corner, columns = state.cells, cell(state.pb_x, state.pb_y), state.pb_width >> 2
    for row in range(state.pb_height >> 2):
        for column in range(columns):
            index = np.uint64(corner + row * WINDOW_STRIDE + column)
            cells[index, L0], cells[index, L1], cells[index, UNIT] = motion_l0, motion_l1, unit
            cells[index, ORIGIN] = state.origin
