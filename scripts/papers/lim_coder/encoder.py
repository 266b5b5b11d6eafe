"""Codes every candidate mode of every block at both sizes, and keeps the least distortion + lambda * rate."""

from typing import Any, NamedTuple

import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner
from conceal.picture import BLOCK, MACROBLOCK
from proxy.codecs.cabac.encoder import bypass_bits, decision, encoder_fields, start, terminate
from scripts.papers.lim_coder.block import (
    HEADER,
    MODE_COUNTS,
    VERSION,
    commit,
    enter,
    new_block,
    predict_block,
    reconstruct,
)
from scripts.papers.lim_coder.syntax import BINS, BYPASS, CONTEXTS, SIZE_FLAG, put, write_levels, write_mode
from scripts.papers.lim_coder.transform import quantise, transforms

_ENGINE = np.dtype([*encoder_fields(CONTEXTS + 1), ("lagrangian", np.float64)])
# The probability of the less probable value in each of the engine's states, as its tables were designed.
_LPS = 0.5 * (0.01875 / 0.5) ** (np.arange(64) / 63)
_BITS = -np.log2(np.stack([1 - _LPS, _LPS], axis=1)).ravel()  # [context variable ^ bin]
_MAX_BYTES_PER_SAMPLE = 8


class Coded(NamedTuple):
    data: bytes
    picture: np.ndarray  # what a decoder gets
    modes: np.ndarray  # by 4x4 block


def encode(source: np.ndarray, qp: int, mode_count: int) -> Coded:
    """One uint8 picture, whose sides are multiples of 16."""
    height, width = source.shape
    if height % MACROBLOCK or width % MACROBLOCK or mode_count not in MODE_COUNTS or not 0 <= qp <= 51:
        raise ValueError(f"cannot code {width}x{height} at QP {qp} with {mode_count} modes")
    engine = np.zeros(1, _ENGINE)[0]
    engine["lagrangian"] = 0.85 * 2 ** ((qp - 12) / 3)
    # The picture and its modes so far, twice: each block size is tried in its own copy.
    planes, modes = np.zeros((2, height, width), np.uint8), np.zeros((2, height // BLOCK, width // BLOCK), np.int64)
    out = np.empty(source.size * _MAX_BYTES_PER_SAMPLE, np.uint8)
    _encode(source.copy(), planes, modes, new_block(mode_count), transforms(qp), np.zeros(2, BINS), engine, out)
    return Coded(
        HEADER.pack(VERSION, width, height, qp, mode_count) + bytes(out[: engine["size"]]), planes[0], modes[0]
    )


@kernel
def _encode(
    source: np.ndarray,
    planes: np.ndarray,
    modes: np.ndarray,
    block: np.void,
    by_size: np.ndarray,
    bins: np.ndarray,
    engine: Any,
    out: np.ndarray,
) -> None:
    start(engine)
    for macroblock in range(source.size // MACROBLOCK**2):
        best, least = 0, np.inf
        for large in range(2):
            size = by_size[large]["size"]
            bins[large]["count"] = 0
            put(bins[large], SIZE_FLAG, large)
            cost = _rate_cost(engine, bins[large], 0)
            for index in range((MACROBLOCK // size) ** 2):
                enter(block, planes[large], modes[large], macroblock, size, index)
                rank = _best_rank(source, block, by_size[large], bins[large], engine)
                cost += _try_mode(source, block, by_size[large], bins[large], engine, rank)
                commit(block, planes[large], modes[large], block["modes"][rank])
            if cost < least:
                best, least = large, cost
        _keep(planes, modes, best, block["top"] // MACROBLOCK, block["left"] // MACROBLOCK)
        _emit(engine, out, bins[best])
    terminate(engine, out, 1)


@inline
def _best_rank(source: np.ndarray, block: np.void, transform: np.void, bins: np.void, engine: Any) -> int:
    best, least, count = 0, np.inf, bins["count"]
    for rank in range(block["mode_count"]):
        cost = _try_mode(source, block, transform, bins, engine, rank)
        bins["count"] = count
        if cost < least:
            best, least = rank, cost
    return best


@inner
def _try_mode(source: np.ndarray, block: np.void, transform: np.void, bins: np.void, engine: Any, rank: int) -> float:
    """Code the block in one mode, append its bins, and return its cost."""
    top, left, size, samples = block["top"], block["left"], block["size"], block["samples"]
    predict_block(block, block["modes"][rank])
    for y in range(size):
        for x in range(size):
            samples[y, x] = source[top + y, left + x] - block["prediction"][y, x]
    quantise(transform, samples, block["levels"])
    reconstruct(block, transform)
    first, distortion = bins["count"], 0
    write_mode(bins, block["mode_count"], rank)
    write_levels(bins, size, block["levels"])
    for y in range(size):
        for x in range(size):
            error = source[top + y, left + x] - samples[y, x]
            distortion += error * error
    return distortion + _rate_cost(engine, bins, first)


@inline
def _rate_cost(engine: Any, bins: np.void, first: int) -> float:
    """Of the bins from `first` on, with the contexts as the macroblock found them. That of BYPASS stays even."""
    bits = 0.0
    for index in range(first, bins["count"]):
        entry = bins["bins"][index]
        bits += _BITS[engine["contexts"][entry >> 1] ^ entry & 1]
    return engine["lagrangian"] * bits


@inline
def _keep(planes: np.ndarray, modes: np.ndarray, best: int, row: int, column: int) -> None:
    for y in range(row * MACROBLOCK, (row + 1) * MACROBLOCK):
        for x in range(column * MACROBLOCK, (column + 1) * MACROBLOCK):
            planes[1 - best, y, x] = planes[best, y, x]
            modes[1 - best, y // BLOCK, x // BLOCK] = modes[best, y // BLOCK, x // BLOCK]


@inline
def _emit(engine: Any, out: np.ndarray, bins: np.void) -> None:
    for index in range(bins["count"]):
        context, value = bins["bins"][index] >> 1, bins["bins"][index] & 1
        if context == BYPASS:
            bypass_bits(engine, out, value, 1)
        else:
            decision(engine, out, context, value)
