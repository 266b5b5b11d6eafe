"""The transform tree and its units (7.3.8.8, 7.3.8.10), walked without recursion.

A node's chroma flags are four bits: cbf_cb and cbf_cr, each with a second for the lower block in 4:2:2.
"""

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass_bits, decision
from proxy.codecs.h265.reader import contexts
from proxy.codecs.h265.reader.bins import exp_golomb
from proxy.codecs.h265.reader.residual import skip_residual
from proxy.codecs.h265.reader.scans import DIAGONAL_SCAN, HORIZONTAL_SCAN, VERTICAL_SCAN
from proxy.codecs.h265.reader.state import PART_2Nx2N
from proxy.codecs.vlc import State

BOTH_COMPONENTS = 0b0101
MAX_CU_QP_DELTA = 26 + 24  # at 16 bits


@inline
def _read_split_transform_flag(state: State, log2_size: int, depth: int) -> int:
    max_depth = state.max_transform_hierarchy_depth_inter
    partitioned = state.part_mode != PART_2Nx2N
    if state.is_intra:
        max_depth = state.max_transform_hierarchy_depth_intra + partitioned
    if log2_size > state.log2_max_tb_size or (depth == 0 and partitioned and (state.is_intra or max_depth == 0)):
        return 1
    if log2_size > state.log2_min_tb_size and depth < max_depth:
        return decision(state, contexts.SPLIT_TRANSFORM_FLAG + 5 - log2_size)
    return 0


@inline
def _read_chroma_flags(state: State, log2_size: int, depth: int, split: int, parent_flags: int) -> int:
    if log2_size == 2 and state.chroma_array_type != 3:
        return parent_flags
    blocks = 2 if state.chroma_array_type == 2 and (log2_size == 3 or not split) else 1
    flags = 0
    for first in range(0, 4, 2):
        for block in range(blocks * (parent_flags >> first & 1)):
            flags |= decision(state, contexts.CBF_CHROMA + depth) << first + block
    return flags


@inline
def _skip_cu_qp_delta(state: State) -> None:
    magnitude = 0
    while magnitude < 5 and decision(state, contexts.CU_QP_DELTA_ABS + (magnitude > 0)):
        magnitude += 1
    if magnitude == 5:
        magnitude += exp_golomb(state, 0)
    bypass_bits(state, int(magnitude > 0))  # cu_qp_delta_sign_flag
    state.broken |= magnitude > MAX_CU_QP_DELTA
    state.is_cu_qp_delta_coded = 1


@inline
def _scan_idx(state: State, log2_size: int, chroma: int, quadrant: int) -> int:
    """7.4.9.11."""
    if not state.is_intra or log2_size > (2 if chroma and state.chroma_array_type != 3 else 3):
        return DIAGONAL_SCAN
    mode = state.intra_modes[0 if state.part_mode == PART_2Nx2N else quadrant, chroma]
    return VERTICAL_SCAN if 6 <= mode <= 14 else HORIZONTAL_SCAN if 22 <= mode <= 30 else DIAGONAL_SCAN


@inner
def skip_transform_tree(state: State) -> None:
    log2_cb_size = state.log2_cb_size
    path_flags = BOTH_COMPONENTS if state.chroma_array_type else 0  # those of each node from the root's parent down
    position = depth = 0  # the position counts 4x4 blocks in z-order
    while position < 1 << 2 * (log2_cb_size - 2):
        log2_size = log2_cb_size - depth
        split = _read_split_transform_flag(state, log2_size, depth)
        chroma_flags = _read_chroma_flags(state, log2_size, depth, split, path_flags & 15)
        if split:
            path_flags, depth = path_flags << 4 | chroma_flags, depth + 1
            continue
        cbf_luma = decision(state, contexts.CBF_LUMA + (depth == 0)) if state.is_intra | depth | chroma_flags else 1
        if cbf_luma | chroma_flags and state.cu_qp_delta_enabled_flag > state.is_cu_qp_delta_coded:
            _skip_cu_qp_delta(state)
        log2_chroma_size = log2_size - (state.chroma_array_type != 3)
        if log2_chroma_size < 2:  # four luma blocks share theirs, and it follows the last
            log2_chroma_size, chroma_flags = 2, chroma_flags * (position & 3 == 3)
        blocks = cbf_luma + (chroma_flags & 1) + (chroma_flags >> 1 & 1) + (chroma_flags >> 2 & 1) + (chroma_flags >> 3)
        for block in range(blocks):
            chroma = int(block >= cbf_luma)
            size = log2_chroma_size if chroma else log2_size
            skip_residual(state, size, chroma, _scan_idx(state, size, chroma, position >> 2 * (log2_cb_size - 3)))
        position += 1 << 2 * (log2_size - 2)
        while depth and not position & (4 << 2 * (log2_cb_size - depth - 2)) - 1:
            path_flags, depth = path_flags >> 4, depth - 1
