"""Reading past a CTB's sample adaptive offsets (7.3.8.3)."""

from conceal.parts import inner
from proxy.codecs.cabac.decoder import bypass_bits, decision
from proxy.codecs.h265.reader.bins import bypass_unary
from proxy.codecs.h265.reader.contexts import SAO_MERGE_FLAG, SAO_TYPE_IDX
from proxy.codecs.vlc import State

BAND_OFFSET = 1
BAND_POSITION_BITS, EDGE_CLASS_BITS = 5, 2


@inner
def skip_sao(state: State) -> None:
    if not state.slice_sao_luma_flag | state.slice_sao_chroma_flag:
        return
    for _ in range(state.left_available + state.above_available):
        if decision(state, SAO_MERGE_FLAG):
            return
    max_offset = 31 if state.bit_depth >= 10 else (1 << state.bit_depth - 5) - 1
    sao_type_idx = 0
    for c_idx in range(1 - state.slice_sao_luma_flag, 1 + 2 * state.slice_sao_chroma_flag):
        if c_idx < 2:
            sao_type_idx = 1 + bypass_bits(state, 1) if decision(state, SAO_TYPE_IDX) else 0
        if sao_type_idx:
            signs = 0
            for _ in range(4):
                signs += bypass_unary(state, max_offset) != 0  # sao_offset_abs
            bypass_bits(
                state, signs + BAND_POSITION_BITS if sao_type_idx == BAND_OFFSET else EDGE_CLASS_BITS * (c_idx < 2)
            )
