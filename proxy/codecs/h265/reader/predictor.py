"""Motion vector predictors (8.5.3.2.6 and 8.5.3.2.7). All words here point into the wanted reference, or are 0."""

from conceal.parts import inner
from proxy.codecs.h265.reader.motion import LONG_TERM_MASK, PICTURE_MASK, retarget
from proxy.codecs.h265.reader.state import L0, L1, ORIGIN
from proxy.codecs.h265.reader.temporal import temporal_candidate
from proxy.codecs.h265.reader.window import NOWHERE, cell, word_at
from proxy.codecs.vlc import State


@inner
def _first_match(state: State, cells: tuple[int, int, int], list_x: int, reference: int, mask: int) -> tuple[int, int]:
    """The word, and its origin."""
    for index in cells:
        for other in range(2):
            word = word_at(state, index, list_x ^ other)
            if word and not (word ^ reference) & mask:
                return retarget(word, reference), word_at(state, index, ORIGIN)
    return 0, 0


@inner
def predicted_motion(state: State, list_x: int, reference: int, mvp_flag: int) -> int:
    """mvpLX for the current prediction block. Sets `state.origin`."""
    left, top = state.pb_x - 1, state.pb_y - 1
    right, bottom = left + state.pb_width, top + state.pb_height
    a0, a1 = cell(left, bottom + 1), cell(left, bottom)
    beside, above = (a0, a1, NOWHERE), (cell(right + 1, top), cell(right, top), cell(left, top))
    second = _first_match(state, above, list_x, reference, PICTURE_MASK)
    if (
        word_at(state, a0, L0) | word_at(state, a0, L1) | word_at(state, a1, L0) | word_at(state, a1, L1)
    ):  # isScaledFlag
        first = _first_match(state, beside, list_x, reference, PICTURE_MASK)
        if not first[0]:
            first = _first_match(state, beside, list_x, reference, LONG_TERM_MASK)
    else:
        first, second = second, _first_match(state, above, list_x, reference, LONG_TERM_MASK)
    if not first[0]:
        first, second = second, (0, 0)
    elif first[0] == second[0]:
        second = 0, 0
    chosen, state.origin = second if mvp_flag else first
    if not chosen and mvp_flag == (first[0] != 0):
        chosen = temporal_candidate(state, list_x, reference)
    return chosen | reference
