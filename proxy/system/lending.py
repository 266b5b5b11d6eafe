"""Writing to a pipe without a copy: Linux's `vmsplice` lends it our own pages, which the reader copies from.

Nothing tells when a page has been read, for a reader such as `pv` may lend it on. But bytes move in order, and what
lies downstream holds only so many. So a buffer is kept alive until more than that has been written after it.
"""

import ctypes
import errno
import os
import stat
from collections import deque

import numpy as np

from proxy.system import LINUX
from proxy.system.descriptors import Buffers, write

KEPT_BYTES = 16 << 20  # several pipes of 1 MiB, and the largest buffers that TCP gives itself at both ends
LEAST_BYTES = 1 << 19  # less is soon copied, and would keep too many frames alive
_SPLICE_F_NONBLOCK = 2


class Lender:
    """For one non-blocking descriptor, and buffers that never change. What it last lent is never freed."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lends = LINUX and stat.S_ISFIFO(os.fstat(descriptor).st_mode)
        self._lent: deque[tuple[Buffers, int]] = deque()  # each with how many of its bytes were taken
        self._lent_bytes = 0
        self._is_midway = False  # through buffers that are being lent
        if self._lends:
            self._vmsplice = ctypes.CDLL(None, use_errno=True).vmsplice
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._lent))  # the pipe may outlive the program

    def write(self, buffers: Buffers) -> int:
        """As `descriptors.write`."""
        size = sum(map(len, buffers))
        if not (self._lends and (size >= LEAST_BYTES or self._is_midway)):
            return write(self._descriptor, buffers)
        spans = [part for each in buffers for part in (np.frombuffer(each, np.uint8).ctypes.data, len(each))]
        vectors, count = (ctypes.c_size_t * len(spans))(*spans), ctypes.c_size_t(len(buffers))
        taken: int = self._vmsplice(self._descriptor, vectors, count, _SPLICE_F_NONBLOCK)
        if taken < 0:
            if ctypes.get_errno() == errno.EAGAIN:
                raise BlockingIOError
            self._lends = False  # some sandboxes forbid it; any other cause shows again
            return write(self._descriptor, buffers)
        self._is_midway = taken < size
        self._keep(buffers, taken)
        return taken

    def _keep(self, buffers: Buffers, taken: int) -> None:
        self._lent.append((buffers, taken))
        self._lent_bytes += taken
        while self._lent_bytes - self._lent[0][1] >= KEPT_BYTES:
            self._lent_bytes -= self._lent.popleft()[1]
