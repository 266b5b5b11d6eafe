"""A file that always ends on a whole frame, and is not touched before the first."""

import contextlib
import os
from pathlib import Path

from proxy.outputs.formats.muxer import Muxer
from proxy.outputs.sinks.base import StreamSink
from proxy.system.descriptors import create


class FileSink(StreamSink):
    recording = True

    def __init__(self, muxer: Muxer, path: Path) -> None:
        super().__init__(muxer)
        self._path = path
        self._whole_bytes = 0

    def _open(self) -> int:
        if self._descriptor is None:
            self._descriptor = create(self._path)
        return self._descriptor

    def pump(self, limit_seconds: float) -> bool:
        done = super().pump(limit_seconds)
        if done:
            with contextlib.suppress(OSError):  # a device has no position
                self._whole_bytes = os.lseek(self._open(), 0, os.SEEK_CUR)
        return done

    def close(self) -> None:
        if self._descriptor is None:
            return
        if self._chunks:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self._whole_bytes)
        self._finish_file()
        os.close(self._descriptor)
