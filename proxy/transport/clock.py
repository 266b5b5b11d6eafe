"""Counters that wrap around."""

from proxy.units import CLOCK_HZ

_ORDINARY_STEP = 60 * CLOCK_HZ


def signed_difference(a: int, b: int, bits: int) -> int:
    """a - b, the shorter way round."""
    half = 1 << bits - 1
    return (a - b + half) % (2 * half) - half


class Unwrapper:
    """Extends timestamps past their width. A wild one is passed on, but does not shift those after it."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._anchor: int | None = None
        self._last = 0

    def __call__(self, stamp: int) -> int:
        if self._anchor is None:
            self._anchor = stamp
        value = self._anchor + signed_difference(stamp, self._anchor, self._bits)
        if abs(value - self._anchor) < _ORDINARY_STEP or 0 < abs(value - self._last) < _ORDINARY_STEP:
            self._anchor = value
        self._last = value
        return value
