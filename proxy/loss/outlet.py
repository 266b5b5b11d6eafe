"""The way to one receiver and back: a socket, a simulated link in each direction, and answers to its NACKs."""

import logging
import select
import socket
import time
from collections.abc import Callable, Sequence
from functools import cached_property

from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.inputs.sockets import is_multicast
from proxy.loss.address import Target
from proxy.loss.link import Link
from proxy.loss.model import LossModel
from proxy.loss.resender import KEPT_S, Resender
from proxy.system.datagrams import waiting
from proxy.transport.retransmission.nack import split_nacks
from proxy.transport.rtp.packet import is_rtcp

log = logging.getLogger(__name__)

BATCH = 64  # datagrams read in a row before those that are due get their turn
STOP_CHECK_S = 0.1


class Outlet:
    def __init__(self, target: Target, link: Link, return_link: Link | None = None, resend: bool = False) -> None:
        self.target = target
        self._link = link
        self._return_link = return_link or Link(LossModel())
        self._links = [link, self._return_link]
        self._resender = Resender() if resend else None
        self._is_group = is_multicast(target.address[0])
        self._has_sent = False
        self._unsent = 0

    @property
    def deadline(self) -> float | None:
        """When `poll` next has something to send."""
        return min((due for link in self._links if (due := link.deadline) is not None), default=None)

    def push(self, datagram: Datagram) -> None:
        if self._resender:
            self._resender.keep(datagram.data, datagram.time)
        self._link.push(datagram)

    def listen(self) -> None:
        """Read what the receiver has sent: from its port, or from its RTCP port, which is one above."""
        host, port = self.target.address[:2]
        for data, source in waiting(self.target.socket, BATCH):
            is_feedback = is_rtcp(data) and (self._is_group or source[:2] == (host, port + 1))
            if is_feedback or source[:2] == (host, port):
                self._return_link.push(Datagram(time.monotonic(), data))

    def poll(self, now: float) -> list[bytes]:
        """Send what is due. Returns what has come back, without the NACKs that were answered here."""
        returned = [rest for datagram in self._return_link.poll(now) if (rest := self._answer(datagram))]
        for link in self._links:
            if link is not self._return_link:
                self._send(link.poll(now))
        return returned

    def serve(self, seconds: float) -> None:
        """For a sender with nothing else to listen to: wait for at most so long, and do what is due."""
        wait_for([self], seconds)
        self.poll(time.monotonic())

    def linger(self, stopped: Callable[[], bool]) -> None:
        """Stay until the link is empty and, if the receiver talks back, the last packet is too old to be asked for."""
        end = time.monotonic() + KEPT_S
        while not stopped() and (self._link.deadline or self._return_link.offered and time.monotonic() < end):
            self.serve(STOP_CHECK_S)

    def flush(self) -> None:
        self._send(self._link.flush())

    def close(self) -> None:
        for link in self._links:
            link.close()

    def summary(self) -> str:
        parts = [f"to {self.target.endpoint}: {self._link.summary()}"]
        if self._unsent:
            parts.append(f"could not send {self._unsent}")
        if self._return_link.dropped:
            parts.append(f"on the way back, {self._return_link.summary()}")
        if self._resender and self._resender.requests.total():
            parts.append(self._resender.summary())
        return "; ".join(parts)

    @cached_property
    def _resend_link(self) -> Link:
        """Apart from the first copies, so that a seed or a trace drops the same of those whoever listens."""
        self._links.append(self._link.twin("resends"))
        return self._links[-1]

    def _answer(self, returned: Datagram) -> bytes:
        if self._resender is None or not is_rtcp(returned.data):
            return returned.data
        wanted, rest = split_nacks(returned.data)
        for data in self._resender.answer(wanted, returned.time):
            self._resend_link.push(Datagram(returned.time, data))
        return rest

    def _send(self, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            try:
                self.target.send(datagram.data)
                self._has_sent = True
            except MendcastError as error:
                if not self._has_sent:
                    raise
                if not self._unsent:  # a modem that has lost its network takes the route with it, for a while
                    log.warning("%s; going on", error)
                self._unsent += 1


def wait_for(outlets: Sequence[Outlet], seconds: float, *others: socket.socket) -> bool:
    """Wait until an outlet has work, and let it listen. True if one of the `others` can be read."""
    now = time.monotonic()
    seconds = min([seconds, *(due - now for outlet in outlets if (due := outlet.deadline) is not None)])
    readable, _, _ = select.select([*others, *(outlet.target.socket for outlet in outlets)], [], [], max(0, seconds))
    for outlet in outlets:
        if outlet.target.socket in readable:
            outlet.listen()
    return any(other in readable for other in others)
