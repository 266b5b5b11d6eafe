"""UDP sockets: their buffers, and reading and writing many datagrams."""

import select
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from proxy.system import LINUX

BUFFER_SETTING = "net.core.rmem_max" if LINUX else "kern.ipc.maxsockbuf"  # Windows grants any size
# Linux's numbers, which the socket module lacks.
_SO_RCVBUFFORCE, _SO_MEMINFO, _UDP_SEGMENT = 33, 55, 103
_MEMINFO = struct.Struct("32xI")  # the ninth field is the count of drops
_MAX_DATAGRAM_BYTES = 65535


def enlarge_buffer(sock: socket.socket, wanted_bytes: int) -> int:
    """The size that was granted."""
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE) if LINUX else (socket.SO_RCVBUF,):
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, wanted_bytes)
        if (size := sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) >= wanted_bytes:
            break
    return size


def kernel_drops(sock: socket.socket) -> int:
    """How many datagrams found the socket's buffer full. 0 where the system does not tell."""
    if LINUX:
        with suppress(OSError, struct.error):
            return _MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[0]
    return 0


def waiting(sock: socket.socket, limit: int) -> Iterator[tuple[bytes, Any]]:
    """The datagrams that a blocking socket holds now."""
    flags = getattr(socket, "MSG_DONTWAIT", 0)
    for _ in range(limit):
        if not (flags or select.select([sock], [], [], 0)[0]):
            return
        try:
            yield sock.recvfrom(_MAX_DATAGRAM_BYTES, flags)
        except BlockingIOError:
            return
        except ConnectionResetError:  # Windows says here that something sent earlier found no listener
            continue


def send_segments(sock: socket.socket, data: memoryview, segment_bytes: int, address: Any) -> bool:
    """Have the kernel cut one buffer into datagrams. False if it would not."""
    if LINUX:
        with suppress(OSError):
            sock.sendmsg([data], [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", segment_bytes))], 0, address)
            return True
    return False
