"""The data of a stand-in slice: coding units of 16x16 with no residual.

That is the grain at which later pictures read motion. Each unit says what the maps have for its top left block:
its vectors, or that it is intra. In an I slice all are intra.
"""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import NOT_INTRA
from proxy.codecs.cabac.encoder import Encoder, bypass_bits, decision, encoder_fields, exp_golomb, start, terminate
from proxy.codecs.h265.reader import contexts, window
from proxy.codecs.h265.reader.coding_unit import may_be_pcm
from proxy.codecs.h265.reader.export import Maps
from proxy.codecs.h265.reader.motion import REF_IDX_SHIFT, VECTOR_MASK, distance_of, retarget, vector, x_of, y_of
from proxy.codecs.h265.reader.prediction_unit import INTER
from proxy.codecs.h265.reader.predictor import predicted_motion
from proxy.codecs.h265.reader.quadtree import fits_picture, next_node, select_part, split_cu_context
from proxy.codecs.h265.reader.state import L0, L1
from proxy.codecs.h265.reader.temporal import store_motion
from proxy.codecs.vlc import State

ENCODER = np.dtype(encoder_fields(contexts.CONTEXT_COUNT), align=True)
LOG2_UNIT_SIZE = 4
MAX_BYTES_PER_UNIT = 64  # four components of 33 bins each, and under 40 other bins of at most 7 bits


@inline
def _write_splits(coder: Encoder, out: np.ndarray, state: State) -> None:
    while state.log2_cb_size > state.log2_min_cb_size:
        if fits_picture(state):
            split_cu_flag = int(state.log2_cb_size > LOG2_UNIT_SIZE)
            decision(coder, out, split_cu_context(state), split_cu_flag)
            if not split_cu_flag:
                return
        state.log2_cb_size -= 1


@inline
def _write_empty_transform_tree(coder: Encoder, out: np.ndarray, state: State) -> None:
    depth = max(state.log2_cb_size - state.log2_max_tb_size, 0)  # of the transform blocks
    log2_size = state.log2_cb_size - depth
    may_split = log2_size > state.log2_min_tb_size and depth < state.max_transform_hierarchy_depth_intra
    if may_split and depth == 0:
        decision(coder, out, contexts.SPLIT_TRANSFORM_FLAG + 5 - log2_size, 0)
    blocks = 2 if state.chroma_array_type == 2 and (depth == 0 or state.log2_cb_size == 3) else 1
    for _ in range(2 * blocks if state.chroma_array_type else 0):
        decision(coder, out, contexts.CBF_CHROMA, 0)
    for _ in range(1 << 2 * depth):
        if may_split and depth:
            decision(coder, out, contexts.SPLIT_TRANSFORM_FLAG + 5 - log2_size, 0)
        decision(coder, out, contexts.CBF_LUMA + (depth == 0), 0)


@inner
def _write_intra_unit(coder: Encoder, out: np.ndarray, state: State) -> None:
    if state.log2_cb_size == state.log2_min_cb_size:
        decision(coder, out, contexts.PART_MODE, 1)
    if may_be_pcm(state):
        terminate(coder, out, 0)  # pcm_flag
    decision(coder, out, contexts.PREV_INTRA_LUMA_PRED_FLAG, 1)
    bypass_bits(coder, out, 0, 1)  # mpm_idx
    if state.chroma_array_type:
        decision(coder, out, contexts.INTRA_CHROMA_PRED_MODE, 0)
    _write_empty_transform_tree(coder, out, state)


@inner
def _nearest_motion(state: State, list_x: int, word: int) -> int:
    """`word`, pointing into the list's picture that is nearest to the one it names."""
    best = state.references[list_x, 0]
    for ref_idx in range(1, state.list_lengths[list_x]):
        reference = state.references[list_x, ref_idx]
        if abs(distance_of(reference) - distance_of(word)) < abs(distance_of(best) - distance_of(word)):
            best = reference
    return retarget(word, best)


@inline
def _slot_motion(maps: Maps, slot: int, row: int, column: int) -> int:
    vectors_qpel, distances, _ = maps
    distance = int(distances[slot, row, column])
    x, y = int(vectors_qpel[slot, row, column, 0]), int(vectors_qpel[slot, row, column, 1])
    return (distance & 0xFFFF) << 32 | vector(x, y) if distance else 0


