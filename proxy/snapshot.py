"""A stage's state is copied with `copy.deepcopy`. That is cheap because all that is large is marked as shared."""

from collections import deque
from copy import copy, deepcopy
from typing import Any, Self


class Shared:
    """A copy of the state refers to this very object: it never changes, or it is no part of that state."""

    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class Flat:
    """What its tuples, lists, dicts and deques hold never changes, so a copy does not look inside them."""

    def __deepcopy__(self, memo: Any) -> Self:
        other = memo[id(self)] = copy(self)
        for name, value in vars(self).items():
            vars(other)[name] = copy(value) if type(value) in (tuple, list, dict, deque) else deepcopy(value, memo)
        return other
