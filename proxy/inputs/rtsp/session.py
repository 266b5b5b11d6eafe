"""One RTSP session, from DESCRIBE to TEARDOWN.

Whatever addresses the server's answers name, packets go only to the host at the other end of the connection.
"""

import asyncio
import logging
import socket
from contextlib import suppress
from dataclasses import replace
from time import monotonic

from proxy.errors import MendcastError, UsageError
from proxy.inputs.base import LiveInput
from proxy.inputs.datagram import Datagram
from proxy.inputs.rtsp.connection import UNAUTHORIZED, Connection
from proxy.inputs.rtsp.messages import Interleaved, Message, ProtocolError, leading_number, number_pair, parameters
from proxy.inputs.rtsp.url import Url, base_url, control_url, parse_url, track_urls
from proxy.inputs.sdp import parse_sdp
from proxy.inputs.sockets import bind_socket
from proxy.inputs.udp import Port
from proxy.transport.audio.payloads import PAYLOADS
from proxy.transport.rtp.packet import HEADER, VERSION_2
from proxy.transport.settings import Lane

log = logging.getLogger(__name__)

FIRST_PACKET_SECONDS = 3.0  # over UDP; a firewall shows as this much silence
SILENCE_SECONDS = 10.0
_DEFAULT_TIMEOUT_SECONDS = 60  # 12.37
_FORBIDDEN, _NOT_FOUND, _UNSUPPORTED_TRANSPORT = 403, 404, 461
_WRONG_URL = (400, _NOT_FOUND, 451, 454, 459)  # what servers answer to SETUP for a track that they do not know
_REDIRECTS = (301, 302, 303, 307)
_MAX_REDIRECTS = 3
_PORT_PAIR_TRIES = 64
_Pair = tuple[int, int]  # of ports or channels: RTP's, then RTCP's


class TransportFailed(ProtocolError):
    """The server would not send over this transport, UDP or TCP, or nothing of it arrived."""


