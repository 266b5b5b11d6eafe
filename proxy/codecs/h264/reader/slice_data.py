"""slice_data() (7.3.4): the parsing kernel.

It moves in *steps* of one macroblock, or one pair under MBAFF, since a slice can end only there. A step counts once
it is free of faults and every bit that it read was the slice's own.
"""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bits_read, decision, offset, start, terminate
from proxy.codecs.h264.reader.cabac_init import INITIAL_CONTEXTS
from proxy.codecs.h264.reader.macroblock import macroblock_layer, skip_macroblock
from proxy.codecs.h264.reader.neighbours import beside, left_and_above, load_edges
from proxy.codecs.h264.reader.state import B_SLICE, BAD_SYNTAX, ENDED, ENDED_EARLY, OUT_OF_DATA, PAST_LIMIT, SKIPPED
from proxy.codecs.vlc import State, attach, read_bits, read_ue

_GOES_ON = -1
_UNREAD = -1


@inner
def _read_skip(state: State, macroblocks: np.ndarray, address: int, column: int, field: int) -> int:
    """Whether the macroblock is skipped."""
    if state.slice.slice_type > B_SLICE:
        return 0
    if state.slice.cabac:
        left, above = left_and_above(state, macroblocks, address, column, field)
        increment = (macroblocks[left].kind > SKIPPED) + (macroblocks[above].kind > SKIPPED)
        return decision(state, (24 if state.slice.slice_type == B_SLICE else 11) + increment)
    if state.pending_skips == _UNREAD:
        state.pending_skips = read_ue(state)
        state.failed |= address + state.pending_skips > state.slice.limit_mb
    state.pending_skips -= 1
    return 0 if state.pending_skips == _UNREAD else 1


@inner
def _read_macroblock(state: State, macroblocks: np.ndarray, address: int, column: int, skipped: int) -> None:
    mb = macroblocks[address + 1]
    if skipped:
        skip_macroblock(state, mb)
        state.skips_done += 1
        return
    left, above = left_and_above(state, macroblocks, address, column, mb.field)
    state.field = mb.field | state.field_pic_flag
    load_edges(state, macroblocks, address, left, above)
    macroblock_layer(state, mb, macroblocks[left], macroblocks[above])
    state.skips_done, state.coded_end_bit = 0, state.position


@inline
def _read_pair(state: State, macroblocks: np.ndarray, address: int, column: int) -> None:
    top, bottom = macroblocks[address + 1], macroblocks[address + 2]
    left, above = beside(state, address, column, -1, 0), beside(state, address, column, 0, -1)
    field = macroblocks[left or above].field  # inferred until it is read (7.3.4)
    top_skipped, bottom_skipped = _read_skip(state, macroblocks, address, column, field), 0
    if top_skipped:
        top.kind = SKIPPED
        bottom_skipped = _read_skip(state, macroblocks, address + 1, column, field)
    if not bottom_skipped:
        increment = macroblocks[left].field + macroblocks[above].field
        field = decision(state, 70 + increment) if state.slice.cabac else read_bits(state, 1)
    top.field = bottom.field = field
    _read_macroblock(state, macroblocks, address, column, top_skipped)
    if not top_skipped:
        bottom_skipped = _read_skip(state, macroblocks, address + 1, column, field)
    _read_macroblock(state, macroblocks, address + 1, column, bottom_skipped)


@inline
def _after_cabac_step(state: State, last: State) -> int:
    position = bits_read(state)
    if position > state.slice.end_bit:
        return OUT_OF_DATA
    last.end_bit, last.cod_i_range, last.cod_i_offset = position, state.range, offset(state)
    if not terminate(state):
        return _GOES_ON
    # x264 hides a signature in the bits between the stop bit and the end of its byte.
    return ENDED if position - 1 >> 3 == state.slice.stop_bit >> 3 else ENDED_EARLY


@inline
def _after_cavlc_step(state: State, last: State) -> int:
    if state.position > state.slice.end_bit:
        return OUT_OF_DATA
    last.end_bit, last.skip_run = state.coded_end_bit, state.skips_done
    return ENDED if state.position == state.slice.stop_bit and state.pending_skips <= 0 else _GOES_ON


@inline
def _begin(state: State) -> None:
    state.failed = state.last_qp_delta = state.skips_done = 0
    state.pending_skips = _UNREAD
    state.position = state.coded_end_bit = state.slice.start_bit
    if state.slice.cabac:
        contexts = INITIAL_CONTEXTS[state.slice.context_set, state.slice.slice_qp]
        for index in range(1024 if state.chroma_array_type == 3 else 460):
            state.contexts[index] = contexts[index]
        state.position = state.position + 7 & ~7
        start(state)
        state.failed = offset(state) >= state.range


@inline
def _read_slice(state: State, macroblocks: np.ndarray) -> tuple[int, int]:
    """The address after the last step that counts, and why that was the last."""
    address, step = state.slice.first_mb, 1 + state.mbaff
    column = (address >> state.mbaff) % state.width_in_mbs
    while address + step <= state.slice.limit_mb:
        if state.mbaff:
            _read_pair(state, macroblocks, address, column)
        else:
            macroblocks[address + 1].field = 0
            _read_macroblock(state, macroblocks, address, column, _read_skip(state, macroblocks, address, column, 0))
        last = macroblocks[address + step]
        outcome = _after_cabac_step(state, last) if state.slice.cabac else _after_cavlc_step(state, last)
        if outcome == OUT_OF_DATA:
            return address, OUT_OF_DATA
        if state.failed:
            return address, BAD_SYNTAX
        address += step
        if outcome != _GOES_ON:
            return address, outcome
        column = column + 1 if column + 1 < state.width_in_mbs else 0
    return address, PAST_LIMIT


@kernel
def parse_slices(parser: np.ndarray, data: np.ndarray, slices: np.ndarray, macroblocks: np.ndarray) -> None:
    """Fill `macroblocks`, and each slice's `end_mb` and `outcome`. No `limit_mb` may be past the records."""
    state = parser[0]
    attach(state, data, 0)
    for index in range(slices.size):
        state.slice = slices[index]
        _begin(state)
        slices[index].end_mb, slices[index].outcome = _read_slice(state, macroblocks)
