"""Tunes the C allocator for a process that is ours."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # <malloc.h>
_KEPT_BYTES = 96 << 20
_LARGEST_BLOCK_BYTES = 30 << 20  # glibc allows 32 MiB


def keep_freed_memory() -> None:
    """glibc returns each picture-sized array to the system, and every page of the next one is a fault."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)  # a stream moves between threads, and each would keep as much
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK_BYTES)
