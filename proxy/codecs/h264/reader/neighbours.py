"""Which macroblocks and blocks lie beside the current one (6.4.9 to 6.4.12).

Macroblocks are named by their index in the array of records: the address plus 1, or 0 if not available. Without
slice groups, a macroblock is available exactly if its address is not below the slice's first.
"""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader.state import EDGE_COUNT, MVD, REF_IDX, TOTAL_COEFF, byte_of
from proxy.codecs.vlc import State


@inline
def beside(state: State, address: int, column: int, step_x: int, step_y: int) -> int:
    """The macroblock at this offset; under MBAFF, the top macroblock of the pair there."""
    other = (address >> state.mbaff) + step_y * state.width_in_mbs + step_x << state.mbaff
    return other + 1 if other >= state.slice.first_mb and 0 <= column + step_x < state.width_in_mbs else 0


@inline
def upper_in_pair(macroblocks: np.ndarray, pair: int, address: int, field: int) -> int:
    """Table 6-4: of a pair in the row above, the macroblock that touches the current one."""
    return pair if pair == 0 or (field and macroblocks[pair].field and not address & 1) else pair + 1


@inline
def left_in_pair(pair: int, pair_field: int, address: int, field: int, y: int, height: int) -> tuple[int, int]:
    """Table 6-4: the macroblock left of sample row `y`, and its own row there."""
    if pair == 0:
        return 0, 0
    if pair_field == field:
        return pair + (address & 1), y
    if field:
        return (pair, 2 * y) if 2 * y < height else (pair + 1, 2 * y - height)
    return pair + (y & 1), y + (address & 1) * height >> 1


@inline
def left_and_above(state: State, macroblocks: np.ndarray, address: int, column: int, field: int) -> tuple[int, int]:
    """mbAddrA and mbAddrB (6.4.11.1)."""
    left, above = beside(state, address, column, -1, 0), beside(state, address, column, 0, -1)
    if not state.mbaff:
        return left, above
    left, _ = left_in_pair(left, macroblocks[left].field, address, field, 0, 16)
    return left, address if address & 1 and not field else upper_in_pair(macroblocks, above, address, field)


@inline
def _rescaled(edge: int, index: int, field: int) -> int:
    """An edge of a field macroblock as a frame macroblock sees it, or the reverse (9.3.3.1.1.6, 9.3.3.1.1.7)."""
    halved = edge >> 1 & 0x7F7F7F7F
    if index == MVD + 1 or index == MVD + 3:
        return halved if field else edge << 1
    return halved if REF_IDX <= index < MVD and not field else edge


@inner
def _load_mixed_left(state: State, macroblocks: np.ndarray, address: int, pair: int) -> None:
    for index in range(EDGE_COUNT):
        rows = 2 if TOTAL_COEFF < index <= TOTAL_COEFF + 2 and state.chroma_array_type == 1 else 4
        edge = 0
        for row in range(rows):
            other, y = left_in_pair(pair, 1 - state.field, address, state.field, 4 * row, 4 * rows)
            edge |= byte_of(macroblocks[other].right[index], y >> 2) << 8 * row
        state.left[index] = _rescaled(edge, index, state.field)


@inner
def load_edges(state: State, macroblocks: np.ndarray, address: int, left: int, above: int) -> None:
    """Start the parser's edges from the neighbours of a macroblock that is not skipped."""
    left_mb, above_mb, field = macroblocks[left], macroblocks[above], macroblocks[address + 1].field
    state.left_dc, state.above_dc = left_mb.coded_dc, above_mb.coded_dc
    for index in range(EDGE_COUNT):
        state.left[index] = left_mb.right[index]
    for index in range(EDGE_COUNT):
        state.above[index] = above_mb.bottom[index]
    if left and left_mb.field != field:
        _load_mixed_left(state, macroblocks, address, left)
    if above_mb.field != field:
        for index in range(REF_IDX, EDGE_COUNT):
            state.above[index] = _rescaled(state.above[index], index, field)
