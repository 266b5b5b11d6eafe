"""The kernel that writes a stand-in's slice data (H.264 7.3.4). Motion is kept in 8x8 blocks."""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from proxy.codecs.cabac import encoder
from proxy.codecs.cabac.encoder import Encoder
from proxy.codecs.h264.stand_in.phrases import CLOSING, END, OPENING, SPLIT_OPENING, TERMINATE

CONTEXTS = 1024
STATE = np.dtype(
    [
        *encoder.encoder_fields(CONTEXTS),
        ("cabac", np.int64),
        ("mbaff", np.int64),
        ("inter", np.int64),
        ("width_in_mbs", np.int64),
        ("first_address", np.int64),
        ("end_address", np.int64),
        ("pcm_bits", np.int64),
        ("current_block", np.int64),  # 4 * CurrMbAddr + mbPartIdx
    ]
)
_MVD_CONTEXTS = (40, 47)
_MVD_PREFIX_BINS = 9


@inline
def _is_available(state: Encoder, x: int, y: int) -> bool:
    """Whether an 8x8 block is in this slice and written already (6.4.8, 6.4.11.7). MBAFF pairs are all frames."""
    row, column, pairs = y >> 1, x >> 1, state.mbaff
    address = ((row >> pairs) * state.width_in_mbs + column << pairs) + (row & pairs)
    block = 4 * address + 2 * (y & 1) + (x & 1)
    return 0 <= column < state.width_in_mbs and 4 * state.first_address <= block < state.current_block


@inner
def _write_phrase(state: Encoder, out: np.ndarray, phrase: np.ndarray) -> None:
    for index in range(len(phrase)):
        kind, value = phrase[index, 0], phrase[index, 1]
        if kind == END:
            break
        if not state.cabac:
            encoder.put_bits(state, out, value, kind)
        elif kind == TERMINATE:
            encoder.terminate(state, out, value)
        else:
            encoder.decision(state, out, kind, value)


@inline
def _write_mvd(state: Encoder, out: np.ndarray, mvd: int, axis: int, neighbours_mvd: int) -> None:
    """se(v), or UEG3 (9.3.2.3, 9.3.3.1.1.7)."""
    size = abs(mvd)
    if not state.cabac:
        code, length = 2 * size + (mvd <= 0), 1
        while code >> (length + 1 >> 1):
            length += 2
        encoder.put_bits(state, out, code, length)
        return
    for index in range(min(size + 1, _MVD_PREFIX_BINS)):
        increment = min(index + 2, 6) if index else (neighbours_mvd > 2) + (neighbours_mvd > 32)
        encoder.decision(state, out, _MVD_CONTEXTS[axis] + increment, int(index < size))
    if size >= _MVD_PREFIX_BINS:
        encoder.exp_golomb(state, out, size - _MVD_PREFIX_BINS, 3)
    if size:
        encoder.bypass_bits(state, out, int(mvd < 0), 1)


@inner
def _write_vector(state: Encoder, out: np.ndarray, motion: np.ndarray, x: int, y: int, size: int) -> None:
    """One partition, against the median prediction (8.4.1.3). Every neighbour has the same reference."""
    has_a, has_b = _is_available(state, x - 1, y), _is_available(state, x, y - 1)
    c_x = x + size if _is_available(state, x + size, y - 1) else x - 1
    has_c = _is_available(state, c_x, y - 1)
    for axis in range(2):
        a = np.int64(motion[y, x - 1].mv[axis]) if has_a else 0
        b = np.int64(motion[y - 1, x].mv[axis]) if has_b else 0
        c = np.int64(motion[y - 1, c_x].mv[axis]) if has_c else 0
        predicted = a + b + c if has_a + has_b + has_c == 1 else max(min(a, b), min(max(a, b), c))
        mvd = motion[y, x].mv[axis] - predicted
        around = (motion[y, x - 1].abs_mvd[axis] if has_a else 0) + (motion[y - 1, x].abs_mvd[axis] if has_b else 0)
        _write_mvd(state, out, mvd, axis, around)
        for block in range(size * size):
            motion[y + (block >> 1), x + (block & 1)].abs_mvd[axis] = abs(mvd)


@inline
def _is_split(motion: np.ndarray, x: int, y: int) -> bool:
    for block in range(1, 4):
        other = motion[y + (block >> 1), x + (block & 1)]
        if other.mv[0] != motion[y, x].mv[0] or other.mv[1] != motion[y, x].mv[1]:
            return True
    return False


@inline
def _write_samples(state: Encoder, out: np.ndarray, samples: np.ndarray) -> None:
    encoder.align(state, out)
    for index in range(len(samples)):
        encoder.put_bits(state, out, samples[index], state.pcm_bits)
    encoder.start(state)


@kernel
def write_data(states: np.ndarray, out: np.ndarray, phrases: np.ndarray, motion: np.ndarray, pcm: np.ndarray) -> int:
    """Returns the size in bytes, trailing bits included. `pcm` has a row for each of the slice's macroblocks."""
    state = states[0]
    encoder.start(state)
    for address in range(state.first_address, state.end_address):
        pair, lower = address >> state.mbaff, address & state.mbaff
        x, y = 2 * (pair % state.width_in_mbs), 2 * ((pair // state.width_in_mbs << state.mbaff) + lower)
        state.current_block = 4 * address
        left, above = int(_is_available(state, x - 1, y)), int(_is_available(state, x, y - 1))
        opens_pair = state.mbaff - lower
        split = state.inter != 0 and _is_split(motion, x, y)
        _write_phrase(state, out, phrases[left, above, opens_pair, SPLIT_OPENING if split else OPENING])
        for block in range(4 if split else state.inter):
            state.current_block = 4 * address + block
            _write_vector(state, out, motion, x + (block & 1), y + (block >> 1), 1 if split else 2)
        if state.pcm_bits:
            _write_samples(state, out, pcm[address - state.first_address])
        _write_phrase(state, out, phrases[left, above, opens_pair, CLOSING])
        if state.cabac and not opens_pair:
            encoder.terminate(state, out, int(address + 1 == state.end_address))  # end_of_slice_flag
    if not state.cabac:
        encoder.put_bits(state, out, 1, 1)  # rbsp_stop_one_bit
        encoder.align(state, out)
    return state.size
