"""Coding units (7.3.8.5) and the quadtree that holds them (7.3.8.4)."""

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass_bits, decision, terminate
from proxy.codecs.h265.reader import contexts
from proxy.codecs.h265.reader.intra import read_intra_modes, skip_pcm_samples
from proxy.codecs.h265.reader.prediction_unit import read_merged_unit, read_predicted_unit
from proxy.codecs.h265.reader.quadtree import PART_COUNTS, fits_picture, select_part, split_cu_context
from proxy.codecs.h265.reader.state import L0, UNIT, PART_2Nx2N, PART_2NxN, PART_2NxnU, PART_nLx2N, PART_Nx2N, PART_NxN
from proxy.codecs.h265.reader.window import SKIP_SHIFT, cell, word_at
from proxy.codecs.vlc import State


@inner
def read_splits(state: State) -> None:
    """Descend from the current node to its first coding unit."""
    while True:
        if state.log2_ctb_size - state.log2_cb_size <= state.diff_cu_qp_delta_depth:
            state.is_cu_qp_delta_coded = 0
        if state.log2_cb_size == state.log2_min_cb_size:
            return
        if fits_picture(state) and not decision(state, split_cu_context(state)):
            return
        state.log2_cb_size -= 1


@inline
def _read_cu_skip_flag(state: State) -> int:
    left = word_at(state, cell(state.cb_x - 1, state.cb_y), UNIT) >> SKIP_SHIFT & 1
    above = word_at(state, cell(state.cb_x, state.cb_y - 1), UNIT) >> SKIP_SHIFT & 1
    return decision(state, contexts.CU_SKIP_FLAG + left + above)


@inline
def _read_part_mode(state: State) -> int:
    """Table 9-43."""
    smallest = state.log2_cb_size == state.log2_min_cb_size
    if state.cu_skip_flag or (state.is_intra and not smallest) or decision(state, contexts.PART_MODE):
        return PART_2Nx2N
    if state.is_intra:
        return PART_NxN
    stacked = decision(state, contexts.PART_MODE + 1)
    if smallest:
        if not stacked and state.log2_cb_size > 3 and not decision(state, contexts.PART_MODE + 2):
            return PART_NxN
    elif state.amp_enabled_flag and not decision(state, contexts.PART_MODE + 3):
        return (PART_2NxnU if stacked else PART_nLx2N) + bypass_bits(state, 1)
    return PART_2NxN if stacked else PART_Nx2N


@inner
def read_modes(state: State) -> None:
    """What comes before the prediction units."""
    inter_slice = state.list_lengths[L0] > 0
    if state.transquant_bypass_enabled_flag:
        state.cu_transquant_bypass_flag = decision(state, contexts.CU_TRANSQUANT_BYPASS_FLAG)
    state.cu_skip_flag = _read_cu_skip_flag(state) if inter_slice else 0
    state.is_intra = not state.cu_skip_flag and (not inter_slice or decision(state, contexts.PRED_MODE_FLAG) == 1)
    state.part_mode = _read_part_mode(state)


@inline
def may_be_pcm(state: State) -> bool:
    return state.part_mode == PART_2Nx2N and state.log2_min_pcm_size <= state.log2_cb_size <= state.log2_max_pcm_size


@inner
def read_intra_prediction(state: State) -> bool:
    """Returns whether a transform tree follows."""
    if may_be_pcm(state) and terminate(state):  # pcm_flag
        skip_pcm_samples(state)
        return False
    read_intra_modes(state)
    return True


@inner
def read_inter_prediction(state: State) -> bool:
    """Returns whether a transform tree follows."""
    merge_flag = 0
    for part_idx in range(PART_COUNTS[state.part_mode]):
        select_part(state, part_idx)
        merge_flag = state.cu_skip_flag or decision(state, contexts.MERGE_FLAG)
        if merge_flag:
            read_merged_unit(state)
        else:
            read_predicted_unit(state)
    if merge_flag and state.part_mode == PART_2Nx2N:
        return not state.cu_skip_flag
    return decision(state, contexts.RQT_ROOT_CBF) == 1
