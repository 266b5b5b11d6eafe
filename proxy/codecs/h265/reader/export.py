"""Copying a whole CTB's vectors and intra directions into the maps that concealment reads."""

import numpy as np

from conceal.parts import inner
from conceal.picture import INTRA_DC, INTRA_PLANE, NOT_INTRA, Syntax
from proxy.codecs.h265.reader.motion import distance_of, x_of, y_of
from proxy.codecs.h265.reader.state import UNIT
from proxy.codecs.h265.reader.window import MODE_SHIFT, cell, word_at
from proxy.codecs.vlc import State

Maps = tuple[np.ndarray, np.ndarray, np.ndarray]

# H.264's directions, each with the H.265 angular mode nearest to it. Modes 2 and 34 lie on one line.
_H264_DIRECTIONS = {2: 3, 5: 8, 10: 1, 15: 6, 18: 4, 21: 5, 26: 0, 31: 7, 34: 3}
_NEAREST = [_H264_DIRECTIONS[min(_H264_DIRECTIONS, key=lambda near: abs(near - mode))] for mode in range(2, 35)]
H264_MODES = np.array([NOT_INTRA, INTRA_PLANE, INTRA_DC, *_NEAREST], np.int8)  # [IntraPredModeY + 1]


def maps_of(syntax: Syntax) -> Maps:
    return syntax.vectors_qpel, syntax.distances, syntax.intra_modes


@inner
def export_ctb(state: State, maps: Maps) -> None:
    """The maps' last blocks may lie outside the picture: they repeat those at its edge."""
    vectors_qpel, distances, intra_modes = maps
    size, top, left = 1 << state.log2_ctb_size - 2, state.ctb_y >> 2, state.ctb_x >> 2
    last_y, last_x = state.height - 1 - state.ctb_y, state.width - 1 - state.ctb_x
    for y in range(min(size, intra_modes.shape[0] - top)):
        for x in range(min(size, intra_modes.shape[1] - left)):
            index, row, column = cell(min(4 * x, last_x), min(4 * y, last_y)), np.uint64(top + y), np.uint64(left + x)
            intra_modes[row, column] = H264_MODES[np.uint64(word_at(state, index, UNIT) >> MODE_SHIFT)]
            for slot in range(2):
                word = word_at(state, index, slot)
                vectors_qpel[slot, row, column, 0], vectors_qpel[slot, row, column, 1] = x_of(word), y_of(word)
                distances[slot, row, column] = distance_of(word)
