"""Sample planes as kernels see them: one record for any bit depth and stride, so each kernel compiles once.

`read` and `write` are the only code that touches samples, and neither can leave the plane.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from conceal.kernels.lanes import FLOATS, INTEGERS, LANES, Lanes, clip, lane_numbers, lanes_type, maximum, shift, splat
from conceal.parts import inline, inner
from conceal.picture import Picture

PLANE = np.dtype(
    [
        ("address", np.int64),
        ("stride_bytes", np.int64),
        ("sample_bytes", np.int64),
        ("width", np.int64),
        ("height", np.int64),
        ("shift_x", np.int64),  # log2 of the subsampling
        ("shift_y", np.int64),
        ("peak", np.int64),
    ]
)
Plane = Any  # one PLANE record


def describe(pictures: Sequence[Picture]) -> np.ndarray:
    """PLANE records as [picture, plane]. They hold bare addresses: keep the pictures while you use them."""
    return np.array([[_describe(picture, plane) for plane in picture.planes] for picture in pictures], PLANE)


def with_fields(planes: np.ndarray) -> np.ndarray:
    """Records [..., n] extended to [..., 3 n]: the planes, then their even rows, then their odd rows."""
    fields = [planes.copy(), planes.copy()]
    for parity, field in enumerate(fields):
        field["address"] += parity * (planes["height"] > 1) * planes["stride_bytes"]
        field["height"] = np.maximum((planes["height"] + 1 - parity) // 2, 1)
        field["stride_bytes"] *= 2
        field["shift_y"] += 1
    return np.concatenate([planes, *fields], axis=-1)


def _describe(picture: Picture, plane: np.ndarray) -> tuple[int, ...]:
    if plane.dtype not in (np.uint8, np.uint16) or not plane.size:
        raise ValueError(f"a plane must hold uint8 or uint16 samples, not {plane.size} of {plane.dtype}")
    height, width = plane.shape
    if width > 1 and plane.strides[1] != plane.itemsize:
        raise ValueError("the samples in a plane's row must be adjacent in memory")
    full_height, full_width = picture.planes[0].shape
    shifts = (max(round(full / own), 1).bit_length() - 1 for full, own in ((full_width, width), (full_height, height)))
    peak = (1 << min(picture.bit_depth, 8 * plane.itemsize)) - 1
    return plane.ctypes.data, plane.strides[0], plane.itemsize, width, height, *shifts, peak


def _loader(bits: int, count: int) -> Any:
    @intrinsic
    def load(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.VectorType(ir.IntType(bits), count)
            samples = builder.load(builder.inttoptr(arguments[0], kind.as_pointer()), align=1)
            samples = builder.shuffle_vector(samples, samples, ir.Constant(INTEGERS, [i % count for i in range(LANES)]))
            return builder.sitofp(builder.zext(samples, INTEGERS), FLOATS)

        return lanes_type(types.int64), generate

    return load


def _storer(bits: int) -> Any:
    @intrinsic
    def store(_: Any, address: Any, values: Any, peak: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address, values, peak, count = arguments
            rounded = builder.fptosi(clip(builder, builder.fadd(values, ir.Constant(FLOATS, 0.5)), peak), INTEGERS)
            samples = builder.trunc(rounded, ir.VectorType(ir.IntType(bits), LANES))
            source = cgutils.alloca_once_value(builder, samples)
            cgutils.raw_memcpy(builder, builder.inttoptr(address, source.type), source, count, bits // 8)

        return types.void(types.int64, lanes_type, types.float32, types.intp), generate

    return store


_load_bytes, _load_words = _loader(8, LANES), _loader(16, LANES)
_repeat_byte, _repeat_word = _loader(8, 1), _loader(16, 1)
_store_bytes, _store_words = _storer(8), _storer(16)


@inner
def _read_narrow(start: int, x: int, width: int, sample_bytes: int) -> Lanes:
    values = splat(0)
    for lane in range(LANES):
        address = start + min(max(x + lane, 0), width - 1) * sample_bytes
        sample = _repeat_byte(address) if sample_bytes == 1 else _repeat_word(address)
        values += sample * maximum(1 - abs(lane_numbers() - lane), 0)
    return values


@inline
def read(plane: Plane, y: int, x: int) -> Lanes:
    """Sixteen samples of a row. Outside the plane, the nearest sample inside repeats."""
    start = plane.address + min(max(y, 0), plane.height - 1) * plane.stride_bytes
    if plane.width < LANES:
        return _read_narrow(start, x, plane.width, plane.sample_bytes)
    inside = min(max(x, 0), plane.width - LANES)
    values = _load_bytes(start + inside) if plane.sample_bytes == 1 else _load_words(start + 2 * inside)
    return values if inside == x else shift(values, x - inside)


@inline
def holds_bytes(plane: Plane, top: int, left: int, rows: int, columns: int) -> bool:
    """Whether this area lies inside an 8-bit plane, so that `read_bytes` may be used on it."""
    inside = (top >= 0) & (left >= 0) & (top + rows <= plane.height) & (left + columns <= plane.width)
    return inside & (plane.sample_bytes == 1)


@inline
def read_bytes(plane: Plane, y: int, x: int) -> Lanes:
    """`read` without its checks, for an area that passed `holds_bytes`."""
    return _load_bytes(plane.address + y * plane.stride_bytes + x)


@inline
def write(plane: Plane, y: int, x: int, values: Lanes, count: int) -> None:
    """Round and clip the first `count` values into a row. What falls outside the plane is dropped."""
    count = min(count, plane.width - x, LANES)
    if y < 0 or y >= plane.height or x < 0 or count <= 0:
        return
    address = plane.address + y * plane.stride_bytes + x * plane.sample_bytes
    if plane.sample_bytes == 2:
        _store_words(address, values, plane.peak, count)
    elif count == LANES:  # a constant count compiles to one instruction
        _store_bytes(address, values, plane.peak, LANES)
    elif count == LANES // 2:
        _store_bytes(address, values, plane.peak, LANES // 2)
    else:
        _store_bytes(address, values, plane.peak, count)
