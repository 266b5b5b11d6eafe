"""Tunes the C allocator for a process that is ours."""

import ctypes
import mmap
import platform
from types import SimpleNamespace

import numpy as np

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # <malloc.h>
_KEPT_BYTES = 96 << 20
_LARGEST_BLOCK_BYTES = 30 << 20  # glibc allows 32 MiB
_HEADROOM_BYTES, _HEADROOM_STEP_BYTES = 12 << 20, 1 << 19

_headroom = SimpleNamespace(is_kept=False, size_bytes=0)


def keep_freed_memory() -> None:
    """glibc returns each picture-sized array to the system, and every page of the next one is a fault."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)  # a stream moves between threads, and each would keep as much
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK_BYTES)
        _headroom.is_kept = True


def keep_headroom() -> None:
    """Use a pause to have free memory paged in, a little more each time, so that a repair meets no page faults.

    In a virtual machine, those of one picture's arrays can take longer than the repair.
    """
    if _headroom.is_kept:
        _headroom.size_bytes = min(_headroom.size_bytes + _HEADROOM_STEP_BYTES, _HEADROOM_BYTES)
        np.empty(_headroom.size_bytes, np.uint8)[:: mmap.PAGESIZE] = 0
