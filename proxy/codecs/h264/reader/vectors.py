"""Luma vector prediction (8.4.1.1, 8.4.1.3). A block's motion is its reference index and its packed vector."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader.neighbours import beside, left_in_pair, upper_in_pair
from proxy.codecs.h264.reader.state import I_NXN, quadrant_of, rectangle
from proxy.codecs.maps import divide, pack, unpack
from proxy.codecs.vlc import State

UNUSED, NOT_AVAILABLE = -1, -2  # in place of a reference index
Motion = tuple[int, int]
_DECODING_ORDER = np.array([[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]], np.int8)


@inline
def find_neighbours(state: State, macroblocks: np.ndarray) -> None:
    """6.4.11.7 with Table 6-4."""
    address, column, field = state.address, state.column, state.field
    state.left, state.above = beside(state, address, column, -1, 0), beside(state, address, column, 0, -1)
    state.above_left, state.above_right = beside(state, address, column, -1, -1), beside(state, address, column, 1, -1)
    state.above_left_y = 15
    if not state.mbaff:
        return
    if address & 1 and not field:
        state.above, state.above_right, state.above_left = address, 0, state.left
        if macroblocks[state.left].field:
            state.above_left, state.above_left_y = state.left + 1, 7
    else:
        state.above = upper_in_pair(macroblocks, state.above, address, field)
        state.above_left = upper_in_pair(macroblocks, state.above_left, address, field)
        state.above_right = upper_in_pair(macroblocks, state.above_right, address, field)


@inline
def _motion_at(state: State, macroblocks: np.ndarray, index: int, which: int, x: int, y: int) -> Motion:
    """Of block column `x` and sample row `y` of a macroblock, in the current macroblock's units (8.4.1.3.2)."""
    if index == 0:
        return NOT_AVAILABLE, 0
    mb = macroblocks[index]
    ref_idx = mb.ref_idx[which, quadrant_of(x & 3, y >> 2 & 3)]
    if mb.kind >= I_NXN or ref_idx < 0:
        return UNUSED, 0
    vector = mb.vectors[which, y & 12 | x & 3]
    if mb.field == state.field:
        return ref_idx + 0, vector + 0
    mv_x, mv_y = unpack(vector)
    return (2 * ref_idx, pack(mv_x, divide(mv_y, 2))) if state.field else (ref_idx >> 1, pack(mv_x, 2 * mv_y))


@inline
def _left_of(state: State, macroblocks: np.ndarray, x: int, y: int) -> tuple[int, int]:
    """The macroblock that holds the block left of column `x` at sample row `y`, and its own row there."""
    if x > 0:
        return state.address + 1, y
    if y < 0:
        return state.above_left, state.above_left_y
    if state.mbaff:
        return left_in_pair(state.left, macroblocks[state.left].field, state.address, state.field, y, 16)
    return state.left, y


@inner
def neighbours(state: State, macroblocks: np.ndarray, which: int, x: int, y: int, width: int) -> tuple[Motion, ...]:
    """The motion of the partitions A, B and C, with D in place of a C that is not available."""
    index, row = _left_of(state, macroblocks, x, 4 * y)
    a = _motion_at(state, macroblocks, index, which, x - 1, row)
    upper = state.address + 1 if y else state.above
    b = _motion_at(state, macroblocks, upper, which, x, 4 * y - 1)
    column, row = x + width, 4 * y - 1
    if column == 4:
        index = 0 if y else state.above_right
    else:
        index = upper if y == 0 or _DECODING_ORDER[y - 1, column] < _DECODING_ORDER[y, x] else 0
    if index == 0:
        column = x - 1
        index, row = (upper, row) if x else _left_of(state, macroblocks, x, row)
    return a, b, _motion_at(state, macroblocks, index, which, column, row)


@inline
def _middle(a: int, b: int, c: int) -> int:
    low, high = (a, b) if a < b else (b, a)
    return low if c < low else high if c > high else c


@inner
def median(a: Motion, b: Motion, c: Motion, ref_idx: int) -> int:
    """8.4.1.3.1"""
    if b[0] == NOT_AVAILABLE and c[0] == NOT_AVAILABLE:
        return a[1]
    if (a[0] == ref_idx) + (b[0] == ref_idx) + (c[0] == ref_idx) == 1:
        return a[1] if a[0] == ref_idx else b[1] if b[0] == ref_idx else c[1]
    (a_x, a_y), (b_x, b_y), (c_x, c_y) = unpack(a[1]), unpack(b[1]), unpack(c[1])
    return pack(_middle(a_x, b_x, c_x), _middle(a_y, b_y, c_y))


@inline
def fill(mb: State, which: int, x: int, y: int, width: int, height: int, vector: int) -> None:
    for row in range(y, y + height):
        first = 4 * row + x & 15
        mb.vectors[which, first] = mb.vectors[which, first + width - 1 & 15] = vector
        if width == 4:
            mb.vectors[which, first + 1] = mb.vectors[which, first + 2] = vector


@inline
def derive_skipped(state: State, macroblocks: np.ndarray, mb: State) -> None:
    """P_Skip (8.4.1.1)."""
    a, b, c = neighbours(state, macroblocks, 0, 0, 0, 4)
    still = a[0] == NOT_AVAILABLE or b[0] == NOT_AVAILABLE or a[0] | a[1] == 0 or b[0] | b[1] == 0
    fill(mb, 0, 0, 0, 4, 4, 0 if still else median(a, b, c, 0))
    for quadrant in range(4):
        mb.ref_idx[0, quadrant] = 0


@inner
def derive_partitions(state: State, macroblocks: np.ndarray, mb: State, which: int) -> None:
    """Add each coded partition's prediction to its difference (8.4.1.3)."""
    for index in range(mb.partition_count):
        x, y, width, height = rectangle(mb.partitions[index])
        ref_idx = mb.ref_idx[which, quadrant_of(x, y)]
        if ref_idx < 0 or mb.direct_quadrants >> quadrant_of(x, y) & 1:
            continue
        a, b, c = neighbours(state, macroblocks, which, x, y, width)
        favourite = (a if y else b) if width == 4 else (c if x else a)
        use_favourite = mb.partition_count == 2 and favourite[0] == ref_idx
        mvp_x, mvp_y = unpack(favourite[1] if use_favourite else median(a, b, c, ref_idx))
        mvd_x, mvd_y = unpack(mb.vectors[which, 4 * y + x])
        fill(mb, which, x, y, width, height, pack(mvp_x + mvd_x, mvp_y + mvd_y))


@inline
def reference_of(state: State, which: int, ref_idx: int) -> tuple[int, int]:
    """The POC and structure of what a reference index of the current macroblock names (8.4.2.1)."""
    entry = state.lists[which, ref_idx >> state.field & 31]
    structure = state.structure ^ ref_idx & 1 if state.field else entry.structure
    return entry.pocs[structure] + 0, structure
