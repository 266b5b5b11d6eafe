"""Intra prediction modes (7.3.8.5, 8.4.2, 8.4.3), and PCM samples."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bits_read, bypass_bits, decision, start
from proxy.codecs.h265.reader.bins import bypass_unary
from proxy.codecs.h265.reader.contexts import INTRA_CHROMA_PRED_MODE, PREV_INTRA_LUMA_PRED_FLAG
from proxy.codecs.h265.reader.quadtree import PART_COUNTS, select_part
from proxy.codecs.h265.reader.state import UNIT
from proxy.codecs.h265.reader.window import MODE_SHIFT, cell, fill, word_at
from proxy.codecs.vlc import State

PLANAR, DC, HORIZONTAL, VERTICAL, DIAGONAL = 0, 1, 10, 26, 34
_CHROMA_MODES = np.array([PLANAR, VERTICAL, HORIZONTAL, DC])  # Table 8-2
_MODES_422 = np.array(  # Table 8-3
    "0 1 2 2 2 2 3 5 7 8 10 11 13 15 16 18 19 20 21 22 23 23 24 24 25 25 26 27 27 28 28 29 29 30 31".split(), np.int64
)


@inline
def _mode_at(state: State, x: int, y: int) -> int:
    mode = (word_at(state, cell(x, y), UNIT) >> MODE_SHIFT) - 1
    return DC if mode < 0 or y < 0 else mode


@inline
def _most_probable_modes(left: int, above: int) -> tuple[int, int, int]:
    """candModeList."""
    if left != above:
        third = PLANAR if left != PLANAR and above != PLANAR else DC if left != DC and above != DC else VERTICAL
        return left, above, third
    if left <= DC:
        return PLANAR, DC, VERTICAL
    return left, 2 + (left + 29 & 31), 2 + (left - 1 & 31)


@inline
def _read_luma_mode(state: State, prev_intra_luma_pred_flag: int) -> int:
    left, above = _mode_at(state, state.pb_x - 1, state.pb_y), _mode_at(state, state.pb_x, state.pb_y - 1)
    first, second, third = _most_probable_modes(left, above)
    if prev_intra_luma_pred_flag:
        mpm_idx = bypass_unary(state, 2)
        return first if mpm_idx == 0 else second if mpm_idx == 1 else third
    rem_intra_luma_pred_mode = mode = bypass_bits(state, 5)
    for _ in range(3):  # count past the probable modes
        mode = rem_intra_luma_pred_mode + (first <= mode) + (second <= mode) + (third <= mode)
    return mode


@inline
def _read_chroma_mode(state: State, luma_mode: int) -> int:
    mode = luma_mode
    if decision(state, INTRA_CHROMA_PRED_MODE):
        mode = _CHROMA_MODES[bypass_bits(state, 2)]
        if mode == luma_mode:
            mode = DIAGONAL
    return _MODES_422[mode] if state.chroma_array_type == 2 else mode


@inner
def read_intra_modes(state: State) -> None:
    parts = PART_COUNTS[state.part_mode]
    flags = 0
    for part_idx in range(parts):
        flags |= decision(state, PREV_INTRA_LUMA_PRED_FLAG) << part_idx
    for part_idx in range(parts):
        select_part(state, part_idx)
        mode = state.intra_modes[part_idx, 0] = _read_luma_mode(state, flags >> part_idx & 1)
        fill(state, 0, 0, mode)
    chroma_mode = 0
    for part_idx in range(parts if state.chroma_array_type else 0):
        if part_idx == 0 or state.chroma_array_type == 3:
            chroma_mode = _read_chroma_mode(state, state.intra_modes[part_idx, 0])
        state.intra_modes[part_idx, 1] = chroma_mode


@inner
def skip_pcm_samples(state: State) -> None:
    """7.3.8.7."""
    luma_samples = 1 << 2 * state.log2_cb_size
    chroma_samples = luma_samples << state.chroma_array_type >> 2 if state.chroma_array_type else 0
    state.position = bits_read(state) + 7 & -8
    state.position += luma_samples * state.pcm_bit_depth_luma + chroma_samples * state.pcm_bit_depth_chroma
    start(state)
    select_part(state, 0)
    fill(state, 0, 0, DC)
