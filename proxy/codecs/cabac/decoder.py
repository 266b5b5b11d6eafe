"""The arithmetic decoding engine (H.264 9.3.1.2 and 9.3.3.2, H.265 9.3.4.3).

It works on any record that includes `engine_fields`, once `vlc.attach` has given that its data. The engine loads
32 bits at a time, so `position` runs ahead of the standard's: `bits_read` gives that one. A bin is true to what was
sent as long as `bits_read` has not passed the end of the data.
"""

from typing import Any

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.cabac.tables import NEXT_CONTEXT, RANGE_TAB_LPS
from proxy.codecs.vlc import BIT_FIELDS, State, bits_at, leading_zeros

# A context variable's four LPS ranges in one word, so that loading them need not wait for codIRange.
_LPS_RANGES = np.repeat(RANGE_TAB_LPS, 2, axis=0).view("<u4").ravel().astype(np.int64)
_NEXT_CONTEXT = NEXT_CONTEXT.ravel()


def engine_fields(context_count: int) -> list[Any]:
    return [
        *BIT_FIELDS,
        ("range", np.int64),  # codIRange
        ("window", np.int64),  # codIOffset, followed by `spare_bits` bits that the standard has not read yet
        ("spare_bits", np.int64),
        ("contexts", np.uint8, (context_count,)),
    ]


@inline
def start(state: State) -> None:
    """Initialise the engine at `position`."""
    state.range = 510
    state.window = bits_at(state, state.position)
    state.spare_bits = 32 - 9
    state.position += 32


@inline
def bits_read(state: State) -> int:
    """After a terminating bin of 1, the last bit read is the stop bit, or the last before PCM alignment."""
    return state.position - state.spare_bits


@inline
def offset(state: State) -> int:
    """codIOffset."""
    return state.window >> state.spare_bits


@inline
def _consume(state: State, count: int) -> None:
    state.spare_bits -= count
    if state.spare_bits < 0:
        state.window = state.window << 32 | bits_at(state, state.position)
        state.position += 32
        state.spare_bits += 32


@inline
def decision_inline(state: State, ctx_idx: int) -> int:
    """DecodeDecision without branches, for the loops over coefficients."""
    window, spare_bits, whole = state.window, state.spare_bits, state.range
    index = np.uint64(ctx_idx)
    context = np.int64(state.contexts[index]) & 127
    lps_range = _LPS_RANGES[context] >> (whole >> 3 & 24) & 255
    mps_range = whole - lps_range
    lps_mask = (mps_range << spare_bits) - 1 - window >> 63
    state.contexts[index] = _NEXT_CONTEXT[2 * context + (lps_mask & 1)]
    chosen = mps_range ^ (mps_range ^ lps_range) & lps_mask
    shift = leading_zeros(chosen) - 55
    state.range = chosen << shift
    state.window = window - (mps_range << spare_bits & lps_mask)
    state.spare_bits = spare_bits
    _consume(state, shift)
    return (context ^ lps_mask) & 1


@inner
def decision(state: State, ctx_idx: int) -> int:
    """DecodeDecision."""
    return decision_inline(state, ctx_idx)


@inline
def bypass(state: State) -> int:
    """DecodeBypass."""
    _consume(state, 1)
    scaled = state.range << state.spare_bits
    mask = scaled - 1 - state.window >> 63
    state.window -= scaled & mask
    return mask & 1


@inner
def bypass_bits(state: State, count: int) -> int:
    """`count` bypass bins, first bin highest."""
    value = 0
    for _ in range(count):
        value = value << 1 | bypass(state)
    return value


@inner
def terminate(state: State) -> int:
    """DecodeTerminate. After a 1 the engine must be started again before further use."""
    if offset(state) >= state.range - 2:
        return 1
    state.range -= 2
    if state.range < 256:
        state.range <<= 1
        _consume(state, 1)
    return 0
