"""Listening on UDP ports."""

import asyncio
import logging
import socket
from contextlib import suppress
from math import inf
from time import monotonic

import asyncio_dgram

from proxy.errors import MendcastError, UsageError
from proxy.inputs.base import InputSettings, LiveInput
from proxy.inputs.datagram import Datagram
from proxy.inputs.sockets import bind_socket, is_multicast
from proxy.system.datagrams import kernel_drops
from proxy.transport.rtp.fec import PORT_OFFSETS
from proxy.transport.settings import Address, Lane, MediaDescription
from proxy.transport.source import AddressFilter, format_address

log = logging.getLogger(__name__)

_SEND_SECONDS = 0.05
_MAX_PEERS = 64


class Port:
    """Moves one socket's datagrams into an input's queue, as asyncio-dgram's own queue has no bound."""

    def __init__(self, sock: socket.socket, stream: asyncio_dgram.aio.DatagramServer, lane: Lane, sink: LiveInput):
        self.address: Address = sock.getsockname()[:2]
        self.family = sock.family
        self.heard_at = 0.0
        self.link = 0
        self.only_from: str | None = None
        self.last_peer: Address | None = None
        self._peers: dict[Address, float] = {}  # who has sent to it and when, the latest last
        self._socket = sock
        self._stream = stream
        self._lane = lane
        self._sink = sink
        self._drops = 0
        self._task = asyncio.create_task(self._pump())

    @classmethod
    async def open(cls, sock: socket.socket, lane: Lane, sink: LiveInput) -> "Port":
        return cls(sock, await asyncio_dgram.from_socket(sock), lane, sink)

    def report_drops(self) -> None:
        drops = kernel_drops(self._socket)
        if drops > self._drops:
            self._sink.drop("kernel", drops - self._drops)
        self._drops = drops

    def has_heard(self, peer: Address) -> bool:
        return self._spelt(peer) in self._peers

    def last_heard(self, peer: Address) -> float:
        return self._peers.get(self._spelt(peer), -inf)

    async def send(self, data: bytes, peer: Address) -> None:
        with suppress(OSError, ValueError, asyncio_dgram.TransportClosed):
            async with asyncio.timeout(_SEND_SECONDS):
                await self._stream.send(data, self._spelt(peer))

    async def close(self) -> None:
        self._task.cancel()
        self._stream.close()
        await asyncio.wait([self._task])

    def _spelt(self, peer: Address) -> Address:
        """As this socket names it."""
        host, port = peer
        return (f"::ffff:{host}", port) if self.family == socket.AF_INET6 and ":" not in host else peer

    async def _pump(self) -> None:
        receive, put, address, lane = self._stream.recv, self._sink.put, self.address, self._lane
        while True:
            try:
                data, source = await receive()
            except OSError:  # an ICMP error, in answer to RTCP
                continue
            except asyncio_dgram.TransportClosed:
                self._sink.fail(MendcastError(f"the socket on {format_address(address)} was closed by the system"))
                return
            if self.only_from in (None, source[0]):
                self.heard_at, peer = monotonic(), source[:2]
                if peer != self.last_peer:
                    self._note_peer(peer)
                self._peers[peer] = self.heard_at
                put(Datagram(self.heard_at, data, peer, address, lane, link=self.link))

    def _note_peer(self, peer: Address) -> None:
        self._peers.pop(peer, None)
        self.last_peer, self._peers[peer] = peer, self.heard_at
        if len(self._peers) > _MAX_PEERS:
            del self._peers[next(iter(self._peers))]


class UdpInput(LiveInput):
    def __init__(self, scheme: str, listen: MediaDescription, settings: InputSettings, announce: bool = False) -> None:
        """Listens on the description's host and port; with `announce`, the receiver is given the rest of it."""
        super().__init__()
        self.address: Address = listen.host or "0.0.0.0", listen.port
        self.name = f"{scheme}://{format_address(self.address)}"
        self.is_rist = scheme == "rist"
        self._scheme = scheme
        self._settings = settings
        self._asks = settings.nack or listen.offers_nack
        self._link = 0
        only = AddressFilter(settings.source, "--source").host if settings.source else None
        self._senders = (only,) if only else listen.senders
        self._rtcp_to = _full_address(settings.rtcp_to) if settings.rtcp_to else None
        self._ports: list[Port] = []
        self._rtcp: Port | None = None
        if settings.interface and not is_multicast(self.address[0]):
            raise UsageError("--interface is for multicast; to listen on one interface, give its address in the input")
        self._audio_port = listen.audio.port if listen.audio and listen.audio.port != listen.port else 0
        if self.is_rist and (not listen.port or listen.port % 2):
            raise UsageError(f"{self.name}: RIST needs an even port, and takes the next for RTCP; choose one like 5004")
        if announce:
            self.announce(listen)

    def become_link(self, number: int, ready: asyncio.Event) -> None:
        """Before the start: number the datagrams, and wake a reader of several inputs."""
        if self._ready.is_set():
            ready.set()
        self._link, self._ready = number, ready

    def heard_at(self, peer: Address | None) -> float:
        return max((port.last_heard(peer) for port in self._ports if peer), default=-inf)

    async def start(self) -> None:
        media = await self._open(0, Lane.MEDIA)
        self.address = self.address[0], media.address[1]
        self.name = f"{self._scheme}://{format_address(self.address)}"
        if self._settings.rtcp or self._rtcp_to or self.is_rist:
            self._rtcp = await self._open(1, Lane.RTCP)
        elif self._asks:
            self._rtcp = media
            with suppress(MendcastError):
                self._rtcp = await self._open(1, Lane.RTCP)
        for offset in PORT_OFFSETS if self._settings.fec else ():
            await self._open(offset, Lane.FEC)
        if self.wants_audio and self._audio_port:
            try:
                await self._open(self._audio_port - self.address[1], Lane.AUDIO)
            except MendcastError as error:  # as when another program plays it
                log.warning("the video goes without its audio: %s", error)

    async def close(self) -> None:
        while self._ports:
            await self._ports.pop().close()

    async def send_rtcp(self, data: bytes, peer: Address | None) -> None:
        """From the socket that heard the peer: a NAT, a firewall or a connected socket lets nothing else back."""
        peer = self._rtcp_to or peer
        if self._rtcp and peer:
            heard = (port for port in (self._rtcp, *self._ports) if port.has_heard(peer))
            await next(heard, self._rtcp).send(data, peer)

    def collect_drops(self) -> None:
        if self._ports:
            self._ports[0].report_drops()

    async def _open(self, offset: int, lane: Lane) -> Port:
        host, port = self.address
        if port + offset > 0xFFFF:
            raise UsageError(f"{lane.name} needs the port {offset} above {port}; choose a lower one")
        sock = bind_socket(host, port + offset, self._settings.interface, self._senders)
        self._ports.append(await Port.open(sock, lane, self))
        self._ports[-1].link = self._link
        return self._ports[-1]


def _full_address(text: str) -> Address:
    address = AddressFilter(text, "--rtcp-to")
    if address.host is None or not address.port:
        raise UsageError(f"--rtcp-to takes an IP address and a port, such as 192.0.2.7:5005, not {text!r}")
    return address.host, address.port
