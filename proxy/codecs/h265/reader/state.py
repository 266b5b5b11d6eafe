"""The one record that the reader's kernels share. Positions in it are luma samples within the current CTB."""

import numpy as np

from proxy.codecs.cabac.decoder import engine_fields
from proxy.codecs.errors import MAX_SIDE
from proxy.codecs.h265.reader.contexts import CONTEXT_COUNT

MAX_CTB_BLOCKS = 16  # 4x4 blocks along a side
WINDOW_STRIDE = MAX_CTB_BLOCKS + 2
L0, L1, UNIT, ORIGIN = _WORDS = range(4)  # of a cell; see `window`
WORDS = len(_WORDS)

SPS_FIELDS = (
    "width",
    "height",
    "bit_depth",
    "chroma_array_type",
    "log2_ctb_size",
    "log2_min_cb_size",
    "log2_min_tb_size",
    "log2_max_tb_size",
    "max_transform_hierarchy_depth_inter",
    "max_transform_hierarchy_depth_intra",
    "amp_enabled_flag",
    "log2_min_pcm_size",
    "log2_max_pcm_size",
    "pcm_bit_depth_luma",
    "pcm_bit_depth_chroma",
)
PPS_FIELDS = (
    "sign_data_hiding_enabled_flag",
    "log2_max_transform_skip_size",
    "cu_qp_delta_enabled_flag",
    "diff_cu_qp_delta_depth",
    "transquant_bypass_enabled_flag",
    "entropy_coding_sync_enabled_flag",
    "log2_parallel_merge_level",
)
HEADER_FIELDS = (
    "slice_type",
    "slice_temporal_mvp_enabled_flag",
    "slice_sao_luma_flag",
    "slice_sao_chroma_flag",
    "mvd_l1_zero_flag",
    "collocated_from_l0_flag",
    "max_num_merge_cand",
)
_SLICE_FIELDS = (
    "slice_address",  # of the independent segment
    "no_backward_pred_flag",
    "derives_motion",  # 0 to learn only where slices end
    "broken",  # a value was out of range
)
_PROGRESS_FIELDS = (
    "whole_end",  # the address after the last CTB whose bits all arrived
    "end_bits_read",  # the engine, just before that CTB's end_of_slice_segment_flag
    "end_range",
    "end_offset",
)
_BLOCK_FIELDS = (
    "ctb_x",  # these two are in the picture
    "ctb_y",
    "left_available",
    "above_available",
    "cb_x",
    "cb_y",
    "log2_cb_size",
    "cu_transquant_bypass_flag",
    "cu_skip_flag",
    "is_intra",
    "part_mode",
    "is_cu_qp_delta_coded",
    "part_idx",
    "pb_x",
    "pb_y",
    "pb_width",
    "pb_height",
    "origin",  # of the motion that was last derived; see `window`
)
_SCALARS = (*SPS_FIELDS, *PPS_FIELDS, *HEADER_FIELDS, *_SLICE_FIELDS, *_PROGRESS_FIELDS, *_BLOCK_FIELDS)

STATE = np.dtype(
    [
        *engine_fields(CONTEXT_COUNT),
        ("initial_contexts", np.uint8, (CONTEXT_COUNT,)),
        ("wavefront_contexts", np.uint8, (CONTEXT_COUNT,)),
        *[(name, np.int64) for name in _SCALARS],
        ("list_lengths", np.int64, (2,)),
        ("references", np.int64, (2, 16)),  # [list, ref_idx]: a motion word with no vector
        ("candidates", np.int64, (5, WORDS)),  # for merging: [merge_idx, word]
        ("intra_modes", np.int64, (4, 2)),  # [part_idx, luma or chroma]
        ("collocated", np.int64, (4, 5, 2)),  # [row, column, list] of 16x16 blocks: this CTB and a column more
        ("cells", np.int64, (WINDOW_STRIDE**2, WORDS)),
        ("row_above", np.int64, (MAX_SIDE // 4 + WINDOW_STRIDE, WORDS)),
    ],
    align=True,
)

# Table 7-10
PART_2Nx2N, PART_2NxN, PART_Nx2N, PART_NxN, PART_2NxnU, PART_2NxnD, PART_nLx2N, PART_nRx2N = range(8)
