"""Reading past a transform block's coefficients (7.3.8.11). Values are kept only where they steer the parsing."""

from conceal.parts import inline, inner
from proxy.codecs.cabac.decoder import bypass_bits, decision, decision_inline
from proxy.codecs.h265.reader import contexts
from proxy.codecs.h265.reader.bins import bypass_unary, exp_golomb
from proxy.codecs.h265.reader.scans import SCAN_PLACE, SCAN_POSITION, SIG_CTX, VERTICAL_SCAN, WHOLE_BLOCK
from proxy.codecs.vlc import State

CHROMA_SIG_CTX = 27
FLAGGED_LEVELS = 8  # in a sub-block, this many have a coeff_abs_level_greater1_flag
RICE_PREFIX_LIMIT = 4


@inner
def _read_last_prefix(state: State, first_context: int, log2_size: int, chroma: int) -> int:
    """9.3.4.2.3."""
    first_context += 15 if chroma else 3 * (log2_size - 2) + (log2_size - 1 >> 2)
    shift = log2_size - 2 if chroma else log2_size + 1 >> 2
    prefix = 0
    while prefix < 2 * log2_size - 1 and decision_inline(state, first_context + (prefix >> shift)):
        prefix += 1
    return prefix


@inline
def _add_last_suffix(state: State, prefix: int) -> int:
    length = (prefix >> 1) - 1
    return (2 + (prefix & 1) << length) + bypass_bits(state, length) if prefix > 3 else prefix


@inline
def _read_last_position(state: State, log2_size: int, chroma: int, scan_idx: int) -> tuple[int, int]:
    """lastSubBlock and lastScanPos."""
    x = _read_last_prefix(state, contexts.LAST_SIG_COEFF_X_PREFIX, log2_size, chroma)
    y = _read_last_prefix(state, contexts.LAST_SIG_COEFF_Y_PREFIX, log2_size, chroma)
    x, y = _add_last_suffix(state, x), _add_last_suffix(state, y)
    if scan_idx == VERTICAL_SCAN:
        x, y = y, x
    sub_block = SCAN_POSITION[log2_size - 2, scan_idx, 8 * (y >> 2) + (x >> 2)]
    return sub_block, int(SCAN_POSITION[2, scan_idx, 8 * (y & 3) + (x & 3)])


@inline
def _sig_ctx_offset(log2_size: int, chroma: int, scan_idx: int, sub_block: int) -> int:
    """9.3.4.2.5."""
    if log2_size == 2:
        return CHROMA_SIG_CTX * chroma
    if chroma:
        return CHROMA_SIG_CTX + (9 if log2_size == 3 else 12)
    return 3 * (sub_block > 0) + (21 if log2_size > 3 else 15 if scan_idx else 9)


@inline
def _read_significance(state: State, first_context: int, sig_ctx: int, end: int) -> tuple[int, int, int]:
    """Positions from before `end` down to 1: how many are significant, and the highest and lowest of those."""
    count = highest = lowest = 0
    for n in range(end - 1, 0, -1):
        flag = decision_inline(state, first_context + (sig_ctx >> 4 * n & 15))
        highest = highest if count else n * flag
        lowest = n if flag else lowest
        count += flag
    return count, highest, lowest


@inline
def _read_greater1_flags(state: State, first_context: int, count: int) -> int:
    """A bit for each of the sub-block's first coefficients (9.3.4.2.6)."""
    flags = 0
    for index in range(count if count < FLAGGED_LEVELS else FLAGGED_LEVELS):
        greater1_ctx = 0 if flags else index + 1 if index < 2 else 3
        flags |= decision_inline(state, first_context + greater1_ctx) << index
    return flags


@inline
def _skip_remaining_levels(state: State, count: int, greater1_flags: int, greater2_flag: int) -> None:
    """coeff_abs_level_remaining (9.3.3.11)."""
    first_greater1 = greater1_flags & -greater1_flags
    escaped = (greater1_flags ^ first_greater1 * (1 - greater2_flag) | -1 << FLAGGED_LEVELS) & (1 << count) - 1
    rice = 0
    while escaped:
        current = escaped & -escaped
        escaped ^= current
        prefix = bypass_unary(state, RICE_PREFIX_LIMIT)
        suffix = bypass_bits(state, rice) if prefix < RICE_PREFIX_LIMIT else exp_golomb(state, rice + 1)
        base_level = 1 + (current < 1 << FLAGGED_LEVELS) + (current == first_greater1)
        rice += (base_level + (prefix << rice) + suffix > 3 << rice) & (rice < 4)


@inline
def _skip_levels(state: State, count: int, spread: int, ctx_set: int) -> int:
    """Of a sub-block whose `count` coefficients lie `spread` apart in the scan. Returns its greater1 flags."""
    greater1_flags = _read_greater1_flags(state, contexts.COEFF_ABS_LEVEL_GREATER1_FLAG + 4 * ctx_set, count)
    greater2_flag = decision(state, contexts.COEFF_ABS_LEVEL_GREATER2_FLAG + ctx_set) if greater1_flags else 0
    sign_hidden = (spread > 3) & state.sign_data_hiding_enabled_flag & ~state.cu_transquant_bypass_flag
    bypass_bits(state, count - sign_hidden)
    _skip_remaining_levels(state, count, greater1_flags, greater2_flag)
    return greater1_flags


@inner
def skip_residual(state: State, log2_size: int, chroma: int, scan_idx: int) -> None:
    if log2_size <= state.log2_max_transform_skip_size and not state.cu_transquant_bypass_flag:
        decision(state, contexts.TRANSFORM_SKIP_FLAG + chroma)
    last_sub_block, last_scan_pos = _read_last_position(state, log2_size, chroma, scan_idx)
    coded_sub_blocks = greater1_flags = 0
    for sub_block in range(last_sub_block, -1, -1):
        place = int(SCAN_PLACE[log2_size - 2, scan_idx, sub_block])
        around = coded_sub_blocks >> place
        prev_csbf = around >> 1 & (place & 7 < 7) | (around >> 8 & (place < 56)) << 1
        flagged = 0 < sub_block < last_sub_block
        if flagged and not decision(state, contexts.CODED_SUB_BLOCK_FLAG + 2 * chroma + (prev_csbf != 0)):
            continue
        coded_sub_blocks |= 1 << place
        first_context = contexts.SIG_COEFF_FLAG + _sig_ctx_offset(log2_size, chroma, scan_idx, sub_block)
        sig_ctx = SIG_CTX[scan_idx, WHOLE_BLOCK if log2_size == 2 else prev_csbf]
        end = last_scan_pos if sub_block == last_sub_block else 16
        count, highest, lowest = _read_significance(state, first_context, sig_ctx, end)
        dc_context = first_context + (sig_ctx & 15) if sub_block else contexts.SIG_COEFF_FLAG + CHROMA_SIG_CTX * chroma
        if end < 16:  # the last coefficient itself
            count, highest, lowest = count + 1, end, lowest if count else end
        if end and (flagged and not count or decision(state, dc_context)):
            count, lowest = count + 1, 0
        if count:
            ctx_set = (4 if chroma else 2 * (sub_block > 0)) + (greater1_flags != 0)
            greater1_flags = _skip_levels(state, count, highest - lowest, ctx_set)
