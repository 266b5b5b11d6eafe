"""Rebuilds a picture from the encoder's bytes alone."""

from typing import Any

import numpy as np

from conceal.jit import kernel
from conceal.picture import BLOCK, MACROBLOCK
from proxy.codecs.cabac.decoder import bits_read, decision, engine_fields, start, terminate
from proxy.codecs.vlc import attach, padded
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
from scripts.papers.lim_coder.syntax import CONTEXTS, SIZE_FLAG, read_levels, read_mode
from scripts.papers.lim_coder.transform import transforms

_ENGINE = np.dtype(engine_fields(CONTEXTS))


def decode(data: bytes) -> np.ndarray:
    """Raises ValueError unless the data are one whole picture."""
    version, width, height, qp, mode_count = HEADER.unpack_from(data.ljust(HEADER.size, b"\0"))
    if version != VERSION or width % MACROBLOCK or height % MACROBLOCK or mode_count not in MODE_COUNTS or qp > 51:
        raise ValueError("the header is not this coder's")
    plane, modes = np.zeros((height, width), np.uint8), np.zeros((height // BLOCK, width // BLOCK), np.int64)
    engine, body = np.zeros(1, _ENGINE)[0], data[HEADER.size :]
    if _decode(padded(body), plane, modes, new_block(mode_count), transforms(qp), engine) != len(body):
        raise ValueError("the picture does not end where its data do")
    return plane


@kernel
def _decode(
    data: np.ndarray, plane: np.ndarray, modes: np.ndarray, block: np.void, by_size: np.ndarray, engine: Any
) -> int:
    """Returns the number of bytes read, or -1 if no end follows the last macroblock."""
    attach(engine, data, 0)
    start(engine)
    for macroblock in range(plane.size // MACROBLOCK**2):
        transform = by_size[decision(engine, SIZE_FLAG)]
        for index in range((MACROBLOCK // transform["size"]) ** 2):
            enter(block, plane, modes, macroblock, transform["size"], index)
            mode = block["modes"][read_mode(engine, block["mode_count"])]
            read_levels(engine, block["size"], block["levels"])
            predict_block(block, mode)
            reconstruct(block, transform)
            commit(block, plane, modes, mode)
    return (bits_read(engine) + 7) // 8 if terminate(engine) else -1
