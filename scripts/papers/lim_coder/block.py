"""What the encoder and the decoder do alike for a block: list its modes, predict it, and reconstruct it."""

import struct

import numpy as np

from conceal.intra_prediction import (
    CANDIDATES,
    MODES,
    candidate_list,
    most_probable_mode,
    predict,
    taps,
)
from conceal.parts import inline, inner
from conceal.picture import BLOCK, INTRA_DC, MACROBLOCK
from scripts.papers.lim_coder.transform import restore

MODE_COUNTS = (9, 17, 33)
VERSION = 1
HEADER = struct.Struct(">BHHBB")  # version, width, height, QP, mode count
_BIT_DEPTH = 8
_GREY = 128

BLOCK_STATE = np.dtype(
    [
        ("mode_count", np.int64),
        ("taps", np.uint8, (2, 9, 8, 8, 3)),  # for 4x4 and for 8x8 blocks
        ("top", np.int64),
        ("left", np.int64),
        ("size", np.int64),
        ("modes", np.int64, (MODES,)),  # the most probable first, then the rest in the order of their codes
        ("edge", np.int64, (3 * 8 + 1,)),
        ("dc", np.int64),
        ("prediction", np.int64, (8, 8)),
        ("levels", np.int64, (64,)),
        ("samples", np.int64, (8, 8)),  # the residual, and at last the reconstruction
    ]
)


def new_block(mode_count: int) -> np.void:
    block = np.zeros(1, BLOCK_STATE)[0]
    block["mode_count"] = mode_count
    block["taps"][0, :, :4, :4], block["taps"][1] = taps(4), taps(8)
    return block


@inner
def enter(block: np.void, plane: np.ndarray, chosen: np.ndarray, macroblock: int, size: int, index: int) -> None:
    """Move to a macroblock's block of this size and index in coding order. `chosen` maps the modes so far."""
    columns, first = plane.shape[1] // MACROBLOCK, index * (size // BLOCK) ** 2
    block["top"] = macroblock // columns * MACROBLOCK + BLOCK * ((first >> 2 & 2) + (first >> 1 & 1))
    block["left"] = macroblock % columns * MACROBLOCK + BLOCK * ((first >> 1 & 2) + (first & 1))
    block["size"] = size
    _list_modes(block, chosen)
    _load_edge(block, plane)
    if size == 8:
        _smooth(block["edge"])
    has_left, has_top, total = block["left"] > 0, block["top"] > 0, 0
    for step in range(1, size + 1):
        total += block["edge"][size - step] * has_left + block["edge"][size + step] * has_top
    count = size * has_left + size * has_top
    block["dc"] = (total + count // 2) // count if count else _GREY


@inline
def _list_modes(block: np.void, chosen: np.ndarray) -> None:
    y, x = block["top"] // BLOCK, block["left"] // BLOCK
    left_mode, upper_mode = (chosen[y, x - 1], chosen[y - 1, x]) if x and y else (INTRA_DC, INTRA_DC)
    modes, count = block["modes"], 1
    modes[0] = most_probable_mode(left_mode, upper_mode)
    for index in range(block["mode_count"]):
        adaptive = block["mode_count"] == CANDIDATES.shape[1]
        mode = CANDIDATES[candidate_list(left_mode, upper_mode), index] if adaptive else index
        if mode != modes[0]:
            modes[count] = mode
            count += 1


@inline
def _coding_order(plane: np.ndarray, y: int, x: int) -> int:
    within = (y & 8) + (x & 8) // 2 + (y & 4) // 2 + (x & 4) // 4
    return y // MACROBLOCK * plane.shape[1] + x // MACROBLOCK * MACROBLOCK + within


@inline
def _load_edge(block: np.void, plane: np.ndarray) -> None:
    """Samples outside the picture are grey. Those above and right that are not coded yet repeat the one before."""
    top, left, size, edge = block["top"], block["left"], block["size"], block["edge"]
    for place in range(-size, 2 * size + 1):
        y, x = top - 1 - min(place, 0), left - 1 + max(place, 0)
        if y < 0 or x < 0:
            edge[size + place] = _GREY
        elif x < plane.shape[1] and _coding_order(plane, y, x) < _coding_order(plane, top, left):
            edge[size + place] = plane[y, x]
        else:
            edge[size + place] = edge[size + place - 1]


@inline
def _smooth(edge: np.ndarray) -> None:
    """H.264 8.3.2.2.1."""
    before = edge[0]
    for index in range(len(edge)):
        after = edge[min(index + 1, len(edge) - 1)]
        before, edge[index] = edge[index], (before + 2 * edge[index] + after + 2) >> 2


@inner
def predict_block(block: np.void, mode: int) -> None:
    size = block["size"]
    table = block["taps"][size // 8]
    for y in range(size):
        for x in range(size):
            block["prediction"][y, x] = predict(block["edge"], table, block["dc"], _BIT_DEPTH, mode, y, x)


@inner
def reconstruct(block: np.void, transform: np.void) -> None:
    """From the prediction and the levels into `samples`."""
    samples = block["samples"]
    restore(transform, block["levels"], samples)
    for y in range(block["size"]):
        for x in range(block["size"]):
            samples[y, x] = min(max(samples[y, x] + block["prediction"][y, x], 0), 255)


@inner
def commit(block: np.void, plane: np.ndarray, chosen: np.ndarray, mode: int) -> None:
    for y in range(block["size"]):
        for x in range(block["size"]):
            plane[block["top"] + y, block["left"] + x] = block["samples"][y, x]
            chosen[(block["top"] + y) // BLOCK, (block["left"] + x) // BLOCK] = mode
