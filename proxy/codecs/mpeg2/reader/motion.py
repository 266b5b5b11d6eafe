"""Decoding motion vectors (H.262 6.2.5.2, 7.6.3), and writing them into the maps."""

import numpy as np

from conceal.parts import inline, inner
from conceal.picture import INTRA_DC, NOT_INTRA
from proxy.codecs.maps import Maps, divide, pack
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.reader.codes import INTRA
from proxy.codecs.vlc import State, bits_at, numbered_table, read_bits, take

# frame_motion_type and field_motion_type (Tables 6-17 and 6-18)
FIELD_BASED, FRAME_BASED, HALVES, DUAL_PRIME = 1, 2, 2, 3
_MOTION_CODE = numbered_table(codes.MOTION_CODE, 11)


@inline
def reset_predictors(state: State) -> None:
    """7.6.3.4"""
    for index in range(8):
        state.predictors[index >> 2, index >> 1 & 1, index & 1] = 0


@inline
def predict_plainly(state: State) -> None:
    """From the frame, or the field of the same parity, as where no motion type is coded (7.6.3.5, 7.6.6)."""
    state.motion_type = FIELD_BASED if state.is_field else FRAME_BASED
    state.field_select[0, 0] = state.field_select[0, 1] = state.parity


@inline
def _has_two_vectors(state: State) -> bool:
    return state.motion_type == (HALVES if state.is_field else FIELD_BASED)


@inline
def _read_component(state: State, r: int, s: int, t: int) -> None:
    """7.6.3.1"""
    r_size = state.f_code[s, t] - 1 & 15
    motion_code = take(state, _MOTION_CODE[bits_at(state, state.position) >> 21]) - 16
    state.failed |= motion_code < -16
    delta = (abs(motion_code) - 1 << r_size) + read_bits(state, r_size) + 1 if motion_code else 0
    if state.motion_type == DUAL_PRIME and read_bits(state, 1):  # dmvector
        state.position += 1
    halved = 1 if t and not state.is_field and state.motion_type != FRAME_BASED else 0
    vector = (state.predictors[r, s, t] >> halved) + (delta if motion_code > 0 else -delta)
    spare_bits = 64 - 5 - r_size
    state.predictors[r, s, t] = vector << spare_bits >> spare_bits << halved


@inner
def read_vectors(state: State, s: int) -> None:
    """motion_vectors(s). The vectors are left in the predictors."""
    two = _has_two_vectors(state)
    for r in range(1 + two):
        if two or state.motion_type == FIELD_BASED:
            state.field_select[r, s] = read_bits(state, 1)
        for t in range(2):
            _read_component(state, r, s, t)
    if not two:
        state.predictors[1, s, 0], state.predictors[1, s, 1] = state.predictors[0, s, 0], state.predictors[0, s, 1]


@inline
def _true_motion(state: State, half: int, s: int) -> tuple[int, int]:
    """The packed vector and the distance of a macroblock's upper or lower half, as `Syntax` has them."""
    two, scale = _has_two_vectors(state), 2 << state.full_pel[s]
    if state.is_field:
        r = half if two else 0
        select = state.field_select[r, s]
        mv_y = scale * state.predictors[r, s, 1] + 2 * (select - state.parity)  # the bottom field lies half a row lower
        return pack(scale * state.predictors[r, s, 0], mv_y), state.distances[s, select]
    # Of a frame's two field vectors, one that stays within its parity says best how the frame moved.
    r = 1 if two and state.field_select[0, s] and state.field_select[1, s] else 0
    mv_x, mv_y, distance = scale * state.predictors[r, s, 0], scale * state.predictors[r, s, 1], state.distances[s, 0]
    if two and state.field_select[r, s] != r:
        field_distance = distance + (1 if state.parity else -1) or distance
        mv_x, mv_y = divide(mv_x * distance, field_distance), divide((mv_y + 4) * distance, field_distance)
    return pack(mv_x, mv_y), distance


@inner
def write_macroblock(state: State, maps: Maps, address: int, macroblock_type: int) -> None:
    """A `macroblock_type` of 0 marks it as lost."""
    row, column = address // state.width_in_mbs, address % state.width_in_mbs
    maps.lost[row, column] = macroblock_type == 0
    if macroblock_type & INTRA or macroblock_type == 0:
        for y in range(4 * row, 4 * row + 4):
            for x in range(4):
                maps.intra_modes[np.uint64(y), np.uint64(4 * column + x)] = INTRA_DC if macroblock_type else NOT_INTRA
    for index in range(4):
        s, half = index >> 1, index & 1
        if macroblock_type >> s & 1 or macroblock_type == 0:
            vector, distance = _true_motion(state, half, s) if macroblock_type else (0, 0)
            for y in range(2):
                for x in range(4):
                    at = np.uint64(s), np.uint64(4 * row + 2 * half + y), np.uint64(4 * column + x)
                    maps.vectors[at], maps.distances[at] = vector, distance
