"""The intra half of mb_pred() (7.3.5.1), and the derivation of the modes (8.3.1.1, 8.3.2.1)."""

import numpy as np

from conceal.parts import inline, inner
from conceal.picture import INTRA_DC, INTRA_PLANE
from proxy.codecs.h264.reader import cabac, cavlc
from proxy.codecs.h264.reader.state import ABSENT, EVERY_BYTE, INTRA_MODE, byte_of, with_bytes
from proxy.codecs.vlc import State

MODES_16X16 = np.array([0, 1, INTRA_DC, INTRA_PLANE])  # by Intra16x16PredMode
_CHROMA_MODES = np.array([INTRA_DC, 1, 0, INTRA_PLANE])  # by intra_chroma_pred_mode
_NEEDS_LEFT = sum(1 << mode for mode in (1, 4, 5, 6, 8, INTRA_PLANE))
_NEEDS_ABOVE = sum(1 << mode for mode in (0, 3, 4, 5, 6, 7, INTRA_PLANE))


@inline
def _check_mode(state: State, mode: int, left: int, above: int) -> None:
    """No mode may predict from outside the slice."""
    state.failed |= (left == ABSENT) & _NEEDS_LEFT >> mode | (above == ABSENT) & _NEEDS_ABOVE >> mode


@inner
def one_mode(state: State, mb: State, mode: int) -> None:
    """For an intra macroblock that is not I_NxN."""
    _check_mode(state, mode, byte_of(state.left[INTRA_MODE], 0), byte_of(state.above[INTRA_MODE], 0))
    for block in range(16):
        mb.intra_modes[block] = mode
    state.left[INTRA_MODE] = state.above[INTRA_MODE] = (INTRA_DC + 1) * EVERY_BYTE


@inline
def _predicted_mode(state: State, left: int, above: int) -> int:
    if left == ABSENT or above == ABSENT or (state.slice.constrained_intra_pred_flag and not (left and above)):
        return INTRA_DC
    left, above = left - 1 if left else INTRA_DC, above - 1 if above else INTRA_DC
    return left if left < above else above


@inner
def block_modes(state: State, mb: State) -> None:
    """For I_NxN."""
    size = 1 + mb.transform_size_8x8_flag
    lefts, aboves = state.left[INTRA_MODE], state.above[INTRA_MODE]
    for index in range(0, 16, size * size):
        x, y = index & 1 | index >> 1 & 2, index >> 1 & 1 | index >> 2 & 2  # 6.4.3
        left, above = byte_of(lefts, y), byte_of(aboves, x)
        mode = _predicted_mode(state, left, above)
        remainder = cabac.rem_intra_pred_mode(state) if state.slice.cabac else cavlc.rem_intra_pred_mode(state)
        if remainder >= 0:
            mode = remainder + (remainder >= mode)
        _check_mode(state, mode, left, above)
        lefts, aboves = with_bytes(lefts, y, size, mode + 1), with_bytes(aboves, x, size, mode + 1)
        block = 4 * y + x
        mb.intra_modes[block] = mode
        if size == 2:
            mb.intra_modes[block + 1] = mb.intra_modes[block + 4] = mb.intra_modes[block + 5] = mode
    state.left[INTRA_MODE], state.above[INTRA_MODE] = lefts, aboves


@inner
def chroma_mode(state: State, mb: State, left: State, above: State) -> None:
    if state.slice.cabac:
        increment = (left.intra_chroma_pred_mode != 0) + (above.intra_chroma_pred_mode != 0)
        mode = cabac.unary(state, 64 + increment, 67, 67, 3)
    else:
        mode = cavlc.bounded_ue(state, 3)
    mb.intra_chroma_pred_mode = mode
    _check_mode(state, _CHROMA_MODES[mode], byte_of(left.coded_dc, 0), byte_of(above.coded_dc, 0))
