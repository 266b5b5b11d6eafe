"""The syntax of a stand-in macroblock that is the same every time (H.264 7.3.5, 9.3.2, 9.3.3.1).

A stand-in has no residual and is never skipped. It predicts from the first entry of list 0, as one 16x16 block or four
8x8 blocks; or it is Intra_16x16 DC; or I_PCM. All that varies is its vectors or samples, so it is written as an opening
phrase, those, and a closing phrase. A phrase is a run of symbols: (ctxIdx, bin) in CABAC, (length, code) in CAVLC.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

OPENING, SPLIT_OPENING, CLOSING = range(3)
TERMINATE = 276  # the ctxIdx of the terminating bin
END = -1
_MAX_SYMBOLS = 32

Phrase = list[tuple[int, int]]


class Style(NamedTuple):
    cabac: bool
    lists: int  # 0 in an I slice, 1 in a P slice, 2 in a B slice
    pcm: bool
    has_ref_idx: bool
    chroma_array_type: int

    @property
    def has_chroma_modes(self) -> bool:
        return self.chroma_array_type in (1, 2)

    @property
    def luma_like_planes(self) -> int:
        return 3 if self.chroma_array_type == 3 else 1


@cache
def phrases(style: Style) -> np.ndarray:
    """Indexed by [left neighbour in the slice, upper one too, first of an MBAFF pair, phrase, symbol]."""
    table = np.full((2, 2, 2, 3, _MAX_SYMBOLS, 2), END, np.int64)
    for left, above, pair in product((0, 1), repeat=3):
        if style.cabac:
            skip = [((11, 24)[style.lists - 1] + left + above, 0)] if style.lists else []  # mb_skip_flag
            lead = skip + [(70, 0)] * pair  # mb_field_decoding_flag
            parts = _cabac_inter(style, left, above) if style.lists else _cabac_intra(style, left, above)
        else:
            lead = [_ue(0)] * bool(style.lists) + [(1, 0)] * pair  # mb_skip_run, mb_field_decoding_flag
            parts = _cavlc_inter(style) if style.lists else _cavlc_intra(style)
        for index, phrase in enumerate((lead + parts[0], lead + parts[1], parts[2])):
            table[left, above, pair, index, : len(phrase)] = np.reshape(phrase, (-1, 2))
    return table


def _cabac_inter(style: Style, left: int, above: int) -> tuple[Phrase, Phrase, Phrase]:
    if style.lists == 1:
        whole = [(14, 0), (15, 0), (16, 0)]  # P_L0_16x16
        split = [(14, 0), (15, 0), (16, 1)] + [(21, 1)] * 4  # P_8x8, P_L0_8x8
    else:
        whole = [(27 + left + above, 1), (30, 0), (32, 0)]  # B_L0_16x16
        split = [(27 + left + above, 1), (30, 1), (31, 1), (32, 1), (32, 1), (32, 1)]  # B_8x8
        split += [(36, 1), (37, 0), (39, 0)] * 4  # B_L0_8x8
    ref_idx = [(54, 0)] * style.has_ref_idx
    luma_pattern = [(73 + a + 2 * b, 0) for b in (above, 1) for a in (left, 1)]
    return whole + ref_idx, split + ref_idx * 4, luma_pattern + [(77, 0)] * style.has_chroma_modes


def _cabac_intra(style: Style, left: int, above: int) -> tuple[Phrase, Phrase, Phrase]:
    prefix = [(3 + left + above, 1), (TERMINATE, int(style.pcm))]
    if style.pcm:
        return prefix, [], []
    mb_type = [*prefix, (6, 0), (7, 0), (9, 1), (10, 0)]  # I_16x16_2_0_0
    modes = [(64, 0)] * style.has_chroma_modes + [(60, 0)]  # intra_chroma_pred_mode, mb_qp_delta
    coded_block_flags = [(offset + 3 - left - 2 * above, 0) for offset in (85, 460, 472)[: style.luma_like_planes]]
    return mb_type + modes, [], coded_block_flags


def _cavlc_inter(style: Style) -> tuple[Phrase, Phrase, Phrase]:
    whole, split, sub_mb_type = (0, 3, 0) if style.lists == 1 else (1, 22, 1)
    ref_idx = [(1, 1)] * style.has_ref_idx
    return [_ue(whole), *ref_idx], [_ue(split)] + [_ue(sub_mb_type)] * 4 + ref_idx * 4, [_ue(0)]


def _cavlc_intra(style: Style) -> tuple[Phrase, Phrase, Phrase]:
    if style.pcm:
        return [_ue(25)], [], []
    modes = [_ue(0)] * (style.has_chroma_modes + 1)  # intra_chroma_pred_mode, mb_qp_delta
    return [_ue(3), *modes], [], [(1, 1)] * style.luma_like_planes  # coeff_token of no coefficients


def _ue(value: int) -> tuple[int, int]:
    return 2 * (value + 1).bit_length() - 1, value + 1
