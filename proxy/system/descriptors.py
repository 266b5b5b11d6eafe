"""Files, pipes, connections and the terminal.

Windows can wait for sockets alone, so there a pipe stays blocking, and is written by its output's own thread.
"""

import errno
import os
import select
import socket
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from proxy.system import WINDOWS

if not WINDOWS:
    import fcntl

Buffers = Sequence[bytes | memoryview]

_PIPE_BYTES = 1 << 20  # the most that Linux grants without privileges; its default of 64 KiB costs many wake-ups
_JOINED_BYTES = 1 << 18  # copied for one write, where it cannot gather
_FIRST_WINSOCK_ERROR = 10_000  # the C library has no words for these


def create(path: Path, flags: int = 0) -> int:
    """An empty file, whose bytes are written as they are."""
    return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0) | flags, 0o666)


def write(descriptor: int, buffers: Buffers) -> int:
    """How many bytes were taken. A ConnectionError means that the reader has left."""
    if hasattr(os, "writev"):
        return os.writev(descriptor, buffers)
    try:
        return os.write(descriptor, _joined(buffers))
    except OSError as error:
        if error.errno == errno.EINVAL and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            raise BrokenPipeError from None
        raise


def send(connection: socket.socket, buffers: Buffers) -> int:
    return connection.sendmsg(buffers) if hasattr(connection, "sendmsg") else connection.send(_joined(buffers))


def _joined(buffers: Buffers) -> bytes | memoryview:
    size = count = 0
    for buffer in buffers:
        if (size := size + len(buffer)) > _JOINED_BYTES:
            break
        count += 1
    return b"".join(buffers[:count]) if count > 1 else buffers[0]


def overwrite(descriptor: int, data: bytes, start: int) -> None:
    """Leaves the position as it was, and does nothing to a file that can only be appended to."""
    if not WINDOWS and fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND:
        return
    position = os.lseek(descriptor, 0, os.SEEK_CUR)
    os.lseek(descriptor, start, os.SEEK_SET)
    try:
        os.write(descriptor, data)
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)


def unblock_pipe(descriptor: int) -> bool:
    """Whether writes to it now return at once."""
    if WINDOWS:
        return False
    os.set_blocking(descriptor, False)
    if hasattr(fcntl, "F_SETPIPE_SZ"):
        with suppress(OSError):  # not a pipe, or the user's quota is used up
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return True


def is_blocking(descriptor: int) -> bool:
    return WINDOWS or os.get_blocking(descriptor)


def is_readable(descriptor: int, limit_seconds: float) -> bool:
    if hasattr(select, "poll"):  # `select` cannot take a descriptor above 1023
        return _polled(descriptor, select.POLLIN, limit_seconds)
    return bool(select.select([descriptor], [], [], limit_seconds)[0])


def is_writable(descriptor: int, limit_seconds: float) -> bool:
    if hasattr(select, "poll"):
        return _polled(descriptor, select.POLLOUT, limit_seconds)
    return bool(select.select([], [descriptor], [], limit_seconds)[1])


def is_broken(descriptor: int) -> bool:
    """Whether it is known, without writing, that the reader has left."""
    return hasattr(select, "poll") and _polled(descriptor, select.POLLERR, 0)


def _polled(descriptor: int, events: int, limit_seconds: float) -> bool:
    poller = select.poll()
    poller.register(descriptor, events)
    return bool(poller.poll(limit_seconds * 1000))


def take_stdin() -> int:
    """Move it to another descriptor. On Windows, a library that is being loaded may wait for a thread that reads it."""
    moved = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return moved


def allow_escape_codes() -> None:
    if WINDOWS:
        import colorama

        colorama.just_fix_windows_console()


def is_paused(terminal: TextIO) -> bool:
    """As by Ctrl-S. Windows does not tell."""
    return not (WINDOWS or select.select([], [terminal], [], 0)[1])


def cause_of(error: OSError) -> str | None:
    """Without what Python has added to the system's words."""
    return os.strerror(error.errno) if error.errno and 0 < error.errno < _FIRST_WINSOCK_ERROR else error.strerror