@inline
def _choose_motion(state: State, first: int, second: int) -> tuple[int, int]:
    """A word for each list, from the two slots. With neither in use, the block stands still."""
    if not first | second:
        return state.references[L0, 0], 0
    return _nearest_motion(state, L0, first) if first else 0, _nearest_motion(state, L1, second) if second else 0


@inner
def _write_vector(coder: Encoder, out: np.ndarray, word: int, mvp: int, list_length: int) -> None:
    """ref_idx, mvd_coding and mvp_flag."""
    ref_idx = word >> REF_IDX_SHIFT
    for index in range(ref_idx + (ref_idx < list_length - 1)):
        if index < 2:
            decision(coder, out, contexts.REF_IDX + index, int(index < ref_idx))
        else:
            bypass_bits(coder, out, int(index < ref_idx), 1)
    wrapped = vector(x_of(word) - x_of(mvp), y_of(word) - y_of(mvp))
    mvd = x_of(wrapped), y_of(wrapped)
    for component in mvd:
        decision(coder, out, contexts.ABS_MVD_GREATER0_FLAG, int(component != 0))
    for component in mvd:
        if component:
            decision(coder, out, contexts.ABS_MVD_GREATER1_FLAG, int(abs(component) > 1))
    for component in mvd:
        if abs(component) > 1:
            exp_golomb(coder, out, abs(component) - 2, 1)
        bypass_bits(coder, out, int(component < 0), int(component != 0))
    decision(coder, out, contexts.MVP_FLAG, 0)


@inner
def _write_inter_modes(coder: Encoder, out: np.ndarray, state: State, motion_l0: int, motion_l1: int) -> None:
    decision(coder, out, contexts.PART_MODE, 1)
    decision(coder, out, contexts.MERGE_FLAG, 0)
    both = int(motion_l0 != 0 and motion_l1 != 0)
    decision(coder, out, contexts.INTER_PRED_IDC + state.log2_ctb_size - state.log2_cb_size, both)
    if not both:
        decision(coder, out, contexts.INTER_PRED_IDC + 4, int(motion_l1 != 0))


@inline
def _write_unit_start(coder: Encoder, out: np.ndarray, state: State, is_intra: int) -> None:
    if state.transquant_bypass_enabled_flag:
        decision(coder, out, contexts.CU_TRANSQUANT_BYPASS_FLAG, 0)
    if state.list_lengths[L0]:
        decision(coder, out, contexts.CU_SKIP_FLAG, 0)  # no neighbour in the slice is skipped either
        decision(coder, out, contexts.PRED_MODE_FLAG, is_intra)


@inner
def _write_coding_unit(coder: Encoder, out: np.ndarray, state: State, maps: Maps) -> None:
    row, column = state.ctb_y + state.cb_y >> 2, state.ctb_x + state.cb_x >> 2
    first, second = _slot_motion(maps, L0, row, column), _slot_motion(maps, L1, row, column)
    is_intra = not state.list_lengths[L0] or (first | second == 0 and maps[2][row, column] != NOT_INTRA)
    _write_unit_start(coder, out, state, int(is_intra))
    select_part(state, 0)
    words = 0, 0
    if is_intra:
        _write_intra_unit(coder, out, state)
    else:
        words = _choose_motion(state, first, second)
        _write_inter_modes(coder, out, state, words[0], words[1])
        for list_x in range(2):
            if words[list_x]:
                mvp = predicted_motion(state, list_x, words[list_x] & ~VECTOR_MASK, 0)
                _write_vector(coder, out, words[list_x], mvp, state.list_lengths[list_x])
        decision(coder, out, contexts.RQT_ROOT_CBF, 0)
    window.fill(state, words[0], words[1], INTER)  # the intra mode steers nothing that is written here


@kernel
def write_slice_data(
    coder: Encoder, out: np.ndarray, state: State, ctbs: np.ndarray, motion: np.ndarray, maps: Maps
) -> None:
    """One substream, from `state.slice_address` to the end of `ctbs`. What it says is kept in `motion`."""
    start(coder)
    for address in range(state.slice_address, len(ctbs)):
        window.enter(state, ctbs[address], address)
        more_units = True
        while more_units:
            _write_splits(coder, out, state)
            _write_coding_unit(coder, out, state, maps)
            more_units = next_node(state)
        window.leave(state)
        store_motion(state, motion)
        terminate(coder, out, int(address == len(ctbs) - 1))  # end_of_slice_segment_flag
