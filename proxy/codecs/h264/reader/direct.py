"""Direct prediction in B slices (8.4.1.2).

`even` and `odd` are the two macroblocks of the co-located picture that cover the same 16x32 samples of the frame: one
above the other, or one of each field.
"""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader.state import BOTTOM, FRAME, TOP, quadrant_of
from proxy.codecs.h264.reader.vectors import UNUSED, fill, median, neighbours, reference_of
from proxy.codecs.maps import divide, pack, unpack
from proxy.codecs.vlc import State


@inline
def _clip(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


@inline
def _colocated_row(state: State, even: State, y: int) -> tuple[int, int]:
    """Whether mbAddrCol is the odd macroblock, and yM in blocks (8.4.1.2.1)."""
    half = state.bottom_field_flag if state.field_pic_flag else state.row & 1
    if state.structure != FRAME and not even.field:
        half, y = y >> 1, 2 * y & 3
    elif state.structure == FRAME and even.field:
        pocs = state.lists[1, 0].pocs
        half, y = 0 if abs(pocs[TOP]) < abs(pocs[BOTTOM]) else 1, 2 * half + (y >> 1)
    return half, y


@inline
def _spatial_motion(state: State, macroblocks: np.ndarray, which: int) -> tuple[int, int]:
    """8.4.1.2.2: the lowest reference index among the neighbours, and its predicted vector."""
    a, b, c = neighbours(state, macroblocks, which, 0, 0, 4)
    ref_idx = UNUSED
    for other in (a[0], b[0], c[0]):
        if other >= 0 and not 0 <= ref_idx < other:
            ref_idx = other
    return ref_idx, median(a, b, c, ref_idx) if ref_idx >= 0 else 0


@inline
def _is_still(state: State, even: State, odd: State, x: int, y: int) -> bool:
    """colZeroFlag"""
    half, y = _colocated_row(state, even, y)
    colocated = odd if half else even
    mv_x, mv_y = unpack(colocated.vectors[4 * y + x])
    return colocated.ref_idx[quadrant_of(x, y)] == 0 and -1 <= mv_x <= 1 and -1 <= mv_y <= 1


@inline
def _unit(state: State, index: int) -> tuple[int, int, int, int, int]:
    """A square that shares its direct motion: its place and size, and the block whose co-located one it follows."""
    if state.direct_8x8_inference_flag:
        return 2 * (index & 1), index & 2, 2, 3 * (index & 1), 3 * (index >> 1)
    return index & 3, index >> 2, 1, index & 3, index >> 2


@inner
def derive_spatial(state: State, macroblocks: np.ndarray, even: State, odd: State, quadrants: int) -> None:
    mb = macroblocks[state.address + 1]
    ref_0, mv_0 = _spatial_motion(state, macroblocks, 0)
    ref_1, mv_1 = _spatial_motion(state, macroblocks, 1)
    if ref_0 < 0 and ref_1 < 0:
        ref_0 = ref_1 = 0
    for quadrant in range(4):
        if quadrants >> quadrant & 1:
            mb.ref_idx[0, quadrant], mb.ref_idx[1, quadrant] = ref_0, ref_1
            fill(mb, 0, 2 * (quadrant & 1), quadrant & 2, 2, 2, mv_0)
            fill(mb, 1, 2 * (quadrant & 1), quadrant & 2, 2, 2, mv_1)
    if state.lists[1, 0].long_term or not ((ref_0 == 0 and mv_0) or (ref_1 == 0 and mv_1)):
        return
    for index in range(4 if state.direct_8x8_inference_flag else 16):
        x, y, size, corner_x, corner_y = _unit(state, index)
        if quadrants >> quadrant_of(x, y) & 1 and _is_still(state, even, odd, corner_x, corner_y):
            fill(mb, 0, x, y, size, size, mv_0 if ref_0 else 0)
            fill(mb, 1, x, y, size, size, mv_1 if ref_1 else 0)


@inline
def _index_in_list_0(state: State, poc: int, structure: int) -> int:
    """8.4.1.2.3: the lowest index that names what the co-located block refers to; failing that, 0."""
    wanted = state.structure if structure == FRAME or state.structure == FRAME else structure
    for ref_idx in range(state.slice.num_ref_idx_l0_active << state.field):
        entry = state.lists[0, ref_idx >> state.field & 31]
        if entry.pocs[structure] == poc and reference_of(state, 0, ref_idx)[1] == wanted:
            return ref_idx
    return 0


@inline
def _dist_scale_factor(state: State, ref_idx: int) -> int:
    poc_0, poc_1 = reference_of(state, 0, ref_idx)[0], reference_of(state, 1, 0)[0]
    tb, td = _clip(state.pocs[state.structure] - poc_0, -128, 127), _clip(poc_1 - poc_0, -128, 127)
    if td == 0 or state.lists[0, ref_idx >> state.field & 31].long_term:
        return 256
    return _clip(tb * divide(16384 + (abs(td) >> 1), td) + 32 >> 6, -1024, 1023)


@inner
def derive_temporal(state: State, mb: State, even: State, odd: State, quadrants: int) -> None:
    """8.4.1.2.3"""
    for index in range(4 if state.direct_8x8_inference_flag else 16):
        x, y, size, corner_x, corner_y = _unit(state, index)
        if not quadrants >> quadrant_of(x, y) & 1:
            continue
        half, corner_y = _colocated_row(state, even, corner_y)
        colocated, quadrant = odd if half else even, quadrant_of(corner_x, corner_y)
        ref_idx = col_x = col_y = 0
        if colocated.ref_idx[quadrant] >= 0:
            poc = colocated.ref_poc[quadrant] + state.colocated_poc
            ref_idx = _index_in_list_0(state, poc, colocated.ref_structure[quadrant])
            col_x, col_y = unpack(colocated.vectors[4 * corner_y + corner_x])
        if colocated.field != (state.structure != FRAME):  # vertMvScale
            col_y = 2 * col_y if colocated.field else divide(col_y, 2)
        scale = _dist_scale_factor(state, ref_idx)
        mv_x, mv_y = scale * col_x + 128 >> 8, scale * col_y + 128 >> 8
        mb.ref_idx[0, quadrant_of(x, y)], mb.ref_idx[1, quadrant_of(x, y)] = ref_idx, 0
        fill(mb, 0, x, y, size, size, pack(mv_x, mv_y))
        fill(mb, 1, x, y, size, size, pack(mv_x - col_x, mv_y - col_y))
