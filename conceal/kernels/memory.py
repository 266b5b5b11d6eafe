"""Scratch space that starts on a cache line. NumPy's does not, so every vector in it would straddle two."""

import math

import numpy as np
from numpy.typing import DTypeLike

LINE_BYTES = 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """As `np.empty`."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % LINE_BYTES)


def whole_lines(record: np.dtype) -> np.dtype:
    """The record, padded so that each in an array starts on a line."""
    assert record.fields is not None
    formats, offsets, *_ = zip(*record.fields.values(), strict=True)
    size = -(-record.itemsize // LINE_BYTES) * LINE_BYTES
    return np.dtype({"names": list(record.fields), "formats": formats, "offsets": offsets, "itemsize": size})
