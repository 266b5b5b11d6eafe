"""macroblock_layer() (7.3.5)."""

from conceal.parts import inline, inner
from conceal.picture import INTRA_DC
from proxy.codecs.cabac.decoder import bits_read, decision, start
from proxy.codecs.h264.reader import cabac, cavlc
from proxy.codecs.h264.reader.inter import inter_prediction
from proxy.codecs.h264.reader.intra import MODES_16X16, block_modes, chroma_mode, one_mode
from proxy.codecs.h264.reader.residual import residual
from proxy.codecs.h264.reader.state import (
    B_SLICE,
    DIRECT,
    EDGE_COUNT,
    EVERY_BYTE,
    I_16X16,
    I_NXN,
    I_PCM,
    I_SLICE,
    INTER,
    INTRA_MODE,
    LUMA_PATTERN,
    P_SLICE,
    REF_IDX,
    SI,
    SKIPPED,
    TOTAL_COEFF,
    UNAVAILABLE,
)
from proxy.codecs.vlc import State, read_bits, read_se

_PCM_TYPE = 25
_PCM_SAMPLES = (256, 384, 512, 768)  # by ChromaArrayType


@inline
def _reset(mb: State) -> None:
    mb.transform_size_8x8_flag = mb.chroma_pattern = mb.intra_chroma_pred_mode = mb.direct_quadrants = 0
    mb.partition_count = mb.coded_dc = 0


@inline
def skip_macroblock(state: State, mb: State) -> None:
    _reset(mb)
    mb.kind = SKIPPED
    state.last_qp_delta = 0
    for index in range(EDGE_COUNT):
        mb.right[index] = mb.bottom[index] = 0


@inline
def _clear_edges(state: State, first: int, end: int, value: int) -> None:
    for index in range(first, end):
        state.left[index] = state.above[index] = value * EVERY_BYTE


@inline
def _read_kind(state: State, mb: State, left: State, above: State) -> int:
    """Returns mb_type, counted from I_NxN if it is intra (Tables 7-11 to 7-14)."""
    slice_type = state.slice.slice_type
    first_intra = 5 if slice_type == P_SLICE else 23 if slice_type == B_SLICE else 0 if slice_type == I_SLICE else 1
    if state.slice.cabac:
        mb_type = cabac.mb_type(state, left.kind, above.kind)
    else:
        mb_type = cavlc.bounded_ue(state, first_intra + _PCM_TYPE)
    if mb_type < first_intra:
        mb.kind = SI if slice_type > I_SLICE else DIRECT if slice_type == B_SLICE and mb_type == 0 else INTER
        return mb_type
    mb_type -= first_intra
    mb.kind = I_NXN if mb_type == 0 else I_PCM if mb_type == _PCM_TYPE else I_16X16
    return mb_type


@inline
def _skip_pcm_samples(state: State, mb: State) -> None:
    position = bits_read(state) if state.slice.cabac else state.position
    state.position = (position + 7 & ~7) + _PCM_SAMPLES[state.chroma_array_type] * state.bit_depth
    if state.slice.cabac:
        start(state)
    _clear_edges(state, TOTAL_COEFF, LUMA_PATTERN + 1, 16)
    mb.chroma_pattern, mb.coded_dc = 2, EVERY_BYTE
    state.last_qp_delta = 0


@inner
def _read_transform_size(state: State, mb: State, left: State, above: State) -> None:
    increment = left.transform_size_8x8_flag + above.transform_size_8x8_flag
    mb.transform_size_8x8_flag = decision(state, 399 + increment) if state.slice.cabac else read_bits(state, 1)


@inline
def _read_prediction(state: State, mb: State, left: State, above: State, mb_type: int) -> None:
    if mb.kind == INTER:
        inter_prediction(state, mb, mb_type)
    else:
        _clear_edges(state, REF_IDX, EDGE_COUNT, 0)
    if not state.intra:
        _clear_edges(state, INTRA_MODE, INTRA_MODE + 1, 0)
        return
    if mb.kind == I_NXN:
        if state.slice.transform_8x8_mode_flag:
            _read_transform_size(state, mb, left, above)
        block_modes(state, mb)
    else:
        one_mode(state, mb, MODES_16X16[mb_type - 1 & 3] if mb.kind == I_16X16 else INTRA_DC)
    if 1 <= state.chroma_array_type <= 2 and mb.kind != I_PCM:
        chroma_mode(state, mb, left, above)


@inline
def _read_pattern(state: State, mb: State, left: State, above: State, mb_type: int) -> int:
    """coded_block_pattern, and the transform_size_8x8_flag that may follow it."""
    if mb.kind == I_16X16:
        return (15 if mb_type > 12 else 0) | (mb_type - 1 >> 2) % 3 << 4
    if state.slice.cabac:
        pattern = cabac.coded_block_pattern(state, left.chroma_pattern, above.chroma_pattern)
    else:
        pattern = cavlc.coded_block_pattern(state)
    if pattern & 15 and state.slice.transform_8x8_mode_flag and not state.intra and mb.partition_count <= 4:
        if state.direct_8x8_inference_flag or not (mb.kind == DIRECT or mb.direct_quadrants):
            _read_transform_size(state, mb, left, above)
    return pattern


@inline
def _hide_4x4_neighbours(state: State, left: State, above: State) -> None:
    """9.3.3.1.1.9: for the coded_block_flag of an 8x8 block, neighbours with 4x4 transforms are not coded."""
    for edge in range(TOTAL_COEFF, TOTAL_COEFF + 3):
        if UNAVAILABLE < left.kind < I_PCM and not left.transform_size_8x8_flag:
            state.left[edge] = 0
        if UNAVAILABLE < above.kind < I_PCM and not above.transform_size_8x8_flag:
            state.above[edge] = 0


@inline
def _read_texture(state: State, mb: State, left: State, above: State, mb_type: int) -> None:
    pattern = _read_pattern(state, mb, left, above, mb_type)
    mb.chroma_pattern = pattern >> 4
    state.left[LUMA_PATTERN] = (pattern >> 1 & 1) * 0x0101 | (pattern >> 3 & 1) * 0x01010000
    state.above[LUMA_PATTERN] = (pattern >> 2 & 1) * 0x0101 | (pattern >> 3 & 1) * 0x01010000
    if pattern == 0 and mb.kind != I_16X16:
        state.last_qp_delta = 0
        _clear_edges(state, TOTAL_COEFF, TOTAL_COEFF + 3, 0)
        return
    state.last_qp_delta = cabac.mb_qp_delta(state) if state.slice.cabac else read_se(state)
    state.failed |= abs(state.last_qp_delta) > 26 + 3 * (state.bit_depth - 8)
    if state.chroma_array_type == 3 and state.slice.cabac and mb.transform_size_8x8_flag:
        _hide_4x4_neighbours(state, left, above)
    residual(state, mb, pattern & 15)


@inner
def macroblock_layer(state: State, mb: State, left: State, above: State) -> None:
    """The parser's edges are loaded already."""
    _reset(mb)
    mb_type = _read_kind(state, mb, left, above)
    state.intra = mb.kind >= I_NXN
    _read_prediction(state, mb, left, above, mb_type)
    if mb.kind == I_PCM:
        _skip_pcm_samples(state, mb)
    else:
        _read_texture(state, mb, left, above, mb_type)
    for index in range(EDGE_COUNT):
        mb.right[index] = state.left[index]
    for index in range(EDGE_COUNT):
        mb.bottom[index] = state.above[index]
