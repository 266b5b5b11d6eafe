"""From pictures to samples. A decoder is given every picture in coding order, and changes none."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Self, TypeVar

from proxy.codecs.coverage import Coverage
from proxy.codecs.picture import CodedPicture, CodedSlice, Planes
from proxy.snapshot import Shared

Coded = TypeVar("Coded", bound=CodedPicture)


class DecodeResult(NamedTuple):
    # The frame, uncropped and writable, in the decoder's own reference memory. None after a first field, or on failure.
    planes: Planes | None
    failed: bool  # the decoder met an error
    has_blanks: bool = False  # some macroblocks seem not to have been decoded


class Decoder(Shared, ABC, Generic[Coded]):
    notices_cuts = True  # a slice that ends early shows in the result
    notices_splices = True  # and so, nearly always, does one that lacks a piece in its middle

    def __init__(self, native_concealment: bool = False, threads: int = 1) -> None:
        """`threads` is the number of cores that it may use, if that leaves every sample as it is."""
        self._native_concealment = native_concealment
        self._threads = threads
        self._coverage = Coverage()

    def fresh(self, native_concealment: bool) -> Self:
        """Another like it, which has decoded nothing."""
        return type(self)(native_concealment, self._threads)

    def tidy(self) -> None:
        """Use a pause, so that the next `decode` has less to do."""
        self._coverage.reclaim()

    def advance(self, picture: Coded) -> None:
        """Start on an open picture's slices so far, all whole, so that less is left for `decode`. Optional."""

    def preview(self, first: Coded) -> Planes | None:
        """What arrived of an intra first field, decoded aside, so that its stand-ins can continue it. Optional."""
        return None

    @abstractmethod
    def decode(self, picture: Coded, slices: tuple[CodedSlice, ...]) -> DecodeResult:
        """`slices` are the picture's `received` or `complete` ones. Never raises on bad data."""
