"""A stage's state is copied with `copy.deepcopy`. That is cheap because all that is large is marked as shared."""

from typing import Any, Self


class Shared:
    """A copy of the state refers to this very object: it never changes, or it is no part of that state."""

    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self
