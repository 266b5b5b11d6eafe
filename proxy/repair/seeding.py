"""Seeding: a fresh decoder is brought to the state that another had after the last picture stored in a DPB.

Only references that later pictures are likely to take motion from are given theirs. Should a picture want another's,
a decoder is seeded again before that picture is decoded, so the guess decides only the cost.
"""

from collections import deque
from collections.abc import Iterator
from math import inf
from typing import Any

from proxy.codecs.decoder import Decoder
from proxy.codecs.history import History, Rebuilt
from proxy.codecs.picture import CodedPicture, CodedSlice
from proxy.snapshot import Flat

_REMEMBERED = 32  # co-located pictures whose age the guess goes by: a few groups of B pictures
# Work that seeding needs, such as reading H.265 motion, piles up while nothing is healed. The pauses keep it down to a
# share of its limit: a small one soon after a heal, so that the next is quick; else one that usual GOPs stay under.
_SOON_PICTURES = 300
_SHARE_SOON, _SHARE_LATER = 1 / 128, 1 / 2


class Seeder(Flat):
    def __init__(self, history: History[Any]) -> None:
        self._kept = history
        self._unrecorded: tuple[CodedPicture, tuple[CodedSlice, ...], list[int]] | None = None
        self._ages: deque[int] = deque(maxlen=_REMEMBERED)  # how many references had come since each of them
        self._without_motion: frozenset[int] = frozenset()  # in the decoder that was last seeded
        self._since_seeded = inf  # pictures

    def record(self, coded: CodedPicture, slices: tuple[CodedSlice, ...], held: list[int]) -> None:
        """`held` are the serials of the references, in coding order. It is put off until the frame has left."""
        self._history()
        self._unrecorded = coded, slices, held
        self._since_seeded += 1

    def lacks_motion(self, coded: CodedPicture, held: list[int]) -> bool:
        """Whether the decoder must be seeded again for this picture."""
        if self._without_motion.isdisjoint(held):
            return False
        lacking = self._history().collocated(coded) & self._without_motion
        self._note_ages(lacking, held)
        return bool(lacking)

    def steer(self, coded: CodedPicture, held: list[int]) -> bool:
        """Whether the decoder must be seeded again, as this picture has shown better motion for a reference."""
        steered = self._history().steer(coded)
        if steered:
            self._note_ages(self._history().collocated(coded), held)
        return steered

    def seed(self, decoder: Decoder[Any], held: list[int]) -> Iterator[Rebuilt]:
        history = self._history()
        with_motion = held[::-1][: max(self._ages, default=-1) + 1]
        self._without_motion = frozenset(held).difference(with_motion)
        self._since_seeded = 0
        return history.replay(decoder, with_motion)

    def keep_up(self, expected: bool) -> None:
        """Use a pause. It costs nothing unless seeding is `expected`, or has been done before."""
        history = self._history()
        if expected or self._since_seeded < inf:
            history.keep_up(_SHARE_SOON if self._since_seeded < _SOON_PICTURES else _SHARE_LATER)

    def _history(self) -> History[Any]:
        """With every picture so far."""
        if self._unrecorded is not None:
            (coded, slices, held), self._unrecorded = self._unrecorded, None
            self._note_ages(self._kept.collocated(coded), held)
            self._kept.record(coded, slices)
        return self._kept

    def _note_ages(self, serials: set[int], held: list[int]) -> None:
        self._ages.extend(held[::-1].index(serial) for serial in serials if serial in held)
