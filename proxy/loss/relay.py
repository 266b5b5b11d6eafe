"""Stands between any UDP sender and its receivers: as a lossy link, or to resend on the sender's behalf."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import Any

from proxy.errors import UsageError
from proxy.inputs.datagram import Datagram
from proxy.inputs.sockets import is_local
from proxy.loss.address import Target
from proxy.loss.link import Link
from proxy.loss.outlet import BATCH, STOP_CHECK_S, Outlet, wait_for
from proxy.loss.ts_wrapper import TsWrapper
from proxy.system.datagrams import waiting

_LAST_BATCH = 1 << 14  # more than a socket's buffer holds


class Relay:
    def __init__(
        self, listener: socket.socket, target: Target, link: Link, return_link: Link | None = None, resend: bool = False
    ) -> None:
        self.outlets: list[Outlet] = []
        self._listener = listener
        self._wrapper = TsWrapper() if resend else None
        self._sender: Any = None  # where the last datagram came from
        self.add(target, link, return_link)

    def add(self, target: Target, link: Link, return_link: Link | None = None) -> None:
        """Send the same datagrams there too."""
        _refuse_loop(self._listener, target)
        self.outlets.append(Outlet(target, link, return_link, resend=self._wrapper is not None))

    def run(self, stopped: Callable[[], bool]) -> None:
        """When `stopped` turns true, what has been received by then is passed on at once."""
        with ExitStack() as stack:
            for outlet in self.outlets:
                stack.callback(outlet.close)
            while not stopped():
                if wait_for(self.outlets, STOP_CHECK_S, self._listener):
                    self._take(BATCH)
                for outlet in self.outlets:
                    for data in outlet.poll(time.monotonic()):
                        self._pass_back(data)
            self._take(_LAST_BATCH)
            for outlet in self.outlets:
                outlet.flush()

    def _take(self, limit: int) -> None:
        for data, source in waiting(self._listener, limit):
            now, self._sender = time.monotonic(), source
            for part in self._wrapper.wrap(data, now) if self._wrapper else (data,):
                for outlet in self.outlets:
                    outlet.push(Datagram(now, part))

    def _pass_back(self, data: bytes) -> None:
        if self._sender:
            with suppress(OSError):  # The way back is a courtesy, and must not stop the stream.
                self._listener.sendto(data, self._sender)


def _refuse_loop(listener: socket.socket, target: Target) -> None:
    (own_host, own_port), (host, port) = listener.getsockname()[:2], target.address[:2]
    wildcard = ip_address(own_host).is_unspecified or ip_address(host).is_unspecified
    if port == own_port and (host == own_host or (wildcard and is_local(host))):
        raise UsageError(f"the relay would send to itself at {target.endpoint}; listen on another port")
