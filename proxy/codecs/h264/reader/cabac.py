"""CABAC's binarisations and contexts (9.3.2, 9.3.3.1). The bare numbers are ctxIdxOffset, from Table 9-34."""

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass, bypass_bits, decision, decision_inline, terminate
from proxy.codecs.h264.reader.cabac_tables import (
    CHROMA_DC,
    CHROMA_DC_2X4,
    CODED_BLOCK_FLAG,
    COEFF_ABS_LEVEL,
    LAST_SIGNIFICANT_COEFF_FLAG,
    SIGNIFICANT_COEFF_FLAG,
)
from proxy.codecs.h264.reader.state import (
    ABSENT,
    B_SLICE,
    DIRECT,
    I_NXN,
    I_SLICE,
    LUMA_PATTERN,
    P_SLICE,
    UNAVAILABLE,
    byte_of,
)
from proxy.codecs.vlc import State

_MAX_UNARY = 128  # past the range of every element that is coded so
_MAX_SUFFIX_BITS = 24  # past any level or vector difference


@inner
def unary(state: State, first_ctx: int, second_ctx: int, later_ctx: int, maximum: int) -> int:
    if not decision(state, first_ctx):
        return 0
    value, ctx_idx = 1, second_ctx
    while value < maximum and decision(state, ctx_idx):
        value, ctx_idx = value + 1, later_ctx
    return value


@inner
def _bins(state: State, ctx_idx: int, count: int) -> int:
    """`count` bins of one context, first bin highest."""
    value = 0
    for _ in range(count):
        value = value << 1 | decision(state, ctx_idx)
    return value


@inner
def _exp_golomb(state: State, k: int) -> int:
    """The suffix of UEGk (9.3.2.3)."""
    value = 0
    while bypass(state):
        value += 1 << k
        k += 1
        if k > _MAX_SUFFIX_BITS:
            state.failed = 1
            break
    return value + bypass_bits(state, k)


@inner
def _intra_mb_type(state: State, first_ctx: int, base: int, in_i_slice: int) -> int:
    """Table 9-36, with the increments of Table 9-39 counted from `base`."""
    if not decision(state, first_ctx):
        return 0
    if terminate(state):
        return 25
    mb_type = 1 + 12 * decision(state, base + 1)
    mb_type += 4 * unary(state, base + 2, base + 2 + in_i_slice, 0, 2)
    mb_type += 2 * decision(state, base + 3 + in_i_slice)
    return mb_type + decision(state, base + 3 + 2 * in_i_slice)


@inner
def _b_mb_type(state: State, increment: int) -> int:
    """Table 9-37"""
    if not decision(state, 27 + increment):
        return 0
    if not decision(state, 27 + 3):
        return 1 + decision(state, 27 + 5)
    bins = decision(state, 27 + 4) << 3
    bins |= _bins(state, 27 + 5, 3)
    if bins < 0b1000:
        return bins + 3
    if bins == 0b1101:
        return 23 + _intra_mb_type(state, 32, 32, 0)
    if bins >= 0b1110:
        return 11 if bins == 0b1110 else 22
    return (bins << 1 | decision(state, 27 + 5)) - 4


@inner
def mb_type(state: State, left_kind: int, above_kind: int) -> int:
    slice_type = state.slice.slice_type
    if slice_type == B_SLICE:
        return _b_mb_type(state, (left_kind > DIRECT) + (above_kind > DIRECT))
    if slice_type == P_SLICE:
        if decision(state, 14):
            return 5 + _intra_mb_type(state, 17, 17, 0)
        return 2 - decision(state, 17) if decision(state, 15) else 3 * decision(state, 16)
    if slice_type != I_SLICE:
        state.failed = 1  # No profile has both SI slices and CABAC.
    increment = (left_kind != UNAVAILABLE and left_kind != I_NXN) + (above_kind != UNAVAILABLE and above_kind != I_NXN)
    return _intra_mb_type(state, 3 + increment, 5, 1)


