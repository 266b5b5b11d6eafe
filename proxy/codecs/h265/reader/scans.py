"""Scan orders (6.5.3 to 6.5.5), and the contexts of sig_coeff_flag along them (9.3.4.2.5)."""

import numpy as np

DIAGONAL_SCAN, HORIZONTAL_SCAN, VERTICAL_SCAN = range(3)
WHOLE_BLOCK = 4  # in place of prevCsbf, for a transform block of 4x4
_CTX_IDX_MAP = (0, 1, 4, 5, 2, 3, 4, 5, 6, 6, 8, 8, 7, 7, 8, 8)


def _scan(log2_size: int, scan_idx: int) -> list[tuple[int, int]]:
    side = range(1 << log2_size)
    by_rows = [(x, y) for y in side for x in side]
    return (sorted(sorted(by_rows), key=sum), by_rows, sorted(by_rows))[scan_idx]


def _sig_ctx(prev_csbf: int, x: int, y: int) -> int:
    if prev_csbf == WHOLE_BLOCK:
        return _CTX_IDX_MAP[4 * y + x]
    return (2 if x + y == 0 else int(x + y < 3), max(2 - y, 0), max(2 - x, 0), 2)[prev_csbf]


def _places() -> tuple[np.ndarray, np.ndarray]:
    places, positions = np.zeros((2, 4, 3, 64), np.int8)
    for log2_size, scan_idx in np.ndindex(4, 3):
        for position, (x, y) in enumerate(_scan(log2_size, scan_idx)):
            places[log2_size, scan_idx, position] = 8 * y + x
            positions[log2_size, scan_idx, 8 * y + x] = position
    return places.copy(), positions.copy()


# [log2 of the side, scanIdx, position in the scan] = 8 * y + x, and its inverse
SCAN_PLACE, SCAN_POSITION = _places()
# [scanIdx, prevCsbf]: sigCtx before its offsets, in four bits for each position in the scan
SIG_CTX = np.array(
    [
        [
            sum(_sig_ctx(prev_csbf, *place) << 4 * n for n, place in enumerate(_scan(2, scan_idx)))
            for prev_csbf in range(5)
        ]
        for scan_idx in range(3)
    ],
    np.uint64,
).view(np.int64)
