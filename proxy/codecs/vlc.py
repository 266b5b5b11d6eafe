"""Bits and variable-length codes for compiled readers.

A reader's state is one record that includes `BIT_FIELDS`. Past the end of its data it reads zeros and `position`
goes on rising, so the caller checks it once a macroblock, not once a read.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from conceal.parts import inline, inner

State = Any  # a numpy record, which has no static type

BIT_FIELDS = [("address", np.int64), ("size_bytes", np.int64), ("position", np.int64)]
PADDING = bytes(8)
INVALID = -1
_LENGTH_BITS = 5
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1


def padded(data: bytes) -> np.ndarray:
    """The form in which a kernel takes its data."""
    return np.frombuffer(data + PADDING, np.uint8)


@intrinsic
def _load_big_endian(_typing: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bswap(builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), align=1))

    return types.int64(types.int64), generate


@intrinsic
def leading_zeros(_typing: Any, value: Any) -> Any:
    """Of a 64-bit integer that is not 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@inline
def attach(state: State, data: np.ndarray, position: int) -> None:
    """Read `data`, made by `padded`, from this bit on. Holds until the kernel returns."""
    state.address = data.ctypes.data
    state.size_bytes = data.size - 8
    state.position = position


@inline
def bits_at(state: State, position: int) -> int:
    """The 32 bits from a position that is not negative. The only access to the data, and it cannot leave them."""
    index = position >> 3
    word = _load_big_endian(state.address + (index if index < state.size_bytes else state.size_bytes))
    return word << (position & 7) >> 32 & 0xFFFFFFFF


@inline
def read_bits(state: State, count: int) -> int:
    """u(n), for n from 0 to 32."""
    value = bits_at(state, state.position) >> 32 - count
    state.position += count
    return value


@inner
def read_ue(state: State) -> int:
    """ue(v). A prefix of over 31 zeros gives a value that is too large for any syntax element."""
    zeros = leading_zeros(bits_at(state, state.position) | 1) - 32
    value = bits_at(state, state.position + zeros) >> 31 - zeros | 1 << zeros
    state.position += 2 * zeros + 1
    return value - 1


@inline
def read_se(state: State) -> int:
    code = read_ue(state)
    return (code + 1) >> 1 if code & 1 else -(code >> 1)


def number_rows(*rows: str) -> np.ndarray:
    """A table from one string of numbers for each row."""
    return np.array([row.split() for row in rows], np.int16)


def lookup_table(codes: Mapping[str, int], bits: int) -> np.ndarray:
    """For each value of the next `bits` bits, the entry of the codeword that they start with, for `take`."""
    table = np.full(1 << bits, INVALID << _LENGTH_BITS | bits, np.int16)
    for codeword, value in codes.items():
        spare = bits - len(codeword)
        first = int(codeword, 2) << spare
        table[first : first + (1 << spare)] = value << _LENGTH_BITS | len(codeword)
    return table


def numbered_table(codewords: Sequence[str], bits: int) -> np.ndarray:
    """A `lookup_table` in which a codeword's value is its index."""
    return lookup_table({codeword: value for value, codeword in enumerate(codewords)}, bits)


@inline
def take(state: State, entry: int) -> int:
    """Consume the codeword of a `lookup_table` entry, and return its value or INVALID."""
    state.position += entry & _LENGTH_MASK
    return entry >> _LENGTH_BITS
