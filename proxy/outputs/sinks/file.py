"""A file that always ends on a whole frame, and is not touched before the first."""

import contextlib
import errno
import os
from pathlib import Path

from proxy.errors import MendcastError
from proxy.outputs.formats.muxer import Muxer
from proxy.outputs.sinks.base import StreamSink


def check_writable(path: Path) -> None:
    """Report now what opening the file would report at the first frame."""
    try:
        folder = Path(os.path.realpath(path)).parent
        try:
            path.stat()
        except FileNotFoundError:
            if not folder.is_dir():
                raise MendcastError(f"cannot write {path}: there is no folder {folder}; create it first") from None
            allowed = os.access(folder, os.W_OK | os.X_OK)
        else:
            if path.is_dir():
                raise MendcastError(f"cannot write {path}: it is a folder; name a file in it") from None
            allowed = os.access(path, os.W_OK)
        if not allowed:
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise MendcastError(f"cannot write {path}: {error.strerror}; name another file") from None


class FileSink(StreamSink):
    recording = True

    def __init__(self, muxer: Muxer, path: Path) -> None:
        super().__init__(muxer)
        self._path = path
        self._descriptor: int | None = None
        self._whole_bytes = 0

    def descriptor(self) -> int:
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        return self._descriptor

    def pump(self, limit_seconds: float) -> bool:
        done = super().pump(limit_seconds)
        if done:
            with contextlib.suppress(OSError):  # a device has no position
                self._whole_bytes = os.lseek(self.descriptor(), 0, os.SEEK_CUR)
        return done

    def close(self) -> None:
        if self._descriptor is None:
            return
        if self._chunks:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self._whole_bytes)
        os.close(self._descriptor)
