"""The interface of a sink, and the part that byte streams share."""

import contextlib
import os
import time
from abc import ABC, abstractmethod
from collections import deque

from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.muxer import ContainerMuxer
from proxy.outputs.formats.muxer import Muxer
from proxy.outputs.formats.planes import Chunk
from proxy.system import descriptors

_CHUNKS_PER_WRITE = 512  # below IOV_MAX


class Unreachable(Exception):
    """The package could not be sent, but a later one may be. The message names the cause and the remedy."""


class Sink(ABC):
    """Takes one package at a time, from one thread at a time. A ConnectionError means that the reader has left."""

    recording = False  # nobody watches it live: it needs no pacing, and a late frame is better than none
    nonblocking = False  # `pump` keeps to its time limit, so the worker itself may call it

    @abstractmethod
    def load(self, package: ContentPackage) -> int:
        """Take the next package, and return its size in bytes."""

    @abstractmethod
    def pump(self, limit_seconds: float) -> bool:
        """Write, waiting for the reader at most this long in all. True once the package is written."""

    def load_rest(self) -> bool:
        """After the last package: take what a muxer has kept back, for `pump`. False if there is nothing."""
        return False

    @property
    def in_doubt(self) -> bool:
        """Whether the packages written lately may yet prove to have had no reader."""
        return False

    def reader_left(self) -> bool:
        """Whether it is known, without writing, that nobody will read any more."""
        return False

    @abstractmethod
    def close(self) -> None: ...


class StreamSink(Sink):
    """A muxer's bytes to a file descriptor, straight from the decoder's memory."""

    def __init__(self, muxer: Muxer) -> None:
        self._muxer = muxer
        self._chunks: deque[Chunk] = deque()
        self._descriptor: int | None = None

    def _open(self) -> int | None:
        """Where to write; None while there is no reader. A sink that opens late does so here."""
        return self._descriptor

    def reader_left(self) -> bool:
        return self.nonblocking and self._descriptor is not None and descriptors.is_broken(self._descriptor)

    def load(self, package: ContentPackage) -> int:
        self._chunks = deque(self._muxer.mux(package))
        return sum(map(len, self._chunks))

    def load_rest(self) -> bool:
        if self._descriptor is None or self._chunks or not isinstance(self._muxer, ContainerMuxer):
            return False
        self._chunks = deque([self._muxer.trailer()])
        return True

    def pump(self, limit_seconds: float) -> bool:
        descriptor = self._open()
        if descriptor is None:
            time.sleep(limit_seconds)
            return False
        deadline = time.monotonic() + limit_seconds
        while self._chunks:
            with contextlib.suppress(BlockingIOError):
                self._advance(self._write(descriptor, list(self._chunks)[:_CHUNKS_PER_WRITE]))
            left = deadline - time.monotonic()
            if self._chunks and (left <= 0 or self.nonblocking and not descriptors.is_writable(descriptor, left)):
                return False
        return True

    def _write(self, descriptor: int, chunks: list[Chunk]) -> int:
        return descriptors.write(descriptor, chunks)

    def _finish_file(self, start: int = 0) -> None:
        if self._descriptor is None:
            return
        with contextlib.suppress(OSError):
            if not self._chunks and (trailer := self._muxer.trailer()):
                os.write(self._descriptor, trailer)
            if os.fstat(self._descriptor).st_size and (header := self._muxer.corrected_header()):
                descriptors.overwrite(self._descriptor, header, start)

    def _advance(self, size: int) -> None:
        while self._chunks and size >= len(self._chunks[0]):
            size -= len(self._chunks.popleft())
        if size:
            self._chunks[0] = memoryview(self._chunks[0])[size:]
