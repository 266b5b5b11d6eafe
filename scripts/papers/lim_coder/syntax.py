"""The bins of a block, both ways: its mode (the paper's section 2.3), then its levels (H.264 9.3.2.3 and 9.3.3.1.3).

The encoder lists bins before it codes them, so that one list gives both a mode's cost and its bits.
"""

from typing import Any

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass_bits, decision

# Context numbers. Those from _CODED on exist once for each block size.
SIZE_FLAG, _MOST_PROBABLE, _REMAINING_MODE = 0, 1, 2
_CODED = _REMAINING_MODE + 32
_SIGNIFICANT = _CODED + 1
_LAST = _SIGNIFICANT + 16
_FIRST_LEVEL_BIN = _LAST + 16
_OTHER_LEVEL_BINS = _FIRST_LEVEL_BIN + 5
_PER_SIZE = _OTHER_LEVEL_BINS + 5 - _CODED
CONTEXTS = _CODED + 2 * _PER_SIZE
BYPASS = CONTEXTS

_PREFIX_BINS = 14
_MAX_SUFFIX_ORDER = 16  # no level of 8-bit samples needs more
_MAX_BINS = 256 * (2 + _PREFIX_BINS + 2 * _MAX_SUFFIX_ORDER + 2) + 16 * 7 + 1  # of a macroblock
BINS = np.dtype([("count", np.int64), ("bins", np.int16, (_MAX_BINS,))])  # each is context * 2 + value


@inline
def put(bins: np.void, context: int, value: int) -> None:
    bins["bins"][bins["count"]] = 2 * context + value
    bins["count"] += 1


@inline
def _mode_bits(mode_count: int) -> int:
    return 3 if mode_count == 9 else 4 if mode_count == 17 else 5


@inline
def _mode_context(bit: int, code: int) -> int:
    """One for each value of the bits before, so that it matters little which mode has which code."""
    return _REMAINING_MODE + (1 << bit | code & (1 << bit) - 1)


@inline
def _level_contexts(offset: int, ones: int, larger: int) -> tuple[int, int]:
    return offset + _FIRST_LEVEL_BIN + (0 if larger else min(4, 1 + ones)), offset + _OTHER_LEVEL_BINS + min(4, larger)


@inner
def write_mode(bins: np.void, mode_count: int, rank: int) -> None:
    """`rank` is the mode's place in the block's list: one bin for the first, and 3, 4 or 5 more for the others."""
    put(bins, _MOST_PROBABLE, rank == 0)
    for bit in range(_mode_bits(mode_count) if rank else 0):
        put(bins, _mode_context(bit, rank - 1), rank - 1 >> bit & 1)


@inner
def read_mode(engine: Any, mode_count: int) -> int:
    if decision(engine, _MOST_PROBABLE):
        return 0
    rank = 1
    for bit in range(_mode_bits(mode_count)):
        rank += decision(engine, _mode_context(bit, rank - 1)) << bit
    return rank


@inner
def write_levels(bins: np.void, size: int, levels: np.ndarray) -> None:
    count, offset, last = size * size, size // 8 * _PER_SIZE, size * size - 1
    while last >= 0 and not levels[last]:
        last -= 1
    put(bins, offset + _CODED, last >= 0)
    for index in range(min(last + 1, count - 1)):
        put(bins, offset + _SIGNIFICANT + index * 16 // count, levels[index] != 0)
        if levels[index]:
            put(bins, offset + _LAST + index * 16 // count, index == last)
    ones = larger = 0
    for index in range(last, -1, -1):
        if levels[index]:
            excess = abs(levels[index]) - 1
            first, other = _level_contexts(offset, ones, larger)
            for step in range(min(excess + 1, _PREFIX_BINS)):
                put(bins, other if step else first, step < excess)
            if excess >= _PREFIX_BINS:
                _write_exp_golomb(bins, excess - _PREFIX_BINS)
            put(bins, BYPASS, levels[index] < 0)
            ones, larger = ones + (excess == 0), larger + (excess > 0)


@inner
def read_levels(engine: Any, size: int, levels: np.ndarray) -> None:
    count, offset = size * size, size // 8 * _PER_SIZE
    more = decision(engine, offset + _CODED)
    for index in range(count):
        levels[index] = more and (index == count - 1 or decision(engine, offset + _SIGNIFICANT + index * 16 // count))
        if levels[index] and index < count - 1:
            more = 1 - decision(engine, offset + _LAST + index * 16 // count)
    ones = larger = 0
    for index in range(count - 1, -1, -1):
        if levels[index]:
            excess = 0
            first, other = _level_contexts(offset, ones, larger)
            while excess < _PREFIX_BINS and decision(engine, other if excess else first):
                excess += 1
            if excess == _PREFIX_BINS:
                excess += _read_exp_golomb(engine)
            levels[index] = -1 - excess if bypass_bits(engine, 1) else 1 + excess
            ones, larger = ones + (excess == 0), larger + (excess > 0)


@inline
def _write_exp_golomb(bins: np.void, value: int) -> None:
    order = 0
    while value + 1 >> order + 1:
        put(bins, BYPASS, 1)
        order += 1
    put(bins, BYPASS, 0)
    for bit in range(order - 1, -1, -1):
        put(bins, BYPASS, value + 1 >> bit & 1)


@inline
def _read_exp_golomb(engine: Any) -> int:
    order = 0
    while order < _MAX_SUFFIX_ORDER and bypass_bits(engine, 1):
        order += 1
    return (1 << order) - 1 + bypass_bits(engine, order)
