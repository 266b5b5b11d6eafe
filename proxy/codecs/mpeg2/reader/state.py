"""The records that the slice reader works on."""

import numpy as np

from proxy.codecs.vlc import BIT_FIELDS

# Why reading a slice stopped.
ENDED, OUT_OF_DATA, BAD_SYNTAX = range(3)

SLICE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start_bit end_bit stop_bit cut "  # of the unit; `stop_bit` is the first of the zeros that it ends in
            "first_mb end_mb kept_bits outcome"  # what reading finds; its first `kept_bits` hold just those macroblocks
        ).split()
    ]
)

READER = np.dtype(
    [
        *BIT_FIELDS,
        # The picture
        ("width_in_mbs", np.int64),
        ("size_in_mbs", np.int64),
        ("mpeg2", np.int64),
        ("has_tall_slices", np.int64),
        ("block_count", np.int64),
        ("picture_coding_type", np.int64),
        ("is_field", np.int64),
        ("parity", np.int64),  # 1 for a bottom field; in a frame, that of the field that is displayed first
        ("frame_pred_frame_dct", np.int64),
        ("concealment_motion_vectors", np.int64),
        ("intra_vlc_format", np.int64),
        ("f_code", np.int64, (2, 2)),  # [direction, component]
        ("full_pel", np.int64, (2,)),
        ("distances", np.int64, (2, 2)),  # [direction, the reference's parity]; in a frame, both the frame's
        # The macroblock
        ("failed", np.int64),
        ("macroblock_type", np.int64),
        ("motion_type", np.int64),
        ("predictors", np.int64, (2, 2, 2)),  # PMV[r][s][t]
        ("field_select", np.int64, (2, 2)),  # [r][s]
    ],
    align=True,
)
