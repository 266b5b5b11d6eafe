"""The inter half of mb_pred(), and sub_mb_pred() (7.3.5.1, 7.3.5.2)."""

import numpy as np

from conceal.parts import inline, inner
from proxy.codecs.h264.reader import cabac, cavlc
from proxy.codecs.h264.reader.state import B_SLICE, MVD, REF_IDX, byte_of, partition, quadrant_of, rectangle, with_bytes
from proxy.codecs.maps import pack
from proxy.codecs.vlc import State, read_bits, read_se, read_ue

_DIRECT, _L0, _L1, _BI = range(4)  # a bit for each list in use
_WHOLE, _ROWS, _COLUMNS, _QUARTERS = range(4)  # how a square is split
_PARTS = np.array([1, 2, 2, 4])
_P_8X8_REF0 = 4
_MAX_MVD_QPEL = 1 << 15


def _split(size: int) -> list[list[int]]:
    half = size // 2
    return [
        [partition(0, 0, size, size)] * 4,
        [partition(0, y, size, half) for y in (0, half)] * 2,
        [partition(x, 0, half, size) for x in (0, half)] * 2,
        [partition(x, y, half, half) for y in (0, half) for x in (0, half)],
    ]


_MB_PARTITIONS, _SUB_PARTITIONS = np.array(_split(4)), np.array(_split(2))  # [split, part]
_B_PAIRS = [(_L0, _L0), (_L1, _L1), (_L0, _L1), (_L1, _L0), (_L0, _BI), (_L1, _BI), (_BI, _L0), (_BI, _L1), (_BI, _BI)]
# Tables 7-13 and 7-14, the B types after the P types: the split, and the lists of the first and second part
_MB_TYPES = np.array(
    [(split, _L0, _L0) for split in (_WHOLE, _ROWS, _COLUMNS, _QUARTERS, _QUARTERS)]
    + [(_WHOLE, lists, lists) for lists in (_DIRECT, _L0, _L1, _BI)]
    + [(split, *pair) for pair in _B_PAIRS for split in (_ROWS, _COLUMNS)]
    + [(_QUARTERS, _DIRECT, _DIRECT)]
)
_FIRST_B_TYPE = 5
# Tables 7-17 and 7-18 likewise: the split, and the lists
_SUB_MB_TYPES = np.array(
    [(split, _L0) for split in range(4)]
    + [(_WHOLE, lists) for lists in (_DIRECT, _L0, _L1, _BI)]
    + [(split, lists) for lists in (_L0, _L1, _BI) for split in (_ROWS, _COLUMNS)]
    + [(_QUARTERS, lists) for lists in (_L0, _L1, _BI)]
)
_FIRST_B_SUB_TYPE = 4


@inline
def _sub_macroblocks(state: State, mb: State) -> int:
    """Read the four sub_mb_type, list the partitions, and return each quadrant's lists in two bits."""
    is_b = state.slice.slice_type == B_SLICE
    count = lists = 0
    for quadrant in range(4):
        sub_mb_type = cabac.sub_mb_type(state) if state.slice.cabac else cavlc.bounded_ue(state, 12 if is_b else 3)
        row = sub_mb_type + _FIRST_B_SUB_TYPE * is_b
        split, used = _SUB_MB_TYPES[row, 0], _SUB_MB_TYPES[row, 1]
        lists |= used << 2 * quadrant
        mb.direct_quadrants |= (used == _DIRECT) << quadrant
        for part in range(_PARTS[split]):
            mb.partitions[count] = _SUB_PARTITIONS[split, part] | _MB_PARTITIONS[_QUARTERS, quadrant] & 15
            count += 1
    mb.partition_count = count
    return lists


@inline
def _ref_idx(state: State, count: int, left: int, above: int) -> int:
    if count == 1:
        return 0
    if state.slice.cabac:
        value = cabac.ref_idx(state, left, above)
    else:
        value = 1 - read_bits(state, 1) if count == 2 else read_ue(state)  # te(v)
    state.failed |= value >= count
    return value if value < count else 0


@inner
def _references(state: State, mb: State, which: int, split: int, lists: int, count: int) -> None:
    left, above = state.left[REF_IDX + which], state.above[REF_IDX + which]
    for part in range(_PARTS[split]):
        x, y, width, height = rectangle(_MB_PARTITIONS[split, part])
        used = lists >> 2 * part + which & 1
        value = _ref_idx(state, count, byte_of(left, y), byte_of(above, x)) if used else -1
        right, bottom = x + width - 1, y + height - 1
        mb.ref_idx[which, quadrant_of(x, y)] = mb.ref_idx[which, quadrant_of(right, y)] = value
        mb.ref_idx[which, quadrant_of(x, bottom)] = mb.ref_idx[which, quadrant_of(right, bottom)] = value
        left, above = with_bytes(left, y, height, value * used), with_bytes(above, x, width, value * used)
    state.left[REF_IDX + which], state.above[REF_IDX + which] = left, above


@inline
def _cabac_mvd(state: State, which: int, component: int, code: int, used: bool) -> int:
    x, y, width, height = rectangle(code)
    edge = MVD + 2 * which + component
    left, above = state.left[edge], state.above[edge]
    value = cabac.mvd(state, component, byte_of(left, y) + byte_of(above, x)) if used else 0
    size = abs(value) if abs(value) < 127 else 127
    state.left[edge], state.above[edge] = with_bytes(left, y, height, size), with_bytes(above, x, width, size)
    return value


@inner
def _differences(state: State, mb: State, which: int) -> None:
    for index in range(mb.partition_count):
        code = mb.partitions[index]
        x, y, _, _ = rectangle(code)
        used = mb.ref_idx[which, quadrant_of(x, y)] >= 0
        if state.slice.cabac:
            mvd_x, mvd_y = _cabac_mvd(state, which, 0, code, used), _cabac_mvd(state, which, 1, code, used)
        elif used:
            mvd_x, mvd_y = read_se(state), read_se(state)
        else:
            continue
        state.failed |= abs(mvd_x) | abs(mvd_y) >= 2 * _MAX_MVD_QPEL
        mb.vectors[which, 4 * y + x] = pack(mvd_x, mvd_y)


@inner
def inter_prediction(state: State, mb: State, mb_type: int) -> None:
    is_b = state.slice.slice_type == B_SLICE
    row = mb_type + _FIRST_B_TYPE * is_b
    split = _MB_TYPES[row, 0]
    if split == _QUARTERS:
        lists = _sub_macroblocks(state, mb)
    else:
        lists = _MB_TYPES[row, 1] | _MB_TYPES[row, 2] << 2
        mb.partitions[0], mb.partitions[1] = _MB_PARTITIONS[split, 0], _MB_PARTITIONS[split, 1]
        mb.partition_count = _PARTS[split]
    for which in range(1 + is_b):
        count = (state.slice.num_ref_idx_l1_active if which else state.slice.num_ref_idx_l0_active) << mb.field
        _references(state, mb, which, split, lists, 1 if row == _P_8X8_REF0 else count)
    for which in range(1 + is_b):
        _differences(state, mb, which)
