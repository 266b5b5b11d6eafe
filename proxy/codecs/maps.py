"""`Syntax` as the readers' kernels fill it."""

from typing import NamedTuple

import numpy as np

from conceal.parts import inline
from conceal.picture import Syntax


class Maps(NamedTuple):
    """Views of the same memory, with each vector as one number made by `pack`."""

    lost: np.ndarray
    vectors: np.ndarray
    distances: np.ndarray
    intra_modes: np.ndarray

    @classmethod
    def of(cls, syntax: Syntax) -> "Maps":
        vectors = syntax.vectors_qpel.view(np.int32).reshape(syntax.distances.shape)
        return cls(syntax.lost, vectors, syntax.distances, syntax.intra_modes)


@inline
def pack(x: int, y: int) -> int:
    """A vector as two 16-bit halves, which wrap as the standard's do."""
    return x & 0xFFFF | y << 48 >> 32


@inline
def unpack(vector: int) -> tuple[int, int]:
    return vector << 48 >> 48, vector >> 16


@inline
def divide(dividend: int, divisor: int) -> int:
    """The standard's "/", which rounds towards zero."""
    quotient = abs(dividend) // abs(divisor)
    return quotient if dividend ^ divisor >= 0 else -quotient
