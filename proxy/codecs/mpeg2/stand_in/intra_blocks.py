"""Coding samples as intra blocks (H.262 7.2 to 7.5, backwards), since MPEG-2 has no raw macroblocks."""

from collections.abc import Iterator

import numpy as np

from proxy.codecs.mpeg2.headers.syntax import Coding, Matrices
from proxy.codecs.mpeg2.reader import codes
from proxy.codecs.mpeg2.reader.slices import BLOCK_COUNTS
from proxy.codecs.vlc import number_rows

QUANTISER_SCALE_CODE = 3
_MAX_LEVEL = 2047
# Figures 7-2 and 7-3: the raster position of each coefficient, by alternate_scan.
_SCANS = number_rows(
    """
    0 1 8 16 9 2 3 10 17 24 32 25 18 11 4 5 12 19 26 33 40 48 41 34 27 20 13 6 7 14 21 28
    35 42 49 56 57 50 43 36 29 22 15 23 30 37 44 51 58 59 52 45 38 31 39 46 53 60 61 54 47 55 62 63
    """,
    """
    0 8 16 24 1 9 2 10 17 25 32 40 48 56 57 49 41 33 26 18 3 11 4 12 19 27 34 42 50 58 35 43
    51 59 20 28 5 13 6 14 21 29 36 44 52 60 37 45 53 61 22 30 7 15 23 31 38 46 54 62 39 47 55 63
    """,
)
_DCT = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
_DCT[0] /= np.sqrt(2)
# Figures 6-10 to 6-12: each block's component, and its row and column in the macroblock.
_BLOCKS = [(0, y, x) for y in (0, 1) for x in (0, 1)] + [(c, y, x) for x in (0, 1) for y in (0, 1) for c in (1, 2)]


def _dc_difference(component: int, difference: int) -> str:
    size = abs(difference).bit_length()
    value = difference if difference >= 0 else difference + (1 << size) - 1
    return (codes.DC_SIZE_CHROMINANCE if component else codes.DC_SIZE_LUMINANCE)[size] + bin(1 << size | value)[3:]


def flat_macroblock(chroma_format: int, intra_vlc_format: int) -> str:
    blocks = _BLOCKS[: BLOCK_COUNTS[chroma_format]]
    return "".join(_dc_difference(component, 0) + codes.END_OF_BLOCK[intra_vlc_format] for component, _, _ in blocks)


def _quantised(strip: np.ndarray, matrix: bytes, coding: Coding) -> np.ndarray:
    """[block row, block column, coefficient in scan order]"""
    blocks = strip.reshape(strip.shape[0] // 8, 8, -1, 8).swapaxes(1, 2)
    steps = np.empty(64)
    steps[_SCANS[0]] = np.frombuffer(matrix, np.uint8) / 16 * QUANTISER_SCALE_CODE * (2 - coding.q_scale_type)
    steps[0] = 8 >> coding.intra_dc_precision
    levels = np.rint((_DCT @ blocks @ _DCT.T).reshape(*blocks.shape[:2], 64) / steps)
    return np.clip(levels, -_MAX_LEVEL, _MAX_LEVEL).astype(int)[..., _SCANS[coding.alternate_scan]]


def _escaped(levels: np.ndarray) -> str:
    """The coefficients after the first, each as an escape code."""
    text, previous = "", -1
    for index in levels.nonzero()[0].tolist():
        text += f"{codes.COEFFICIENT_ESCAPE}{index - previous - 1:06b}{levels.item(index) & 0xFFF:012b}"
        previous = index
    return text


def transformed_macroblocks(
    samples: tuple[np.ndarray, ...], row: int, first: int, end: int, coding: Coding, matrices: Matrices
) -> Iterator[str]:
    """The blocks of each macroblock of one slice."""
    planes = []
    for plane, matrix in zip(samples, (matrices.intra, matrices.chroma_intra, matrices.chroma_intra), strict=True):
        height, width = (16 * size // luma for size, luma in zip(plane.shape, samples[0].shape, strict=True))
        strip = plane[height * row : height * (row + 1), width * first : width * end]
        planes.append(_quantised(strip, matrix, coding).reshape(height // 8, end - first, width // 8, 64))
    blocks = _BLOCKS[: sum(plane.shape[0] * plane.shape[2] for plane in planes)]
    predictors = [128 << coding.intra_dc_precision] * 3
    for column in range(end - first):
        text = ""
        for component, y, x in blocks:
            levels = planes[component][y, column, x]
            text += _dc_difference(component, levels.item(0) - predictors[component])
            text += _escaped(levels[1:]) + codes.END_OF_BLOCK[coding.intra_vlc_format]
            predictors[component] = levels.item(0)
        yield text
