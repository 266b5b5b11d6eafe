"""Writing a macroblock into the picture's `Syntax`, and keeping what later direct prediction needs of it."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader.state import B_SLICE, BOTTOM, FRAME, I_NXN
from proxy.codecs.h264.reader.vectors import reference_of
from proxy.codecs.maps import Maps, divide, pack, unpack
from proxy.codecs.vlc import State


@inline
def _parity_offset_qpel(state: State, structure: int) -> int:
    """The bottom field lies half a field row lower, so a vector to the other field is off from the true motion."""
    return 2 * ((structure == BOTTOM) - (state.structure == BOTTOM))


@inline
def _write_vectors(state: State, mb: State, which: int, maps: Maps) -> None:
    for quadrant in range(4):
        ref_idx = mb.ref_idx[which, quadrant]
        if ref_idx < 0:
            continue
        poc, structure = reference_of(state, which, ref_idx)
        distance, offset = -poc or 1, pack(0, _parity_offset_qpel(state, structure))
        x, y = 2 * (quadrant & 1), quadrant & 2
        for row in range(2):
            for column in range(2):
                at = np.uint64(which), np.uint64(4 * state.row + y + row), np.uint64(4 * state.column + x + column)
                maps.vectors[at] = mb.vectors[which, 4 * (y + row) + x + column] + offset
                maps.distances[at] = distance


@inline
def _write_field_vectors(state: State, mb: State, which: int, maps: Maps) -> None:
    """Spread a field macroblock over its pair's 32 rows, as motion between frames."""
    for quadrant in range(4):
        ref_idx = mb.ref_idx[which, quadrant]
        if ref_idx < 0:
            continue
        poc, structure = reference_of(state, which, ref_idx)
        distance = -state.lists[which, ref_idx >> 1 & 31].pocs[FRAME] or 1
        field_distance = state.pocs[state.structure] - poc or distance
        for index in range(4):
            x, y = 2 * (quadrant & 1) + (index & 1), (quadrant & 2) + (index >> 1)
            mv_x, mv_y = unpack(mb.vectors[which, 4 * y + x])
            mv_y = 2 * (mv_y + _parity_offset_qpel(state, structure))
            if field_distance != distance:
                mv_x, mv_y = divide(mv_x * distance, field_distance), divide(mv_y * distance, field_distance)
            row, column = 4 * (state.row & ~1) + 2 * y, 4 * state.column + x
            maps.vectors[which, row, column] = maps.vectors[which, row + 1, column] = pack(mv_x, mv_y)
            maps.distances[which, row, column] = maps.distances[which, row + 1, column] = distance


@inline
def _write_modes(state: State, mb: State, maps: Maps) -> None:
    first_row = 4 * (state.row & ~state.field)
    for row in range(4 << state.field):
        for x in range(4):
            at = np.uint64(first_row + row), np.uint64(4 * state.column + x)
            maps.intra_modes[at] = mb.intra_modes[4 * (row >> state.field & 3) + x]


@inline
def write_maps(state: State, macroblocks: np.ndarray, maps: Maps) -> None:
    """A field pair is described by its top macroblock, unless only the bottom one has motion."""
    mb = macroblocks[state.address + 1]
    maps.lost[state.row, state.column] = False
    if state.field:
        top = (state.address & ~1) + 1
        if (macroblocks[top].kind >= I_NXN > macroblocks[top + 1].kind) != state.address & 1:
            return
    if mb.kind >= I_NXN:
        _write_modes(state, mb, maps)
        return
    for which in range(1 + (state.slice.slice_type == B_SLICE)):
        if state.field:
            _write_field_vectors(state, mb, which, maps)
        else:
            _write_vectors(state, mb, which, maps)


@inner
def keep_colocated(state: State, mb: State, kept: State) -> None:
    kept.field = state.structure != FRAME
    for quadrant in range(4):
        if mb.kind >= I_NXN:
            kept.ref_idx[quadrant] = -1
            continue
        which = 0 if mb.ref_idx[0, quadrant] >= 0 else 1
        kept.ref_idx[quadrant] = mb.ref_idx[which, quadrant]
        kept.ref_poc[quadrant], kept.ref_structure[quadrant] = reference_of(state, which, kept.ref_idx[quadrant])
        first = 2 * (quadrant & 1) + 4 * (quadrant & 2)
        for step in (0, 1, 4, 5):
            kept.vectors[first + step] = mb.vectors[which, first + step]
