"""Where the contexts of a residual block are: ctxIdxOffset plus ctxBlockCatOffset (Tables 9-34, 9-40 and 9-43)."""

import numpy as np

from proxy.codecs.vlc import number_rows

# [ctxBlockCat]
CODED_BLOCK_FLAG, COEFF_ABS_LEVEL = number_rows(
    "85 89 93 97 101 1012 460 464 468 1016 472 476 480 1020",
    "227 237 247 257 266 426 952 962 972 708 982 992 1002 766",
)
# [field macroblock, ctxBlockCat]
_SIGNIFICANT = number_rows(
    "105 120 134 149 152 402 484 499 513 660 528 543 557 718",
    "277 292 306 321 324 436 776 791 805 675 820 835 849 733",
)
_LAST = number_rows(
    "166 181 195 210 213 417 572 587 601 690 616 631 645 748",
    "338 353 367 382 385 451 864 879 893 699 908 923 937 757",
)
# ctxIdxInc in 8x8 blocks, by levelListIdx: significant_coeff_flag in frames, the same in fields, and the last flag
_INCREMENTS_8X8 = number_rows(
    """
    0 1 2 3 4 5 5 4 4 3 3 4 4 4 5 5 4 4 4 4 3 3 6 7 7 7 8 9 10 9 8 7 7 6 11 12 13 11 6 7 8 9 14 10 9 8 6 11 12 13 11 6
    9 14 10 9 11 12 13 11 14 10 12
    """,
    """
    0 1 1 2 2 3 3 4 5 6 7 7 7 8 4 5 6 9 10 10 8 11 12 11 9 9 10 10 8 11 12 11 9 9 10 10 8 11 12 11 9 9 10 10 8 13 13 9
    9 10 10 8 13 13 9 9 10 10 14 14 14 14 14
    """,
    """
    0 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 2 2 2 2 2 2 2 2 2 2 2 2 2 2 2 2 3 3 3 3 3 3 3 3 4 4 4 4 4 4 4 4 5 5 5 5 6 6 6 6 7
    7 7 7 8 8 8
    """,
)
_CATEGORIES_8X8 = [5, 9, 13]
CHROMA_DC, CHROMA_AC = 3, 4
CHROMA_DC_2X4 = 14  # not the standard's: ctxBlockCat 3 with NumC8x8 of 2


def _by_coefficient(offsets: np.ndarray, increments_8x8: np.ndarray) -> np.ndarray:
    """9.3.3.1.3"""
    index = np.arange(63)
    increments = np.tile(index, (2, 15, 1))
    increments[:, CHROMA_DC], increments[:, CHROMA_DC_2X4] = np.minimum(index, 2), np.minimum(index // 2, 2)
    increments[:, _CATEGORIES_8X8] = increments_8x8[:, None]
    return (offsets[:, [*range(14), CHROMA_DC], None] + increments).astype(np.uint16, order="C")


# ctxIdx by [field macroblock, ctxBlockCat, levelListIdx]
SIGNIFICANT_COEFF_FLAG = _by_coefficient(_SIGNIFICANT, _INCREMENTS_8X8[:2])
LAST_SIGNIFICANT_COEFF_FLAG = _by_coefficient(_LAST, _INCREMENTS_8X8[2:])
