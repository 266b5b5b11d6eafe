"""residual() (7.3.5.3): the order of a macroblock's blocks, and what each leaves for its neighbours."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader import cabac, cavlc
from proxy.codecs.h264.reader.cabac_tables import CHROMA_AC, CHROMA_DC
from proxy.codecs.h264.reader.state import I_16X16, TOTAL_COEFF, byte_of, with_bytes
from proxy.codecs.vlc import State

# Table 9-42: ctxBlockCat by colour component. The Intra_16x16 AC and the 4x4 blocks follow the DC block.
_DC_CATEGORY = np.array([0, 6, 10])
_8X8_CATEGORY = np.array([5, 9, 13])


@inner
def _block(state: State, category: int, max_coeffs: int, left: int, above: int) -> int:
    """What the block counts as for its neighbours: TotalCoeff, or with CABAC coded_block_flag."""
    if not state.slice.cabac:
        return cavlc.residual_block(state, max_coeffs, left, above)
    if not cabac.coded_block_flag(state, category, left, above):
        return 0
    cabac.skip_coefficients(state, category, max_coeffs)
    return 1


@inner
def _square(state: State, component: int, x: int, y: int, category: int, max_coeffs: int) -> None:
    """The four 4x4 blocks from (x, y) on."""
    left, above = state.left[TOTAL_COEFF + component], state.above[TOTAL_COEFF + component]
    top_left = _block(state, category, max_coeffs, byte_of(left, y), byte_of(above, x))
    top_right = _block(state, category, max_coeffs, top_left, byte_of(above, x + 1))
    bottom_left = _block(state, category, max_coeffs, byte_of(left, y + 1), top_left)
    bottom_right = _block(state, category, max_coeffs, bottom_left, top_right)
    state.left[TOTAL_COEFF + component] = left & ~(0xFFFF << 8 * y) | (top_right | bottom_right << 8) << 8 * y
    state.above[TOTAL_COEFF + component] = above & ~(0xFFFF << 8 * x) | (bottom_left | bottom_right << 8) << 8 * x


@inline
def _cabac_8x8(state: State, component: int, x: int, y: int) -> int:
    category = _8X8_CATEGORY[component]
    if state.chroma_array_type == 3:
        edge = TOTAL_COEFF + component
        return _block(state, category, 64, byte_of(state.left[edge], y), byte_of(state.above[edge], x))
    cabac.skip_coefficients(state, category, 64)
    return 1


@inner
def _residual_luma(state: State, mb: State, component: int, pattern: int) -> None:
    """7.3.5.3.1, which 4:4:4 uses for all three components."""
    edge, category, max_coeffs = TOTAL_COEFF + component, _DC_CATEGORY[component] + 2, 16
    if mb.kind == I_16X16:
        left = byte_of(state.left_dc, component) if state.slice.cabac else byte_of(state.left[edge], 0)
        above = byte_of(state.above_dc, component) if state.slice.cabac else byte_of(state.above[edge], 0)
        mb.coded_dc |= _block(state, category - 2, 16, left, above) << 8 * component
        category, max_coeffs = category - 1, 15
    for quadrant in range(4):
        x, y, coded = 2 * (quadrant & 1), quadrant & 2, pattern >> quadrant & 1
        if coded and not (state.slice.cabac and mb.transform_size_8x8_flag):
            _square(state, component, x, y, category, max_coeffs)
            continue
        if coded:
            coded = _cabac_8x8(state, component, x, y)
        state.left[edge] = with_bytes(state.left[edge], y, 2, coded)
        state.above[edge] = with_bytes(state.above[edge], x, 2, coded)


@inline
def _residual_chroma(state: State, mb: State) -> None:
    squares = state.chroma_array_type  # NumC8x8
    if mb.chroma_pattern:
        for component in range(1, 3):
            left, above = byte_of(state.left_dc, component), byte_of(state.above_dc, component)
            mb.coded_dc |= _block(state, CHROMA_DC, 4 * squares, left, above) << 8 * component
    for component in range(1, 3):
        if mb.chroma_pattern == 2:
            for square in range(squares):
                _square(state, component, 0, 2 * square, CHROMA_AC, 15)
        else:
            state.left[TOTAL_COEFF + component] = state.above[TOTAL_COEFF + component] = 0


@inner
def residual(state: State, mb: State, luma_pattern: int) -> None:
    for component in range(3 if state.chroma_array_type == 3 else 1):
        _residual_luma(state, mb, component, luma_pattern)
    if 1 <= state.chroma_array_type <= 2:
        _residual_chroma(state, mb)