@inner
def sub_mb_type(state: State) -> int:
    """Table 9-38"""
    if state.slice.slice_type == P_SLICE:
        if decision(state, 21):
            return 0
        return 3 - decision(state, 23) if decision(state, 22) else 1
    if not decision(state, 36):
        return 0
    if not decision(state, 37):
        return 1 + decision(state, 39)
    if not decision(state, 38):
        return 3 + _bins(state, 39, 2)
    return 11 + decision(state, 39) if decision(state, 39) else 7 + _bins(state, 39, 2)


@inline
def rem_intra_pred_mode(state: State) -> int:
    """-1 where the predicted mode is used."""
    if decision(state, 68):
        return -1
    return decision(state, 69) + 2 * decision(state, 69) + 4 * decision(state, 69)


@inline
def ref_idx(state: State, left: int, above: int) -> int:
    return unary(state, 54 + (left > 0) + 2 * (above > 0), 58, 59, _MAX_UNARY)


@inner
def mvd(state: State, component: int, neighbours_sum: int) -> int:
    base = 47 if component else 40
    if not decision_inline(state, base + (neighbours_sum > 2) + (neighbours_sum > 32)):
        return 0
    value = 1
    while value < 9 and decision_inline(state, base + (value + 2 if value < 4 else 6)):
        value += 1
    if value == 9:
        value += _exp_golomb(state, 3)
    return -value if bypass(state) else value


@inner
def coded_block_pattern(state: State, left_chroma: int, above_chroma: int) -> int:
    """9.3.3.1.1.4"""
    pattern = 0
    for block in range(4):
        left = pattern >> block - 1 & 1 if block & 1 else byte_of(state.left[LUMA_PATTERN], block)
        above = pattern >> block - 2 & 1 if block & 2 else byte_of(state.above[LUMA_PATTERN], 2 * block)
        pattern |= decision_inline(state, 73 + (left == 0) + 2 * (above == 0)) << block
    if 1 <= state.chroma_array_type <= 2:
        any_ctx = 77 + (left_chroma > 0) + 2 * (above_chroma > 0)
        pattern |= unary(state, any_ctx, 81 + (left_chroma == 2) + 2 * (above_chroma == 2), 0, 2) << 4
    return pattern


@inline
def mb_qp_delta(state: State) -> int:
    code = unary(state, 60 + (state.last_qp_delta != 0), 62, 63, _MAX_UNARY)
    return (code + 1) >> 1 if code & 1 else -(code >> 1)


@inline
def coded_block_flag(state: State, category: int, left: int, above: int) -> int:
    """`left` and `above` are edge bytes. A block that is not available counts as coded in intra macroblocks only."""
    mask = 255 if state.intra else ABSENT - 1
    return decision_inline(state, CODED_BLOCK_FLAG[category & 15] + (left & mask != 0) + 2 * (above & mask != 0))


@inline
def _significance_map(state: State, category: int, max_coeffs: int) -> int:
    """How many coefficients are not 0."""
    row = CHROMA_DC_2X4 if max_coeffs == 8 else category
    significant, last = SIGNIFICANT_COEFF_FLAG[state.field, row], LAST_SIGNIFICANT_COEFF_FLAG[state.field, row]
    count = 0
    for index in range(max_coeffs - 1):
        if decision_inline(state, significant[index]):
            count += 1
            if decision_inline(state, last[index]):
                return count
    return count + 1


@inner
def skip_coefficients(state: State, category: int, max_coeffs: int) -> None:
    """residual_block_cabac() after coded_block_flag (7.3.5.3.3)."""
    base, most_greater = COEFF_ABS_LEVEL[category], 3 if category == CHROMA_DC else 4
    first_increment, greater = 1, 0
    for _ in range(_significance_map(state, category, max_coeffs)):
        if decision_inline(state, base + first_increment):
            level = 1
            while level < 14 and decision_inline(state, base + 5 + greater):
                level += 1
            if level == 14:
                _exp_golomb(state, 0)
            first_increment = 0
            greater += greater < most_greater
        else:
            first_increment += 0 < first_increment < 4
        bypass(state)  # coeff_sign_flag
