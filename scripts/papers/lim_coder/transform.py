"""H.264's 4x4 and 8x8 transforms, with its flat quantiser (8.5.12 and 8.5.13)."""

import numpy as np

from conceal.parts import inline, inner

# The forward transforms. The inverse ones use the same rows, divided by _ROW_DIVISORS.
_BASES = {
    4: [(1, 1, 1, 1), (2, 1, -1, -2), (1, -1, -1, 1), (1, -2, 2, -1)],
    8: [
        (8, 8, 8, 8, 8, 8, 8, 8),
        (12, 10, 6, 3, -3, -6, -10, -12),
        (8, 4, -4, -8, -8, -4, 4, 8),
        (10, -3, -12, -6, 6, 12, 3, -10),
        (8, -8, -8, 8, 8, -8, -8, 8),
        (6, -12, 3, 10, -10, -3, 12, -6),
        (4, -8, 8, -4, -4, 8, -8, 4),
        (3, -6, 10, -12, 12, -10, 6, -3),
    ],
}
_ROW_DIVISORS = {4: (1, 2, 1, 2), 8: (8,) * 8}
# normAdjust4x4 and normAdjust8x8: [qp % 6, class of position]
_NORM_ADJUST: dict[int, list[tuple[int, ...]]] = {
    4: [(10, 16, 13), (11, 18, 14), (13, 20, 16), (14, 23, 18), (16, 25, 20), (18, 29, 23)],
    8: [
        (20, 18, 32, 19, 25, 24),
        (22, 19, 35, 21, 28, 26),
        (26, 23, 42, 24, 33, 31),
        (28, 25, 45, 26, 35, 33),
        (32, 28, 51, 30, 40, 38),
        (36, 32, 58, 34, 46, 43),
    ],
}
_CLASSES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 2), (2, 1)],
    8: [(0, 3, 4, 3), (3, 1, 5, 1), (4, 5, 2, 5), (3, 1, 5, 1)],
}
_ROUNDING = 1 / 3  # the reference encoder's dead zone for intra blocks

TRANSFORM = np.dtype(
    [
        ("size", np.int64),
        ("basis", np.int64, (8, 8)),
        ("scan", np.int64, (64, 2)),  # (y, x) in zig-zag order
        ("scale", np.int64, (64,)),  # from a level to a coefficient, times 64
        ("gain", np.float64, (64,)),  # from the forward transform's result to a level
        ("rows", np.int64, (8, 8)),
    ]
)


def transforms(qp: int) -> np.ndarray:
    """TRANSFORM records for 4x4 and for 8x8 blocks."""
    records = np.zeros(2, TRANSFORM)
    for record, size in zip(records, (4, 8), strict=True):
        basis, count = np.array(_BASES[size]), size * size
        scan = sorted(np.ndindex(size, size), key=lambda at: (sum(at), at[1 - sum(at) % 2]))
        y, x = np.array(scan).T
        classes = np.tile(_CLASSES[size], (2, 2))[y, x]
        scale = 16 * np.array(_NORM_ADJUST[size][qp % 6])[classes] * (4 if size == 4 else 1) << qp // 6
        norms = np.square(basis).sum(axis=1) / _ROW_DIVISORS[size]
        record["size"], record["basis"][:size, :size], record["scan"][:count] = size, basis, scan
        record["scale"][:count], record["gain"][:count] = scale, 64 * 64 / (norms[y] * norms[x] * scale)
    return records


@inner
def quantise(transform: np.void, residual: np.ndarray, levels: np.ndarray) -> None:
    """Transform a block, and write its levels in zig-zag order."""
    size, basis, rows = transform["size"], transform["basis"], transform["rows"]
    for y in range(size):
        for u in range(size):
            total = 0
            for x in range(size):
                total += basis[u, x] * residual[y, x]
            rows[u, y] = total
    for index in range(size * size):
        v, u = transform["scan"][index, 0], transform["scan"][index, 1]
        total = 0
        for y in range(size):
            total += basis[v, y] * rows[u, y]
        level = int(abs(total) * transform["gain"][index] + _ROUNDING)
        levels[index] = -level if total < 0 else level


@inner
def restore(transform: np.void, levels: np.ndarray, residual: np.ndarray) -> None:
    size = transform["size"]
    for index in range(size * size):
        y, x = transform["scan"][index, 0], transform["scan"][index, 1]
        residual[y, x] = levels[index] * transform["scale"][index] + 32 >> 6
    for y in range(size):
        _inverse(residual[y], size)
    for x in range(size):
        _inverse(residual[:, x], size)
        for y in range(size):
            residual[y, x] = residual[y, x] + 32 >> 6


@inline
def _inverse(d: np.ndarray, size: int) -> None:
    if size == 4:
        d[0], d[1], d[2], d[3] = _inverse_4(d[0], d[1], d[2], d[3])
        return
    f0, f2, f4, f6 = _inverse_4(d[0], d[2], d[4], d[6])
    e1 = d[5] - d[3] - d[7] - (d[7] >> 1)
    e3 = d[1] + d[7] - d[3] - (d[3] >> 1)
    e5 = d[7] - d[1] + d[5] + (d[5] >> 1)
    e7 = d[3] + d[5] + d[1] + (d[1] >> 1)
    f1, f3, f5, f7 = e1 + (e7 >> 2), e3 + (e5 >> 2), (e3 >> 2) - e5, e7 - (e1 >> 2)
    d[0], d[1], d[2], d[3] = f0 + f7, f2 + f5, f4 + f3, f6 + f1
    d[4], d[5], d[6], d[7] = f6 - f1, f4 - f3, f2 - f5, f0 - f7


@inline
def _inverse_4(d0: int, d1: int, d2: int, d3: int) -> tuple[int, int, int, int]:
    e0, e1, e2, e3 = d0 + d2, d0 - d2, (d1 >> 1) - d3, d1 + (d3 >> 1)
    return e0 + e3, e1 + e2, e1 - e2, e0 - e3
