"""A file's bytes, read once from the start: from disk or a pipe, plain or compressed with gzip."""

import gzip
import logging
import os
import sys
import zlib
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Self, cast

from proxy.errors import MendcastError

log = logging.getLogger(__name__)

HEAD_BYTES = 1 << 18  # to tell formats apart
_GZIP_MAGIC = b"\x1f\x8b"


class StoredBytes:
    def __init__(self, path: Path | str) -> None:
        """`-` is standard input."""
        self.name = "standard input" if str(path) == "-" else str(path)
        try:
            self._file = open(sys.stdin.fileno(), "rb", closefd=False) if str(path) == "-" else open(path, "rb")
            self.size = os.fstat(self._file.fileno()).st_size or None
            compressed = self._file.peek(2).startswith(_GZIP_MAGIC)
        except OSError as error:
            raise MendcastError(f"cannot read {self.name}: {error.strerror}; check the path") from None
        self._source = cast(BufferedIOBase, gzip.open(self._file)) if compressed else self._file
        self._ended = False
        self._consumed = 0
        self._block = BytesIO()
        self.head = self.read(HEAD_BYTES)
        self._block = BytesIO(self.head + self._block.read())

    @property
    def position(self) -> int:
        """How far into `size` the reading has come."""
        return self._file.tell() if self.size and not self._file.closed else self._consumed

    def read(self, size: int) -> bytes:
        """Fewer bytes only at the end."""
        data = self._block.read(size)
        while len(data) < size and (block := self._next_block()):
            self._block = BytesIO(block)
            data += self._block.read(size - len(data))
        return data

    def _next_block(self) -> bytes:
        try:
            block = b"" if self._ended else self._source.read1(HEAD_BYTES)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            log.warning("%s is cut short or corrupt; what comes before that point is used", self.name)
            block = b""
        except OSError as error:
            raise MendcastError(f"cannot read {self.name}: {error.strerror}") from None
        self._ended = not block
        self._consumed += len(block)
        return block

    def close(self) -> None:
        self._consumed = self.position
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
