"""Writing slice data in kernels: plain bits, and the arithmetic encoding engine (H.264 9.3.4, H.265 9.3.4).

Every function takes a record that includes `encoder_fields`, and the uint8 array that it fills. `size` counts the
bytes written; those past the array's end are counted and dropped, so a caller can tell that it was too small.
"""

from typing import Any

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.cabac.tables import NEXT_CONTEXT, RANGE_TAB_LPS

Encoder = Any


def encoder_fields(context_count: int) -> list[Any]:
    return [
        ("size", np.int64),
        ("pending", np.int64),  # the `pending_bits` bits, under 8, that follow those bytes
        ("pending_bits", np.int64),
        ("low", np.int64),  # codILow
        ("range", np.int64),  # codIRange
        ("bits_outstanding", np.int64),
        ("first_bit_flag", np.int64),
        ("contexts", np.uint8, (context_count,)),
    ]


@inline
def put_bits(state: Encoder, out: np.ndarray, value: int, count: int) -> None:
    """Up to 56 bits, outside the arithmetic code."""
    pending, held = state.pending << count | value, state.pending_bits + count
    while held >= 8:
        held -= 8
        if state.size < len(out):
            out[state.size] = pending >> held
        state.size += 1
    state.pending, state.pending_bits = pending & (1 << held) - 1, held


@inline
def align(state: Encoder, out: np.ndarray) -> None:
    """Zero bits up to the next byte."""
    put_bits(state, out, 0, -state.pending_bits & 7)


@inline
def start(state: Encoder) -> None:
    """InitEncoder, at a byte boundary."""
    state.low, state.range, state.bits_outstanding, state.first_bit_flag = 0, 510, 0, 1


@inline
def _put_bit(state: Encoder, out: np.ndarray, bit: int) -> None:
    """PutBit."""
    for index in range(state.first_bit_flag, state.bits_outstanding + 1):
        put_bits(state, out, bit ^ (index > 0), 1)
    state.first_bit_flag = state.bits_outstanding = 0


@inner
def _shift(state: Encoder, out: np.ndarray, low: int) -> None:
    """Emit or defer the top bit of `low`, which has been doubled to 11 bits, and keep the rest."""
    if 512 <= low < 1024:
        state.bits_outstanding += 1
        state.low = low - 512
    else:
        _put_bit(state, out, low >> 10)
        state.low = low & 1023


@inline
def _renormalise(state: Encoder, out: np.ndarray) -> None:
    """RenormE."""
    while state.range < 256:
        state.range <<= 1
        _shift(state, out, state.low << 1)


@inner
def decision(state: Encoder, out: np.ndarray, ctx_idx: int, value: int) -> None:
    """EncodeDecision."""
    context = np.int64(state.contexts[ctx_idx])
    lps_range = np.int64(RANGE_TAB_LPS[context >> 1, state.range >> 6 & 3])
    is_lps = (context ^ value) & 1
    state.contexts[ctx_idx] = NEXT_CONTEXT[context, is_lps]
    state.range -= lps_range
    if is_lps:
        state.low += state.range
        state.range = lps_range
    _renormalise(state, out)


@inner
def bypass_bits(state: Encoder, out: np.ndarray, value: int, count: int) -> None:
    """EncodeBypass for each of `count` bits, highest first."""
    for shift in range(count - 1, -1, -1):
        _shift(state, out, (state.low << 1) + (value >> shift & 1) * state.range)


@inline
def exp_golomb(state: Encoder, out: np.ndarray, value: int, order: int) -> None:
    """The k-th order Exp-Golomb binarisation, in bypass bins (H.264 9.3.2.3, H.265 9.3.3.5)."""
    ones = 0
    while value >= 1 << order:
        value -= 1 << order
        order += 1
        ones += 1
    bypass_bits(state, out, (1 << ones) - 1 << order + 1 | value, ones + 1 + order)


@inner
def terminate(state: Encoder, out: np.ndarray, value: int) -> None:
    """EncodeTerminate. A 1 flushes the engine, writes the stop bit and aligns: `start` again for further bins."""
    state.range -= 2
    if value:
        state.low += state.range
        state.range = 2
    _renormalise(state, out)
    if value:
        _put_bit(state, out, state.low >> 9 & 1)
        put_bits(state, out, state.low >> 7 & 3 | 1, 2)
        align(state, out)
