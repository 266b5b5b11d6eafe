"""Merge candidates (8.5.3.2.2 to 8.5.3.2.5). The list is built only as far as the one that is chosen."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h265.reader.motion import PICTURE_MASK, VECTOR_MASK
from proxy.codecs.h265.reader.quadtree import select_part
from proxy.codecs.h265.reader.state import L0, L1, ORIGIN
from proxy.codecs.h265.reader.temporal import temporal_candidate
from proxy.codecs.h265.reader.window import NOWHERE, cell, word_at
from proxy.codecs.vlc import State

# Table 8-7
L0_CAND_IDX = np.array([0, 1, 0, 2, 1, 2, 0, 3, 1, 3, 2, 3])
L1_CAND_IDX = np.array([1, 0, 2, 0, 2, 1, 3, 0, 3, 1, 3, 2])


@inline
def _neighbour(state: State, x: int, y: int) -> int:
    """Its cell, unless it is in the same merge estimation region."""
    return cell(x, y) if (x ^ state.pb_x | y ^ state.pb_y) >> state.log2_parallel_merge_level else NOWHERE


@inline
def _differ(state: State, first: int, second: int) -> int:
    return word_at(state, first, L0) ^ word_at(state, second, L0) | word_at(state, first, L1) ^ word_at(
        state, second, L1
    )


@inline
def _append(state: State, count: int, motion_l0: int, motion_l1: int, origin: int) -> int:
    """Returns the new count, which is the old one if neither list is in use."""
    state.candidates[count, L0], state.candidates[count, L1] = motion_l0, motion_l1
    state.candidates[count, ORIGIN] = origin
    return count + (motion_l0 | motion_l1 != 0)


@inner
def _append_spatial(state: State, count: int, index: int, rival: int, other_rival: int) -> int:
    if _differ(state, index, rival) and _differ(state, index, other_rival):
        return _append(
            state, count, word_at(state, index, L0), word_at(state, index, L1), word_at(state, index, ORIGIN)
        )
    return count


@inline
def _spatial_candidates(state: State) -> int:
    """8.5.3.2.3."""
    left, top = state.pb_x - 1, state.pb_y - 1
    right, bottom = left + state.pb_width, top + state.pb_height
    size, second = 1 << state.log2_cb_size, state.part_idx == 1
    # The second of two partitions does not merge with the first.
    a1 = NOWHERE if second and state.pb_height == size else _neighbour(state, left, bottom)
    b1 = NOWHERE if second and state.pb_width == size else _neighbour(state, right, top)
    count = _append(state, 0, word_at(state, a1, L0), word_at(state, a1, L1), word_at(state, a1, ORIGIN))
    count = _append_spatial(state, count, b1, a1, a1)
    count = _append_spatial(state, count, _neighbour(state, right + 1, top), b1, b1)
    count = _append_spatial(state, count, _neighbour(state, left, bottom + 1), a1, a1)
    return _append_spatial(state, count, _neighbour(state, left, top), a1, b1) if count < 4 else count


@inline
def _combined_candidates(state: State, count: int, merge_idx: int) -> int:
    """8.5.3.2.4."""
    for comb_idx in range(count * (count - 1)):
        motion_l0, motion_l1 = state.candidates[L0_CAND_IDX[comb_idx], L0], state.candidates[L1_CAND_IDX[comb_idx], L1]
        if count <= merge_idx and motion_l0 and motion_l1 and (motion_l0 ^ motion_l1) & (PICTURE_MASK | VECTOR_MASK):
            count = _append(state, count, motion_l0, motion_l1, state.candidates[L0_CAND_IDX[comb_idx], ORIGIN])
    return count


@inline
def _zero_candidate(state: State, zero_idx: int) -> tuple[int, int]:
    """8.5.3.2.5."""
    is_b = state.list_lengths[L1] > 0
    shared = zero_idx < state.list_lengths[L0] and (zero_idx < state.list_lengths[L1] or not is_b)
    return state.references[L0, zero_idx * shared], state.references[L1, zero_idx * shared] * is_b


@inner
def merged_motion(state: State, merge_idx: int) -> tuple[int, int]:
    """The current prediction block's motion word for each list. Sets `state.origin`."""
    part_idx, is_b = state.part_idx, state.list_lengths[L1] > 0
    if state.log2_parallel_merge_level > 2 and state.log2_cb_size == 3:  # singleMCLFlag
        state.pb_x, state.pb_y, state.pb_width, state.pb_height, state.part_idx = state.cb_x, state.cb_y, 8, 8, 0
    count = _spatial_candidates(state)
    if count <= merge_idx:
        motion_l1 = temporal_candidate(state, L1, state.references[L1, 0]) if is_b else 0
        motion_l0 = temporal_candidate(state, L0, state.references[L0, 0])
        count = _append(state, count, motion_l0, motion_l1, state.origin)
    if count <= merge_idx and is_b:
        count = _combined_candidates(state, count, merge_idx)
    motion_l0, motion_l1 = state.candidates[merge_idx, L0], state.candidates[merge_idx, L1]
    if count <= merge_idx:
        motion_l0, motion_l1 = _zero_candidate(state, merge_idx - count)
        state.origin *= count == merge_idx  # a temporal candidate would have had its place
    else:
        state.origin = state.candidates[merge_idx, ORIGIN]
    select_part(state, part_idx)
    return motion_l0, 0 if motion_l0 and state.pb_width + state.pb_height == 12 else motion_l1
