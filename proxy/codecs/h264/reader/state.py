"""The records that the kernels work on.

A block's neighbours are found through *edges*. An edge holds one byte for each of a macroblock's four rows, or
columns, of 4x4 blocks. While a macroblock is parsed, the parser's `left` and `above` edges start as its neighbours'
and are overwritten block by block; at its end they are the macroblock's own right and bottom edges.
"""

import numpy as np

from conceal.parts import inline
from proxy.codecs.cabac.decoder import engine_fields

P_SLICE, B_SLICE, I_SLICE, SI_SLICE = 0, 1, 2, 4

# What a macroblock is. DIRECT is B_Direct_16x16.
UNAVAILABLE, SKIPPED, DIRECT, INTER, I_NXN, SI, I_16X16, I_PCM = range(8)

# Edges, and what their bytes hold. All are 0 in a skipped macroblock.
TOTAL_COEFF = 0  # plus the colour component
LUMA_PATTERN = 3  # the block's bit of CodedBlockPatternLuma
INTRA_MODE = 4  # Intra4x4PredMode + 1, or 0 in an inter macroblock
REF_IDX = 5  # plus the list; 0 where the list is unused or the prediction direct
MVD = 7  # plus 2 * list + component; the absolute value, up to 127
EDGE_COUNT = 12  # one spare, so that the edges are copied in whole vectors
ABSENT = 0x40  # in the first five edges of the unavailable macroblock, and its `coded_dc`
EVERY_BYTE = 0x01010101

# Why parsing stopped. Those from BAD_SYNTAX on are faults of the data.
ENDED, ENDED_EARLY, BAD_SYNTAX, OUT_OF_DATA, PAST_LIMIT = range(5)

MACROBLOCK = np.dtype(
    [
        ("kind", np.int8),
        ("field", np.int8),  # mb_field_decoding_flag, which is 0 outside MBAFF
        ("transform_size_8x8_flag", np.int8),
        ("chroma_pattern", np.int8),  # CodedBlockPatternChroma
        ("intra_chroma_pred_mode", np.int8),
        ("direct_quadrants", np.int8),  # a bit for each sub-macroblock that is B_Direct_8x8
        ("partition_count", np.int16),
        ("coded_dc", np.int32),  # a byte for each colour component: the DC block's coded_block_flag
        # How to end the slice after this macroblock: keep `end_bit` bits; then with CAVLC write `skip_run` if it is
        # not 0, and with CABAC terminate from the engine's state.
        ("end_bit", np.int32),
        ("skip_run", np.int32),
        ("cod_i_range", np.int16),
        ("cod_i_offset", np.int16),
        ("ref_idx", np.int8, (2, 4)),  # [list, quadrant]; -1 where the list is unused
        ("right", np.int32, (EDGE_COUNT,)),
        ("bottom", np.int32, (EDGE_COUNT,)),
        ("intra_modes", np.int8, (16,)),  # in raster order
        ("partitions", np.uint8, (16,)),  # in bitstream order, each made by `partition`
        # [list, block in raster order], each made by `pack`. Parsing leaves a partition's difference in its first
        # block, and the motion stage replaces that with the vectors.
        ("vectors", np.int32, (2, 16)),
    ],
    align=True,
)

# One slice's header. Fields are all int64, so that a table of them is built from plain tuples of numbers.
SLICE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start_bit end_bit stop_bit first_mb limit_mb slice_type cabac context_set slice_qp "
            "num_ref_idx_l0_active num_ref_idx_l1_active transform_8x8_mode_flag constrained_intra_pred_flag "
            "end_mb outcome"  # what parsing finds
        ).split()
    ]
)

PICTURE_FIELDS = [
    ("width_in_mbs", np.int64),
    ("mbaff", np.int64),
    ("field_pic_flag", np.int64),
    ("bottom_field_flag", np.int64),
    ("direct_8x8_inference_flag", np.int64),
]

PARSER = np.dtype(
    [
        *engine_fields(1024),
        *PICTURE_FIELDS,
        ("chroma_array_type", np.int64),
        ("bit_depth", np.int64),
        ("slice", SLICE),
        ("failed", np.int64),  # some syntax element was out of its range
        ("field", np.int64),  # the current macroblock is of a field, in either way
        ("intra", np.int64),
        ("last_qp_delta", np.int64),
        ("pending_skips", np.int64),  # CAVLC: what is left of mb_skip_run; -1 when the next thing to read is one
        ("skips_done", np.int64),
        ("coded_end_bit", np.int64),  # CAVLC: where the last coded macroblock ended
        ("left_dc", np.int64),
        ("above_dc", np.int64),
        ("left", np.int32, (EDGE_COUNT,)),
        ("above", np.int32, (EDGE_COUNT,)),
    ],
    align=True,
)

TOP, BOTTOM, FRAME = range(3)

# An entry of a reference list. Here and below, POCs are counted from the current picture's.
REFERENCE = np.dtype([("pocs", np.int16, (3,)), ("structure", np.int8), ("long_term", np.int8)])

# What direct prediction needs of a macroblock of an earlier picture (8.4.1.2.1). The last three are by quadrant.
COLOCATED = np.dtype(
    [
        ("vectors", np.int32, (16,)),  # mvCol
        ("field", np.int32),
        ("ref_idx", np.int8, (4,)),  # refIdxCol; -1 if intra
        ("ref_structure", np.int8, (4,)),
        ("ref_poc", np.int16, (4,)),
    ]
)

MOTION = np.dtype(
    [
        *PICTURE_FIELDS,
        ("slice", SLICE),
        ("direct_spatial_mv_pred_flag", np.int64),
        ("colocated_poc", np.int64),  # what the co-located picture's POCs are counted from
        ("address", np.int64),
        ("row", np.int64),
        ("column", np.int64),
        ("field", np.int64),  # mb_field_decoding_flag
        ("structure", np.int64),  # of the current macroblock
        # The neighbouring macroblocks; under MBAFF `left` is the top one of its pair.
        ("left", np.int64),
        ("above", np.int64),
        ("above_right", np.int64),
        ("above_left", np.int64),
        ("above_left_y", np.int64),  # the sample row of `above_left` that touches the corner
        ("pocs", np.int64, (3,)),  # by TOP, BOTTOM and FRAME
        ("lists", REFERENCE, (2, 32)),
    ],
    align=True,
)


def new_macroblocks(count: int) -> np.ndarray:
    """Room for a picture. The first record is the unavailable macroblock, so each lies at its address plus 1."""
    macroblocks = np.zeros(count + 1, MACROBLOCK)
    for edge in ("right", "bottom"):
        macroblocks[edge][0, :REF_IDX] = ABSENT * EVERY_BYTE
    macroblocks["coded_dc"][0] = ABSENT * EVERY_BYTE
    return macroblocks


def partition(x: int, y: int, width: int, height: int) -> int:
    """A rectangle in 4x4 blocks, as one byte."""
    return x | y << 2 | width - 1 << 4 | height - 1 << 6


@inline
def rectangle(code: int) -> tuple[int, int, int, int]:
    """The inverse of `partition`."""
    return code & 3, code >> 2 & 3, (code >> 4 & 3) + 1, (code >> 6 & 3) + 1


@inline
def quadrant_of(x: int, y: int) -> int:
    return y & 2 | x >> 1 & 1


@inline
def byte_of(edge: int, index: int) -> int:
    return edge >> 8 * index & 255


@inline
def with_bytes(edge: int, first: int, count: int, value: int) -> int:
    mask = (1 << 8 * count) - 1 << 8 * first
    return edge & ~mask | value * EVERY_BYTE & mask
