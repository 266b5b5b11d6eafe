"""Walking the coding quadtree (7.3.8.4) without recursion, and dividing a coding block for prediction."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h265.reader.contexts import SPLIT_CU_FLAG
from proxy.codecs.h265.reader.state import UNIT
from proxy.codecs.h265.reader.window import DEPTH_MASK, cell, word_at
from proxy.codecs.vlc import State

# [part_mode][part_idx]: x, y, width and height, in quarters of the coding block
_PARTITIONS = (
    [(0, 0, 4, 4)],
    [(0, 0, 4, 2), (0, 2, 4, 2)],
    [(0, 0, 2, 4), (2, 0, 2, 4)],
    [(0, 0, 2, 2), (2, 0, 2, 2), (0, 2, 2, 2), (2, 2, 2, 2)],
    [(0, 0, 4, 1), (0, 1, 4, 3)],
    [(0, 0, 4, 3), (0, 3, 4, 1)],
    [(0, 0, 1, 4), (1, 0, 3, 4)],
    [(0, 0, 3, 4), (3, 0, 1, 4)],
)
PART_COUNTS = np.array([len(parts) for parts in _PARTITIONS])
_QUARTERS = np.array([(parts * 4)[:4] for parts in _PARTITIONS])


@inline
def fits_picture(state: State) -> bool:
    size = 1 << state.log2_cb_size
    return state.ctb_x + state.cb_x + size <= state.width and state.ctb_y + state.cb_y + size <= state.height


@inline
def split_cu_context(state: State) -> int:
    """9.3.4.2.2."""
    depth = state.log2_ctb_size - state.log2_cb_size
    left = word_at(state, cell(state.cb_x - 1, state.cb_y), UNIT) & DEPTH_MASK
    above = word_at(state, cell(state.cb_x, state.cb_y - 1), UNIT) & DEPTH_MASK
    return SPLIT_CU_FLAG + (left > depth) + (above > depth)


@inner
def next_node(state: State) -> bool:
    """Go past the current block to the next node inside the picture. False at the end of the CTB."""
    while state.log2_cb_size < state.log2_ctb_size:
        size = 1 << state.log2_cb_size
        state.cb_x ^= size
        if not state.cb_x & size:
            state.cb_y ^= size
        if not (state.cb_x | state.cb_y) & size:
            state.log2_cb_size += 1
        elif state.ctb_x + state.cb_x < state.width and state.ctb_y + state.cb_y < state.height:
            return True
    return False


@inner
def select_part(state: State, part_idx: int) -> None:
    """Make one partition of the coding block the current prediction block."""
    shift = state.log2_cb_size - 2
    state.part_idx = part_idx
    state.pb_x = state.cb_x + (_QUARTERS[state.part_mode, part_idx, 0] << shift)
    state.pb_y = state.cb_y + (_QUARTERS[state.part_mode, part_idx, 1] << shift)
    state.pb_width = _QUARTERS[state.part_mode, part_idx, 2] << shift
    state.pb_height = _QUARTERS[state.part_mode, part_idx, 3] << shift
