"""Standard output and FIFOs."""

import contextlib
import errno
import os
import stat
import sys
from pathlib import Path

from proxy.errors import UsageError
from proxy.outputs.formats.muxer import Muxer
from proxy.outputs.sinks.base import StreamSink
from proxy.system.descriptors import is_blocking, unblock_pipe

STDOUT = 1


class StdoutSink(StreamSink):
    def __init__(self, muxer: Muxer) -> None:
        super().__init__(muxer)
        if sys.__stdout__ is None:  # its number may by now be that of some other file
            raise UsageError("standard output is closed; pipe it into a player, or name a file")
        if os.isatty(STDOUT):
            raise UsageError("standard output is a terminal; pipe it into a player, name a file, or use --play")
        self._descriptor = STDOUT
        mode = os.fstat(STDOUT).st_mode
        self.recording = not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))
        self._start = os.lseek(STDOUT, 0, os.SEEK_CUR) if stat.S_ISREG(mode) else 0
        self._was_blocking = is_blocking(STDOUT)
        self.nonblocking = not self.recording and unblock_pipe(STDOUT)

    def close(self) -> None:
        if self.recording:
            self._finish_file(self._start)
        elif self.nonblocking:
            os.set_blocking(STDOUT, self._was_blocking)  # the flag is shared with whoever writes there next


class FifoSink(StreamSink):
    nonblocking = True

    def __init__(self, muxer: Muxer, path: Path) -> None:
        super().__init__(muxer)
        self._path = path

    def _open(self) -> int | None:
        if self._descriptor is None:
            try:
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno != errno.ENXIO:  # nobody has it open for reading
                    raise
                return None
            unblock_pipe(self._descriptor)
        return self._descriptor

    def close(self) -> None:
        with contextlib.suppress(OSError):
            # Opening it, even now, releases a reader that is still waiting for a writer.
            if (descriptor := self._open()) is not None:
                os.close(descriptor)
