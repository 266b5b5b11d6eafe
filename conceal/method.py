"""What the repair loop asks of a concealment method.

`neighbours` are always finished pictures of the same size, format and field parity, nearest in time
first, from the past and, where they are decoded already, the future. There may be none.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from conceal.picture import Picture


class Effort(IntEnum):
    """How much time a repair may take."""

    MINIMAL = 0
    REDUCED = 1
    FULL = 2
    BEST = 3  # for when time does not matter


class Method(ABC):
    """Keeps no state of its own between calls, so the same pictures give the same result."""

    def skims(self, macroblocks: int, intra: bool) -> bool:
        """Whether a damaged picture of this size need only be read near its loss, until `Picture.read_rest`."""
        return False

    def estimate(self, picture: Picture, neighbours: Sequence[Picture]) -> bool:
        """Write motion for the lost macroblocks into `picture.syntax`, from vectors alone.

        This runs before the picture is decoded, so its planes are empty. The decoder is told the result,
        and later pictures derive vectors from it. Unused slots mean no motion. True if what the decoder makes of it
        may be shown in place of `conceal`'s work, when time is short.
        """
        return False

    @abstractmethod
    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        """Paint every lost macroblock, and leave the motion used in `picture.syntax`.

        `estimate` may or may not have run. Returns how many macroblocks each technique painted, by its name.
        """

    def refine(self, picture: Picture, neighbours: Sequence[Picture]) -> dict[str, int]:
        """As `conceal`, when no frame waits for it: it may be as fine as `revise` with reduced effort."""
        return self.conceal(picture, neighbours)

    def revises(self, picture: Picture) -> bool:
        """Whether `revise` may do anything for this damaged picture."""
        return False

    def revise(
        self, picture: Picture, neighbours: Sequence[Picture], later: Picture, effort: Effort = Effort.FULL
    ) -> dict[str, int]:
        """As `conceal`, knowing the syntax of `later`, the next that predicts from it; or do nothing, and return {}.

        `conceal` may or may not have run. `later` is not decoded yet: its planes are empty, and it may have lost
        macroblocks itself. With less effort it need be no finer than `refine`, but is never coarser.
        """
        return {}

    def follows_drift(self, picture: Picture, effort: Effort) -> bool:
        """Whether `counter_drift` does more with this effort than with the least."""
        return False

    def note_exact(  # noqa: B027
        self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL
    ) -> None:
        """What `counter_drift` is for an inexact picture. It takes next to no time, and reads no syntax."""

    def counter_drift(
        self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL, may_change: bool = True
    ) -> np.ndarray | None:
        """Work against the errors that a decoded picture has inherited. If it `may_change` them, in received samples.

        It is for every inexact picture, in coding order, before `conceal`. Returns the macroblocks that it changed.
        Live, that call has the least effort, and for a whole picture another may follow.
        """
        return None

    def look_back(self, pictures: Sequence[Picture], exact: Picture | None) -> Iterator[Picture]:
        """Better versions of consecutive inexact frames, the last one first. `pictures` are left as they are.

        They are in display order, and `exact` is the frame after them, if that is known to have no error.
        """
        return reversed(pictures)
