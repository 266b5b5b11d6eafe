"""Inter prediction units (7.3.8.6, 7.3.8.9)."""

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass_bits, decision
from proxy.codecs.h265.reader import contexts
from proxy.codecs.h265.reader.bins import bypass_unary, exp_golomb
from proxy.codecs.h265.reader.merge import merged_motion
from proxy.codecs.h265.reader.motion import vector, x_of, y_of
from proxy.codecs.h265.reader.predictor import predicted_motion
from proxy.codecs.h265.reader.state import L1
from proxy.codecs.h265.reader.window import fill
from proxy.codecs.vlc import State

INTER = -1  # in place of an intra mode
PRED_L0, PRED_L1, PRED_BI = 1, 2, 3  # a bit for each list


@inline
def _read_inter_pred_idc(state: State) -> int:
    if not state.list_lengths[L1]:
        return PRED_L0
    depth = state.log2_ctb_size - state.log2_cb_size
    if state.pb_width + state.pb_height != 12 and decision(state, contexts.INTER_PRED_IDC + depth):
        return PRED_BI
    return PRED_L0 + decision(state, contexts.INTER_PRED_IDC + 4)


@inline
def _read_ref_idx(state: State, maximum: int) -> int:
    ref_idx = 0
    while ref_idx < maximum and (decision(state, contexts.REF_IDX + ref_idx) if ref_idx < 2 else bypass_bits(state, 1)):
        ref_idx += 1
    return ref_idx


@inner
def _read_mvd_component(state: State, magnitude: int) -> int:
    """`magnitude` is what the two flags say: 0, 1, or 2 for anything more."""
    if magnitude == 2:
        magnitude += exp_golomb(state, 1)  # abs_mvd_minus2
    return -magnitude if magnitude and bypass_bits(state, 1) else magnitude


@inline
def _read_mvd(state: State) -> tuple[int, int]:
    x, y = decision(state, contexts.ABS_MVD_GREATER0_FLAG), decision(state, contexts.ABS_MVD_GREATER0_FLAG)
    if x:
        x += decision(state, contexts.ABS_MVD_GREATER1_FLAG)
    if y:
        y += decision(state, contexts.ABS_MVD_GREATER1_FLAG)
    return _read_mvd_component(state, x), _read_mvd_component(state, y)


@inner
def read_merged_unit(state: State) -> None:
    merge_idx = motion_l0 = motion_l1 = 0
    if state.max_num_merge_cand > 1 and decision(state, contexts.MERGE_IDX):
        merge_idx = 1 + bypass_unary(state, state.max_num_merge_cand - 2)
    if state.derives_motion:
        motion_l0, motion_l1 = merged_motion(state, merge_idx)
    fill(state, motion_l0, motion_l1, INTER)


@inner
def read_predicted_unit(state: State) -> None:
    """One with vectors of its own."""
    inter_pred_idc = _read_inter_pred_idc(state)
    motion_l0 = motion_l1 = 0
    for list_x in range(2):
        if inter_pred_idc >> list_x & 1:
            reference = state.references[list_x, _read_ref_idx(state, state.list_lengths[list_x] - 1)]
            mvd_x = mvd_y = 0
            if not (list_x and state.mvd_l1_zero_flag and inter_pred_idc == PRED_BI):
                mvd_x, mvd_y = _read_mvd(state)
            mvp_flag = decision(state, contexts.MVP_FLAG)
            mvp = predicted_motion(state, list_x, reference, mvp_flag) if state.derives_motion else 0
            word = reference | vector(x_of(mvp) + mvd_x, y_of(mvp) + mvd_y)
            motion_l0, motion_l1 = (motion_l0, word) if list_x else (word, motion_l1)
    fill(state, motion_l0, motion_l1, INTER)
