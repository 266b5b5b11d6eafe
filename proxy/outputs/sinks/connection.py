"""One player's TCP connection."""

import contextlib
import socket

from proxy.outputs.formats.muxer import Muxer
from proxy.outputs.formats.planes import Chunk
from proxy.outputs.sinks.base import StreamSink
from proxy.system.descriptors import send

_SILENCE_MS = 60_000  # a live player that takes nothing for this long has vanished, and gives up its place


class ConnectionSink(StreamSink):
    nonblocking = True

    def __init__(self, muxer: Muxer, connection: socket.socket, live: bool) -> None:
        super().__init__(muxer)
        self._connection, self._descriptor = connection, connection.fileno()
        connection.setblocking(False)
        with contextlib.suppress(OSError):  # it has gone already, which the first write will find
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if live and hasattr(socket, "TCP_USER_TIMEOUT"):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _SILENCE_MS)

    def _write(self, descriptor: int, chunks: list[Chunk]) -> int:
        return send(self._connection, chunks)

    def hung_up(self) -> bool:
        """Whether the player has closed its side. Some do that at once, and go on reading."""
        try:
            return not self._connection.recv(4096)
        except BlockingIOError:
            return False
        except OSError:
            return True

    def close(self) -> None:
        self.hung_up()  # closing over unread bytes would reset the connection, and cut off the last frames
        self._connection.close()
