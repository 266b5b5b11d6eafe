"""What a decoder has been given, as far as that is needed to bring a fresh decoder to the same state.

libavcodec has no snapshot. But a reference is only its marking, its samples, and the motion that later pictures may
derive vectors from. A stand-in of one block gives it the marking, and the caller paints the samples. Motion costs a
picture's decoding, so it is given only to the references that are asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Generic, NamedTuple, TypeVar

from proxy.codecs.decoder import Decoder
from proxy.codecs.picture import CodedPicture, CodedSlice, Planes
from proxy.snapshot import Flat

Coded = TypeVar("Coded", bound=CodedPicture)


class Rebuilt(NamedTuple):
    """One step of seeding. The defaults say that it has only been a step."""

    serial: int | None = None  # of the frame, or its first field, that the decoder now has
    planes: Planes | None = None  # the frame's memory, to be painted before the next step
    sure: bool = True  # its marking is as it was, and so is its motion if that was asked for


class History(Flat, ABC, Generic[Coded]):
    @abstractmethod
    def record(self, picture: Coded, slices: tuple[CodedSlice, ...]) -> None:
        """Take each picture that the decoder has had, with what it was given."""

    def collocated(self, picture: Coded) -> set[int]:
        """The `serial` of each reference whose motion the next picture may use."""
        return set()

    def keep_up(self, share: float) -> None:
        """Do a little of the work that `replay` would have to, if more than this share of its limit has piled up."""

    def steer(self, picture: Coded) -> bool:
        """Revise the motion that was guessed for a reference, where the next picture shows the guess to be wrong.

        True if it did: the picture has been read again, and the decoder must be seeded before it is decoded.
        """
        return False

    @abstractmethod
    def replay(self, decoder: Decoder[Coded], with_motion: Collection[int]) -> Iterator[Rebuilt]:
        """Seed a fresh decoder, about a picture's work at a time. A first field that awaits its second comes last."""
