"""TCP connections whose sockets a library keeps to itself."""

import os
import socket
import stat
from contextlib import suppress

from proxy.system import LINUX


def limit_stalls(port: int, seconds: float) -> None:
    """On Linux, have the kernel end each of this process's connections to that port whose data is not taken in time."""
    for descriptor in map(int, os.listdir("/proc/self/fd") if LINUX else ()):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.socket(fileno=os.dup(descriptor)) as found:
                    if found.family != socket.AF_UNIX and found.getpeername()[1] == port:
                        found.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(seconds * 1000))
