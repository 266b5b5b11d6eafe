"""CAVLC's residual blocks and mapped codes (9.1.2, 9.2)."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader.cavlc_tables import (
    CHROMA_DC_2X2_CLASS,
    CHROMA_DC_2X4_CLASS,
    CODED_BLOCK_PATTERN,
    COEFF_TOKEN_LONG,
    COEFF_TOKEN_SHORT,
    LUMA_BLOCK_PATTERN,
    RUN_BEFORE,
    TOTAL_ZEROS,
    TOTAL_ZEROS_2X2_ROW,
    TOTAL_ZEROS_2X4_ROW,
)
from proxy.codecs.h264.reader.state import ABSENT
from proxy.codecs.vlc import State, bits_at, leading_zeros, read_bits, read_ue, take

_CLASS_OF_NC = np.array([0, 0, 1, 1, 2, 2, 2, 2] + [3] * 24, np.uint8)
_MAX_LEVEL_PREFIX = 28  # as libavcodec has it; 14-bit samples need 25


@inline
def bounded_ue(state: State, maximum: int) -> int:
    """ue(v), or 0 and a failure if it is above `maximum`."""
    value = read_ue(state)
    if value > maximum:
        state.failed = 1
        return 0
    return value


@inline
def coded_block_pattern(state: State) -> int:
    if 1 <= state.chroma_array_type <= 2:
        return CODED_BLOCK_PATTERN[1 - state.intra, bounded_ue(state, 47)]
    return LUMA_BLOCK_PATTERN[1 - state.intra, bounded_ue(state, 15)]


@inline
def rem_intra_pred_mode(state: State) -> int:
    """-1 where the predicted mode is used."""
    return -1 if read_bits(state, 1) else read_bits(state, 3)


@inline
def _coeff_token(state: State, max_coeffs: int, left: int, above: int) -> int:
    """9.2.1"""
    if max_coeffs <= 8:
        table = CHROMA_DC_2X2_CLASS if max_coeffs == 4 else CHROMA_DC_2X4_CLASS
    else:
        both = left + above
        table = _CLASS_OF_NC[(both + 1 >> 1 if both < ABSENT else both) & 31]
    word = bits_at(state, state.position) >> 16
    return take(state, COEFF_TOKEN_SHORT[table, word >> 6] if word >> 10 else COEFF_TOKEN_LONG[table, word])


@inline
def _skip_levels(state: State, total_coeff: int, trailing_ones: int) -> None:
    """9.2.2. A level's value matters only for the length of the next one's suffix."""
    position = state.position + trailing_ones
    suffix_length = 1 if total_coeff > 10 and trailing_ones < 3 else 0
    bonus = 2 if trailing_ones < 3 else 0
    for _ in range(total_coeff - trailing_ones):
        word = bits_at(state, position)
        level_prefix = leading_zeros(word | 1) - 32
        level_code = (level_prefix << suffix_length) + bonus
        if level_prefix < 14:
            level_code += word >> 31 - level_prefix - suffix_length & (1 << suffix_length) - 1
            position += level_prefix + 1 + suffix_length
        elif level_prefix == 14:  # From here on every level is past the threshold below, whatever its suffix.
            position += 15 + (suffix_length or 4)
        else:
            position += 2 * level_prefix - 2
            state.failed |= level_prefix > _MAX_LEVEL_PREFIX
        suffix_length, bonus = suffix_length or 1, 0
        suffix_length += (level_code >= 3 << suffix_length) & (suffix_length < 6)
    state.position = position


@inline
def _skip_runs(state: State, total_coeff: int, max_coeffs: int) -> None:
    """9.2.3"""
    first_row = 0 if max_coeffs > 8 else TOTAL_ZEROS_2X2_ROW if max_coeffs == 4 else TOTAL_ZEROS_2X4_ROW
    zeros_left = take(state, TOTAL_ZEROS[first_row + total_coeff - 1, bits_at(state, state.position) >> 23])
    state.failed |= zeros_left + total_coeff > max_coeffs
    while zeros_left > 0 and total_coeff > 1:
        table = zeros_left - 1 if zeros_left < 7 else 6
        run_before = take(state, RUN_BEFORE[table, bits_at(state, state.position) >> 21])
        zeros_left = zeros_left - run_before if run_before >= 0 else -1
        total_coeff -= 1
    state.failed |= zeros_left < 0


@inner
def residual_block(state: State, max_coeffs: int, left: int, above: int) -> int:
    """residual_block_cavlc() (7.3.5.3.2). `left` and `above` are edge bytes. Returns TotalCoeff."""
    token = _coeff_token(state, max_coeffs, left, above)
    if token == 0:
        return 0
    total_coeff = token >> 2
    if token < 0 or total_coeff > max_coeffs:
        state.failed = 1
        return 0
    _skip_levels(state, total_coeff, token & 3)
    if total_coeff < max_coeffs:
        _skip_runs(state, total_coeff, max_coeffs)
    return total_coeff
