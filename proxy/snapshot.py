"""A stage's state is copied with `copy.deepcopy`. That is cheap because all that is large is marked as shared."""

from collections import deque
from copy import deepcopy
from typing import Any, Self

_CONTAINERS = (list, dict, deque)
_UNCHANGING = frozenset([type(None), bool, int, float, str, bytes, tuple, frozenset])


class Shared:
    """A copy of the state refers to this very object: it never changes, or it is no part of that state."""

    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class Flat:
    """What its tuples, lists, dicts and deques hold never changes, so a copy does not look inside them."""

    def __deepcopy__(self, memo: Any) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        for name, value in vars(self).items():
            kind = type(value)
            if kind not in _UNCHANGING:
                value = value.copy() if kind in _CONTAINERS else deepcopy(value, memo)
            vars(other)[name] = value
        return other
