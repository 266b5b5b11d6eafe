"""A slice segment's data (7.3.8.1): its coding tree units, and the substreams of tiles and wavefronts (9.3.1)."""

from typing import Any

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bits_read, offset, start, terminate
from proxy.codecs.h265.reader import window
from proxy.codecs.h265.reader.coding_unit import read_inter_prediction, read_intra_prediction, read_modes, read_splits
from proxy.codecs.h265.reader.contexts import CONTEXT_COUNT
from proxy.codecs.h265.reader.export import Maps, export_ctb
from proxy.codecs.h265.reader.quadtree import next_node
from proxy.codecs.h265.reader.sao import skip_sao
from proxy.codecs.h265.reader.temporal import load_collocated, store_motion, store_origins
from proxy.codecs.h265.reader.transform_tree import skip_transform_tree
from proxy.codecs.vlc import State, attach, bits_at

ENDED, RAN_OUT, BROKEN = range(3)
_GOES_ON = -1


@inline
def _starts_substream(state: State, ctb: Any) -> bool:
    return ctb.x_in_tile == 0 and (ctb.y_in_tile == 0 or state.entropy_coding_sync_enabled_flag == 1)


@inner
def _choose_contexts(state: State, ctb: Any, address: int) -> None:
    """9.3.1. A dependent segment that starts no substream goes on with those that the last one left."""
    if address == state.slice_address or _starts_substream(state, ctb):
        above_right = address - ctb.tile_width + 1
        inherits = ctb.y_in_tile > 0 and ctb.tile_width > 1 and above_right >= state.slice_address
        for index in range(CONTEXT_COUNT):
            state.contexts[index] = state.wavefront_contexts[index] if inherits else state.initial_contexts[index]


@inner
def _end_ctu(state: State, ctb: Any, address: int) -> int:
    if bits_read(state) > 8 * state.size_bytes:
        return RAN_OUT
    if state.broken:
        return BROKEN
    window.leave(state)
    if state.entropy_coding_sync_enabled_flag and ctb.x_in_tile == 1:
        for index in range(CONTEXT_COUNT):
            state.wavefront_contexts[index] = state.contexts[index]
    state.whole_end = address + 1
    state.end_bits_read, state.end_range, state.end_offset = bits_read(state), state.range, offset(state)
    return ENDED if terminate(state) else _GOES_ON  # end_of_slice_segment_flag


@inner
def _next_substream(state: State) -> int:
    end_of_subset_one_bit = terminate(state)
    end = bits_read(state)
    if end > 8 * state.size_bytes:
        return RAN_OUT
    if not end_of_subset_one_bit or bits_at(state, end - 1) >> 31 - (-end & 7) != 1 << (-end & 7):  # byte_alignment
        return BROKEN
    state.position = end + 7 & -8
    start(state)
    return _GOES_ON


@kernel
def read_segment_data(
    state: State,
    data: np.ndarray,
    first_byte: int,
    ctbs: np.ndarray,
    collocated: np.ndarray,
    motion: np.ndarray,
    origins: np.ndarray,
    maps: Maps,
) -> int:
    """Read from the address `state.whole_end` on, at most to the end of `ctbs`. Returns why it stopped."""
    attach(state, data, 8 * first_byte)
    start(state)
    first = state.whole_end
    for address in range(first, len(ctbs)):
        ctb = ctbs[address]
        if address > first and _starts_substream(state, ctb):
            outcome = _next_substream(state)
            if outcome != _GOES_ON:
                return outcome
        _choose_contexts(state, ctb, address)
        window.enter(state, ctb, address)
        load_collocated(state, collocated)
        skip_sao(state)
        more_units = True
        while more_units:
            read_splits(state)
            read_modes(state)
            has_residual = read_intra_prediction(state) if state.is_intra else read_inter_prediction(state)
            if has_residual:
                skip_transform_tree(state)
            more_units = next_node(state)
        outcome = _end_ctu(state, ctb, address)
        if state.whole_end > address and state.derives_motion:
            store_motion(state, motion)
            store_origins(state, origins)
            export_ctb(state, maps)
        if outcome != _GOES_ON:
            return outcome
    return BROKEN
