"""The kernel that reads slices and macroblocks (H.262 6.2.4, 6.2.5). It reconstructs no samples."""

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline
from proxy.codecs.maps import Maps
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.reader.blocks import skip_blocks
from proxy.codecs.mpeg2.reader.codes import BACKWARD, FORWARD, INTRA, PATTERN, QUANT
from proxy.codecs.mpeg2.reader.motion import predict_plainly, read_vectors, reset_predictors, write_macroblock
from proxy.codecs.mpeg2.reader.state import BAD_SYNTAX, ENDED, OUT_OF_DATA
from proxy.codecs.vlc import State, attach, bits_at, lookup_table, numbered_table, read_bits, take

_P = 2
_ESCAPE, _STUFFING = 33, 34
_INCREMENT = numbered_table([*codes.ADDRESS_INCREMENT, codes.ADDRESS_ESCAPE, codes.ADDRESS_STUFFING], 11)
_MACROBLOCK_TYPE = np.stack([lookup_table(table, 6) for table in codes.MACROBLOCK_TYPE])


@inline
def _read_slice_header(state: State) -> int:
    """Returns the address before the first of its row."""
    row = read_bits(state, 8) - 1
    if state.has_tall_slices:
        row += read_bits(state, 3) << 7
    state.failed = (read_bits(state, 5) == 0) | (row < 0)  # quantiser_scale_code
    while read_bits(state, 1):  # intra_slice_flag or extra_bit_slice
        state.position += 8
    return row * state.width_in_mbs - 1


@inline
def _read_increment(state: State) -> int:
    increment = 0
    while True:
        code = take(state, _INCREMENT[bits_at(state, state.position) >> 21])
        if code < _ESCAPE:
            state.failed |= code < 0
            return increment + code + 1
        if code == _ESCAPE:
            increment += 33


@inline
def _read_modes(state: State) -> int:
    """macroblock_modes(), and the quantiser_scale_code after it."""
    kind = take(state, _MACROBLOCK_TYPE[state.picture_coding_type - 1, bits_at(state, state.position) >> 26])
    predict_plainly(state)
    if kind & (FORWARD | BACKWARD) and (state.is_field or not state.frame_pred_frame_dct):
        state.motion_type = read_bits(state, 2)
    if kind & (INTRA | PATTERN) and not (state.is_field or state.frame_pred_frame_dct):
        state.position += 1  # dct_type
    if kind & QUANT:
        state.failed |= read_bits(state, 5) == 0
    state.failed |= (kind < 0) | (state.motion_type == 0)
    return kind


@inline
def _read_macroblock(state: State) -> None:
    kind = _read_modes(state)
    concealing = kind & INTRA and state.concealment_motion_vectors
    for s in range(2):
        if kind >> s & 1 or (concealing and s == 0):
            read_vectors(state, s)
    if concealing:
        state.position += 1  # marker_bit
    elif not kind & (FORWARD | BACKWARD):
        reset_predictors(state)
    state.macroblock_type = kind if kind & (INTRA | BACKWARD) else kind | FORWARD
    skip_blocks(state)


@inline
def _is_free(state: State, maps: Maps, address: int) -> bool:
    """Whether the macroblock is in the picture, and no other slice's."""
    return address < state.size_in_mbs and maps.lost[address // state.width_in_mbs, address % state.width_in_mbs]


@inline
def _pass_skipped(state: State, maps: Maps, first: int, end: int) -> int:
    """7.6.6. Returns the address after the last one written."""
    if state.picture_coding_type == _P:
        state.macroblock_type = FORWARD
        reset_predictors(state)
    predict_plainly(state)
    for address in range(first, end):
        if state.macroblock_type & INTRA or not _is_free(state, maps, address):
            state.failed = 1
            return address
        write_macroblock(state, maps, address, state.macroblock_type)
    return end


@inline
def _read_slice(state: State, unit: State, maps: Maps) -> int:
    """Sets the slice's extent and outcome. Returns the address up to which it wrote, which may lie past that."""
    state.position = unit.start_bit
    reset_predictors(state)
    address = _read_slice_header(state)
    address += _read_increment(state)
    unit.first_mb = unit.end_mb = written = address
    while not state.failed and _is_free(state, maps, address):
        _read_macroblock(state)
        if state.failed or state.position > unit.end_bit:
            break
        write_macroblock(state, maps, address, state.macroblock_type)
        unit.end_mb = written = address + 1
        unit.kept_bits = state.position - unit.start_bit
        if state.position >= unit.stop_bit:
            unit.outcome = ENDED
            return written
        address += _read_increment(state)
        if address > written and not state.failed:
            written = _pass_skipped(state, maps, written, address)
    unit.outcome = OUT_OF_DATA if state.position > unit.end_bit else BAD_SYNTAX
    return written


@inline
def _is_believed(state: State, unit: State, slices: int) -> bool:
    """Corrupt data reads well for a while, so a slice with a fault is lost whole, unless a cut explains the fault."""
    leaves_row = (unit.end_mb - 1) // state.width_in_mbs > unit.first_mb // state.width_in_mbs
    if leaves_row and state.mpeg2 and (unit.cut or 2 * slices * state.width_in_mbs >= state.size_in_mbs):
        return False  # 6.1.2; libavcodec bears with an encoder that makes all of its slices so
    if unit.outcome == ENDED or (unit.cut and unit.outcome == OUT_OF_DATA):
        return True
    return unit.end_mb == state.size_in_mbs and unit.first_mb + state.width_in_mbs >= unit.end_mb  # then padding


@kernel
def read_slices(reader: np.ndarray, data: np.ndarray, slices: np.ndarray, maps: Maps) -> None:
    """Fill the maps, which start as wholly lost, and each slice's findings."""
    state = reader[0]
    attach(state, data, 0)
    for index in range(slices.size):
        unit = slices[index]
        written = _read_slice(state, unit, maps)
        if not _is_believed(state, unit, slices.size):
            unit.end_mb = unit.first_mb
        for address in range(unit.end_mb, written):
            write_macroblock(state, maps, address, 0)
