"""The motion kernel: from parsed macroblocks to vectors (8.4.1), and on into the maps."""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline
from proxy.codecs.h264.reader.direct import derive_spatial, derive_temporal
from proxy.codecs.h264.reader.maps import keep_colocated, write_maps
from proxy.codecs.h264.reader.state import B_SLICE, FRAME, I_NXN, INTER, SKIPPED
from proxy.codecs.h264.reader.vectors import derive_partitions, derive_skipped, find_neighbours
from proxy.codecs.maps import Maps
from proxy.codecs.vlc import State


@inline
def _pair_index(state: State) -> int:
    """Which 16x32 samples of the frame the macroblock is part of."""
    return (state.row >> 1 - state.field_pic_flag) * state.width_in_mbs + state.column


@inline
def _derive(state: State, macroblocks: np.ndarray, mb: State, even: np.ndarray, odd: np.ndarray) -> None:
    find_neighbours(state, macroblocks)
    is_b = state.slice.slice_type == B_SLICE
    if mb.kind == SKIPPED and not is_b:
        derive_skipped(state, macroblocks, mb)
        return
    direct_quadrants = mb.direct_quadrants if mb.kind == INTER else 15
    pair = _pair_index(state)
    if direct_quadrants and state.direct_spatial_mv_pred_flag:
        derive_spatial(state, macroblocks, even[pair], odd[pair], direct_quadrants)
    elif direct_quadrants:
        derive_temporal(state, mb, even[pair], odd[pair], direct_quadrants)
    if mb.kind == INTER:
        for which in range(1 + is_b):
            derive_partitions(state, macroblocks, mb, which)


@inline
def _move_to(state: State, address: int, mb: State) -> None:
    """Step from the previous address."""
    if state.mbaff and address & 1:
        state.row += 1
    elif state.column + 1 < state.width_in_mbs:
        state.row, state.column = state.row - state.mbaff, state.column + 1
    else:
        state.row, state.column = state.row + 1, 0
    state.address, state.field = address, mb.field
    state.structure = address & 1 if mb.field else state.bottom_field_flag if state.field_pic_flag else FRAME


@kernel
def derive_motion(
    motion: np.ndarray,
    slices: np.ndarray,
    macroblocks: np.ndarray,
    even: np.ndarray,
    odd: np.ndarray,
    maps: Maps,
    kept: np.ndarray,
) -> None:
    """For parsed slices that share their reference lists.

    `even` and `odd` are the co-located frame's even and odd macroblock rows, or its top and bottom field.
    `kept` receives this picture in the same form, as [half, index]; it is empty if no picture will ask for that.
    """
    state = motion[0]
    for index in range(slices.size):
        state.slice = slices[index]
        place = state.slice.first_mb >> state.mbaff
        state.row = (place // state.width_in_mbs << state.mbaff) + state.mbaff
        state.column = place % state.width_in_mbs - 1
        for address in range(state.slice.first_mb, state.slice.end_mb):
            mb = macroblocks[address + 1]
            _move_to(state, address, mb)
            if mb.kind < I_NXN:
                _derive(state, macroblocks, mb, even, odd)
            write_maps(state, macroblocks, maps)
            if kept.size:
                keep_colocated(state, mb, kept[0 if state.field_pic_flag else state.row & 1, _pair_index(state)])
