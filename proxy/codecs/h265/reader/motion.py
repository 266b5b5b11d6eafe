"""One list's motion in one word, so that comparing or copying it is one step. 0 means that the list is unused.

bits 0-15: x    16-31: y    32-47: distance in POC    48: long-term    49 on: ref_idx
"""

from conceal.parts import inline, inner

VECTOR_MASK = (1 << 32) - 1
LONG_TERM_MASK = 1 << 48
REF_IDX_SHIFT = 49
PICTURE_MASK = 0xFFFF << 32 | LONG_TERM_MASK
_VECTOR_LIMIT, _DISTANCE_LIMIT, _FACTOR_LIMIT = 0x8000, 128, 4096


def reference_word(distance: int, long_term: bool, ref_idx: int) -> int:
    return (min(max(distance, -0x8000), 0x7FFF) & 0xFFFF) << 32 | long_term * LONG_TERM_MASK | ref_idx << REF_IDX_SHIFT


@inline
def vector(x: int, y: int) -> int:
    return (y & 0xFFFF) << 16 | x & 0xFFFF


@inline
def x_of(word: int) -> int:
    return word << 48 >> 48


@inline
def y_of(word: int) -> int:
    return word << 32 >> 48


@inline
def distance_of(word: int) -> int:
    return word << 16 >> 48


@inline
def _clip(value: int, limit: int) -> int:
    return -limit if value < -limit else limit - 1 if value >= limit else value


@inline
def _scale(component: int, factor: int) -> int:
    product = factor * component
    return _clip(product + 127 + (product < 0) >> 8, _VECTOR_LIMIT)


@inner
def retarget(word: int, reference: int) -> int:
    """The motion in `word`, which must be in use, scaled to point into another picture (8.5.3.2.7, 8.5.3.2.8)."""
    if reference & LONG_TERM_MASK or distance_of(word) == distance_of(reference):
        return reference | word & VECTOR_MASK
    td, tb = _clip(distance_of(word), _DISTANCE_LIMIT), _clip(distance_of(reference), _DISTANCE_LIMIT)
    sign = 1 if td > 0 else -1
    tx = sign * ((16384 + (sign * td >> 1)) // (sign * td))
    dist_scale_factor = _clip(tb * tx + 32 >> 6, _FACTOR_LIMIT)
    return reference | vector(_scale(x_of(word), dist_scale_factor), _scale(y_of(word), dist_scale_factor))
