"""A lossy link between any UDP sender and receiver. The receiver's answers go back to the sender unharmed."""

import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from ipaddress import ip_address
from typing import Any

from proxy.errors import UsageError
from proxy.inputs.datagram import Datagram
from proxy.inputs.sockets import is_local
from proxy.loss.address import Target
from proxy.loss.link import Link

_MAX_DATAGRAM_BYTES = 65535
_BATCH = 64  # datagrams read in a row before those that are due get their turn
_LAST_BATCH = 1 << 14  # more than a socket's buffer holds
_STOP_CHECK_S = 0.1


class Relay:
    def __init__(self, listener: socket.socket, target: Target, link: Link) -> None:
        _refuse_loop(listener, target)
        self._listener, self._target, self._link = listener, target, link
        self._sender: Any = None  # where the last datagram came from

    def run(self, stopped: Callable[[], bool]) -> None:
        """When `stopped` turns true, what has been received by then is passed on at once."""
        with closing(self._link):
            while not stopped():
                due = self._link.deadline
                wait_s = _STOP_CHECK_S if due is None else min(_STOP_CHECK_S, max(0, due - time.monotonic()))
                readable, _, _ = select.select([self._listener, self._target.socket], [], [], wait_s)
                if self._listener in readable:
                    self._take(_BATCH)
                if self._target.socket in readable:
                    self._answer()
                self._pass_on(self._link.poll(time.monotonic()))
            self._take(_LAST_BATCH)
            self._pass_on(self._link.flush())

    def _take(self, limit: int) -> None:
        for data, source in _waiting(self._listener, limit):
            self._sender = source
            self._link.push(Datagram(time.monotonic(), data))

    def _pass_on(self, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            self._target.send(datagram.data)

    def _answer(self) -> None:
        for data, source in _waiting(self._target.socket, _BATCH):
            if self._sender and source[:2] == self._target.address[:2]:
                with suppress(OSError):  # The way back is a courtesy, and must not stop the stream.
                    self._listener.sendto(data, self._sender)


def _waiting(sock: socket.socket, limit: int) -> Iterator[tuple[bytes, Any]]:
    with suppress(BlockingIOError):
        for _ in range(limit):
            yield sock.recvfrom(_MAX_DATAGRAM_BYTES, socket.MSG_DONTWAIT)


def _refuse_loop(listener: socket.socket, target: Target) -> None:
    (own_host, own_port), (host, port) = listener.getsockname()[:2], target.address[:2]
    wildcard = ip_address(own_host).is_unspecified or ip_address(host).is_unspecified
    if port == own_port and (host == own_host or (wildcard and is_local(host))):
        raise UsageError(f"the relay would send to itself at {target.endpoint}; listen on another port")
