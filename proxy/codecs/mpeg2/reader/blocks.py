"""Skipping a macroblock's blocks (H.262 6.2.5.3, 6.2.6)."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.reader.codes import INTRA, PATTERN
from proxy.codecs.vlc import State, bits_at, lookup_table, numbered_table, read_bits, take

_END_OF_BLOCK, _ESCAPE = 64, 65  # in place of a run


def _coefficient_table(text: str, end_of_block: str) -> np.ndarray:
    """Runs, by the next 17 bits; the sign bit is consumed with its codeword."""
    runs = {word + sign: run for run, words in enumerate(text.split(";")) for word in words.split() for sign in "01"}
    return lookup_table({**runs, end_of_block: _END_OF_BLOCK, codes.COEFFICIENT_ESCAPE: _ESCAPE}, 17)


_COEFFICIENTS = np.stack(
    [*map(_coefficient_table, (codes.COEFFICIENTS_ZERO, codes.COEFFICIENTS_ONE), codes.END_OF_BLOCK)]
)
# Every codeword of over 9 bits, with its sign, starts with 6 zeros.
_SHORT, _LONG = _COEFFICIENTS[:, :: 1 << 8].copy(), _COEFFICIENTS[:, : 1 << 11].copy()
_DC_SIZE = np.stack([numbered_table(words, 10) for words in (codes.DC_SIZE_LUMINANCE, codes.DC_SIZE_CHROMINANCE)])
_CODED_BLOCK_PATTERN = numbered_table(codes.CODED_BLOCK_PATTERN, 9)


@inline
def _escaped_run(state: State) -> int:
    run = read_bits(state, 6)
    if state.mpeg2:
        state.failed |= read_bits(state, 12) & 0x7FF == 0
    elif read_bits(state, 8) & 0x7F == 0:
        state.position += 8
    return run


@inline
def _skip_coefficients(state: State, table: int, count: int) -> None:
    """Up to the end of the block, of which `count` coefficients are read."""
    while count <= 64:
        word = bits_at(state, state.position) >> 15
        run = take(state, _SHORT[table, word >> 8] if word >> 11 else _LONG[table, word])
        if run == _END_OF_BLOCK:
            return
        if run < 0:
            break
        count += 1 + (_escaped_run(state) if run == _ESCAPE else run)
    state.failed = 1


@inner
def skip_blocks(state: State) -> None:
    if state.macroblock_type & INTRA:
        for block in range(state.block_count):
            dc_size = take(state, _DC_SIZE[0 if block < 4 else 1, bits_at(state, state.position) >> 22])
            state.position += dc_size
            _skip_coefficients(state, state.intra_vlc_format & 1, 1)
    elif state.macroblock_type & PATTERN:
        pattern = take(state, _CODED_BLOCK_PATTERN[bits_at(state, state.position) >> 23])
        pattern = pattern << state.block_count - 6 | read_bits(state, state.block_count - 6)
        state.failed |= pattern <= 0
        while pattern > 0:
            short_first = bits_at(state, state.position) >> 31  # "1" and a sign is the first coefficient's own code
            state.position += 2 * short_first
            _skip_coefficients(state, 0, short_first)
            pattern &= pattern - 1
