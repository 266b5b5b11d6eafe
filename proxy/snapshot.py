"""A stage's state is copied with `copy.deepcopy`. That is cheap because all that is large is marked as shared."""

from collections import deque
from copy import deepcopy
from enum import Enum
from typing import Any, Self

_CONTAINERS = (list, dict, deque)
_UNCHANGING = (type(None), int, float, tuple, str, bytes, frozenset, Enum)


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
            if not isinstance(value, _UNCHANGING):
                value = value.copy() if type(value) in _CONTAINERS else deepcopy(value, memo)
            setattr(other, name, value)
        return other
