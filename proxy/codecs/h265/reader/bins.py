"""Binarisations that several syntax elements share (9.3.3)."""

from conceal.parts import inner
from proxy.codecs.cabac.decoder import bypass, bypass_bits
from proxy.codecs.vlc import State

MAX_PREFIX = 20  # no value in range has as many leading ones


@inner
def bypass_unary(state: State, maximum: int) -> int:
    """Truncated unary, in bypass bins."""
    value = 0
    while value < maximum and bypass(state):
        value += 1
    return value


@inner
def exp_golomb(state: State, order: int) -> int:
    """k-th order Exp-Golomb (9.3.3.5)."""
    prefix = bypass_unary(state, MAX_PREFIX)
    state.broken |= prefix == MAX_PREFIX
    return ((1 << prefix) - 1 << order) + bypass_bits(state, prefix + order)