class Session:
    def __init__(self, url: Url, over_tcp: bool, sink: LiveInput) -> None:
        self._url = url
        self._over_tcp = over_tcp
        self._sink = sink
        self._connection: Connection | None = None
        self._ports: list[Port] = []  # RTP, then RTCP
        self._transport = "TCP" if over_tcp else "UDP"
        self._server_ports: tuple[int, int] | None = None
        self._channels = 0, 1
        self._audio_ports: list[Port] = []
        self._audio_channels: tuple[int, ...] = ()
        self._heard_at = 0.0
        self._aggregate = url.target
        self._keep_alive_method = "OPTIONS"
        self._keep_alive_seconds = _DEFAULT_TIMEOUT_SECONDS / 2

    @property
    def heard_at(self) -> float:
        """When the last RTP packet came; 0 before the first."""
        return self._ports[0].heard_at if self._ports else self._heard_at

    async def play(self) -> None:
        """Raises MendcastError for what no retry will cure, else ProtocolError or OSError."""
        connection, answer = await self._describe()
        description = parse_sdp(answer.body, f"the answer of {self._url}")
        base = base_url(self._url, answer.header("content-base") or answer.header("content-location"))
        self._aggregate = control_url(base, description.session_control)
        await self._set_up(connection, track_urls(self._url, base, description.session_control, description.control))
        if self._sink.wants_audio and description.audio and description.audio.codec in PAYLOADS:
            targets = track_urls(self._url, base, description.session_control, description.audio.control)
            if not await self._set_up_audio(connection, targets):
                description = replace(description, audio=None)
        self._sink.announce(description)
        self._check("PLAY", await connection.request("PLAY", self._aggregate, {"Range": "npt=0.000-"}))

    async def watch(self) -> None:
        """Keep the session alive. Ends only by raising."""
        assert self._connection is not None
        keep_alive = asyncio.create_task(self._keep_alive(self._connection))
        try:
            await self._wait_for_silence(self._connection)
        finally:
            keep_alive.cancel()

    async def send_rtcp(self, data: bytes) -> None:
        if self._connection and self._over_tcp:
            self._connection.send_packet(self._channels[1], data)
        elif self._connection and len(self._ports) == 2:
            media, control = self._ports
            if control.last_peer:
                await control.send(data, control.last_peer)
            elif self._server_ports:
                await control.send(data, (self._connection.peer[0], self._server_ports[1]))
            elif media.last_peer and media.last_peer[1] < 0xFFFF:
                await control.send(data, (media.last_peer[0], media.last_peer[1] + 1))

    def collect_drops(self) -> None:
        if self._ports:
            self._ports[0].report_drops()

    async def close(self) -> None:
        if self._connection:
            if self._connection.session:
                self._connection.send("TEARDOWN", self._aggregate)
            self._connection.close()
        ports, self._heard_at = self._ports + self._audio_ports, self.heard_at
        self._ports, self._audio_ports = [], []
        await asyncio.gather(*(port.close() for port in ports))

    async def _describe(self) -> tuple[Connection, Message]:
        for _ in range(_MAX_REDIRECTS + 1):
            self._connection = connection = await Connection.open(self._url, self._take_packet)
            answer = await connection.request("OPTIONS", self._url.target)
            if "GET_PARAMETER" in answer.header("public").upper():
                self._keep_alive_method = "GET_PARAMETER"
            if answer.status not in (UNAUTHORIZED, *_REDIRECTS) or not answer.header("location"):
                answer = await connection.request("DESCRIBE", self._url.target, {"Accept": "application/sdp"})
            if answer.status not in _REDIRECTS:
                return connection, self._check("DESCRIBE", answer)
            connection.close()
            self._url = self._redirected(answer.header("location"))
        raise ProtocolError(f"the server redirects more than {_MAX_REDIRECTS} times")

    def _redirected(self, location: str) -> Url:
        """The login follows only within the same host and scheme."""
        try:
            url = parse_url(location)
        except UsageError:
            raise ProtocolError("the server redirects to an invalid URL") from None
        if url.user is None and (url.scheme, url.host) == (self._url.scheme, self._url.host):
            return replace(url, user=self._url.user, password=self._url.password)
        return url

    async def _set_up(self, connection: Connection, targets: list[str]) -> None:
        answer = await self._ask_for_track(connection, targets, self._channels, self._ports, (Lane.MEDIA, Lane.RTCP))
        if answer.status == _UNSUPPORTED_TRANSPORT:
            raise TransportFailed(f"the server refuses {self._transport}")
        self._check("SETUP", answer)
        connection.session = answer.header("session").partition(";")[0].strip()
        timeout = leading_number(parameters(answer.header("session")).get("timeout", "")) or _DEFAULT_TIMEOUT_SECONDS
        self._keep_alive_seconds = min(timeout, _DEFAULT_TIMEOUT_SECONDS) / 2
        granted = parameters(answer.header("transport"))
        self._channels = number_pair(granted.get("interleaved", ""), 0xFF) or self._channels
        self._server_ports = await _open_nat(connection, self._ports, granted)

    async def _set_up_audio(self, connection: Connection, targets: list[str]) -> bool:
        """The video goes on without audio that the server refuses."""
        channels = (2, 3) if {2, 3}.isdisjoint(self._channels) else (0, 1)
        answer = await self._ask_for_track(connection, targets, channels, self._audio_ports, (Lane.AUDIO, Lane.AUDIO))
        if answer.status != 200:
            log.warning("%s refuses to send its audio (status %d), so the video goes without", self._url, answer.status)
            return False
        granted = parameters(answer.header("transport"))
        self._audio_channels = number_pair(granted.get("interleaved", ""), 0xFF) or channels
        await _open_nat(connection, self._audio_ports, granted)
        return True

    async def _ask_for_track(
        self, connection: Connection, targets: list[str], channels: _Pair, ports: list[Port], lanes: tuple[Lane, Lane]
    ) -> Message:
        """Over UDP, the `ports` for it are added to the list."""
        transport = "RTP/AVP/TCP;unicast;interleaved={}-{}".format(*channels)
        if not self._over_tcp:
            for sock, lane in zip(_bind_pair(connection.local[0]), lanes, strict=True):
                ports.append(await Port.open(sock, lane, self._sink))
                ports[-1].only_from = connection.peer[0]
            transport = "RTP/AVP;unicast;client_port={}-{}".format(*(port.address[1] for port in ports))
        for target in targets:
            answer = await connection.request("SETUP", target, {"Transport": transport})
            if answer.status not in _WRONG_URL:
                break
        return answer

    def _check(self, method: str, answer: Message) -> Message:
        if answer.status == UNAUTHORIZED and self._url.user is None:
            raise MendcastError(f"{self._url} needs a login; write the URL as rtsp://USER:PASSWORD@HOST/PATH")
        if answer.status in (UNAUTHORIZED, _FORBIDDEN):
            raise MendcastError(f"{self._url} refuses access (status {answer.status}); check the user and password")
        if answer.status == _NOT_FOUND:
            raise ProtocolError("there is no stream at the URL's path")
        if answer.status != 200:
            raise ProtocolError(f"the server answers {method} with status {answer.status}")
        return answer

    def _take_packet(self, packet: Interleaved) -> None:
        assert self._connection is not None
        if packet.channel == self._channels[0]:
            self._heard_at = monotonic()
            self._sink.put(Datagram(self._heard_at, packet.data, self._connection.peer))
        elif packet.channel == self._channels[1]:
            self._sink.put(Datagram(monotonic(), packet.data, self._connection.peer, lane=Lane.RTCP))
        elif packet.channel in self._audio_channels:
            self._sink.put(Datagram(monotonic(), packet.data, self._connection.peer, lane=Lane.AUDIO))

    async def _keep_alive(self, connection: Connection) -> None:
        """Only silence ends a session: some cameras play on, and answer nothing."""
        while not connection.closed.is_set():
            await asyncio.sleep(self._keep_alive_seconds)
            with suppress(OSError, ProtocolError):
                if (await connection.request(self._keep_alive_method, self._aggregate)).status != 200:
                    self._keep_alive_method = "OPTIONS"

    async def _wait_for_silence(self, connection: Connection) -> None:
        began = monotonic()
        while True:
            awaits_udp = not self._over_tcp and not self.heard_at
            left = max(began, self.heard_at) + (FIRST_PACKET_SECONDS if awaits_udp else SILENCE_SECONDS) - monotonic()
            if left <= 0 and self.heard_at:
                raise ProtocolError("the video has stopped")
            if left <= 0:
                raise TransportFailed(f"no video arrives over {self._transport}")
            with suppress(TimeoutError):
                await asyncio.wait_for(connection.closed.wait(), max(left, 0.01))
                raise connection.error


async def _open_nat(connection: Connection, own: list[Port], granted: dict[str, str]) -> _Pair | None:
    """Send an empty packet to the server's ports, if it has named them, and return them."""
    ports = number_pair(granted.get("server_port", ""), 0xFFFF)
    if not (own and ports and all(ports)):
        return None
    await own[0].send(HEADER.pack(VERSION_2, 0, 0, 0, 0), (connection.peer[0], ports[0]))
    return ports


def _bind_pair(host: str) -> tuple[socket.socket, socket.socket]:
    """An even port and the one after it (RFC 3550, 11)."""
    for _ in range(_PORT_PAIR_TRIES):
        first = bind_socket(host, 0)
        port = first.getsockname()[1]
        with suppress(MendcastError):
            second = bind_socket(host, port ^ 1)
            return (second, first) if port & 1 else (first, second)
        first.close()
    raise ProtocolError("no two neighbouring UDP ports are free")
