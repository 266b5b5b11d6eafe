"""Temporal vector prediction (8.5.3.2.8), from motion kept for each 16x16 block: int64 [row, column, list]."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h265.reader.motion import LONG_TERM_MASK, retarget
from proxy.codecs.h265.reader.state import ORIGIN
from proxy.codecs.h265.reader.window import cell, word_at
from proxy.codecs.vlc import State


@inner
def load_collocated(state: State, collocated: np.ndarray) -> None:
    """Fetch the part of the co-located picture's motion that the current CTB can use."""
    count = 1 << state.log2_ctb_size - 4
    for row in range(count):
        for column in range(count + 1):
            y, x = (state.ctb_y >> 4) + row, (state.ctb_x >> 4) + column
            inside = y < collocated.shape[0] and x < collocated.shape[1]
            for list_x in range(2):
                state.collocated[row, column, list_x] = collocated[y, x, list_x] if inside else 0


@inner
def store_motion(state: State, motion: np.ndarray) -> None:
    """Keep the current CTB's motion for later pictures."""
    for y in range(0, min(1 << state.log2_ctb_size, state.height - state.ctb_y), 16):
        for x in range(0, min(1 << state.log2_ctb_size, state.width - state.ctb_x), 16):
            for list_x in range(2):
                motion[state.ctb_y + y >> 4, state.ctb_x + x >> 4, list_x] = word_at(state, cell(x, y), list_x)


@inner
def store_origins(state: State, origins: np.ndarray) -> None:
    for y in range(0, min(1 << state.log2_ctb_size, state.height - state.ctb_y) if len(origins) else 0, 16):
        for x in range(0, min(1 << state.log2_ctb_size, state.width - state.ctb_x), 16):
            origins[state.ctb_y + y >> 4, state.ctb_x + x >> 4] = word_at(state, cell(x, y), ORIGIN)


@inline
def _collocated_motion(state: State, x: int, y: int, list_x: int, reference: int) -> int:
    """8.5.3.2.9, before scaling."""
    preferred = list_x if state.no_backward_pred_flag else state.collocated_from_l0_flag
    word = state.collocated[y >> 4, x >> 4, preferred]
    state.origin = (state.ctb_y + y >> 4) * (state.width + 15 >> 4) + (state.ctb_x + x >> 4) + 1
    if not word:
        word = state.collocated[y >> 4, x >> 4, 1 - preferred]
    return 0 if (word ^ reference) & LONG_TERM_MASK else word


@inner
def temporal_candidate(state: State, list_x: int, reference: int) -> int:
    """For the current prediction block: a motion word that points into `reference`, or 0."""
    state.origin = 0
    if not state.slice_temporal_mvp_enabled_flag:
        return 0
    x, y = state.pb_x + state.pb_width, state.pb_y + state.pb_height
    word = 0
    if y >> state.log2_ctb_size == 0 and state.ctb_y + y < state.height and state.ctb_x + x < state.width:
        word = _collocated_motion(state, x, y, list_x, reference)
    if not word:
        word = _collocated_motion(state, x - (state.pb_width >> 1), y - (state.pb_height >> 1), list_x, reference)
    return retarget(word, reference) if word else 0
