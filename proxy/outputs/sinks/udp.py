"""Encoded video in datagrams to one address: a transport stream, or RTP."""

import contextlib
import ipaddress
import logging
import socket
import time
from collections import deque
from typing import Any

from proxy.errors import MendcastError
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.muxer import ContainerMuxer
from proxy.outputs.encoded.sdp import describe
from proxy.outputs.sinks.base import Sink, Unreachable
from proxy.outputs.spec import OutputSpec
from proxy.system.multicast import find_interface, send_by

log = logging.getLogger(__name__)

_TS_DATAGRAM_BYTES = 7 * 188
_RTP_DATAGRAM_BYTES = 1400  # leaves room for a tunnel's headers, and fits the radio frames of ground stations
_RTCP_TYPES = range(200, 205)
_LONGEST_PAUSE_SECONDS = 1.0  # between two frames of a file
# A transport stream leaves a little faster than its mean rate, and a key frame within the lead that the PCR gives it.
_HEADROOM, _LONGEST_SPREAD_SECONDS, _MEAN_SECONDS = 1.4, 0.12, 2.0
# RTP is for the least delay. Only what might overflow a receiver's default socket buffer is held back.
_RTP_BURST_BYTES, _RTP_BYTES_PER_SECOND = 64_000, 25e6
_SHORTEST_SLEEP_SECONDS = 0.001


class Destination:
    """A socket that is not connected, since the receiver may come and go."""

    def __init__(self, spec: OutputSpec) -> None:
        try:
            family, _, _, _, address = socket.getaddrinfo(spec.host, spec.port, type=socket.SOCK_DGRAM)[0]
            self.address: tuple[Any, ...] = address
            self.host = str(self.address[0])
            with _open(family, self.host, spec) as probe:
                probe.connect(self.address)  # sends nothing, but finds the route
                self.origin: str = probe.getsockname()[0]
            self.socket = _open(family, self.host, spec)
        except OSError as error:
            remedy = "check the address" + " and the interface" * bool(spec.interface)
            raise MendcastError(f"cannot send to {spec.text}: {error.strerror or error}; {remedy}") from None
        self._spec = spec

    def publish(self, description: str) -> None:
        """Give receivers their SDP."""
        if self._spec.path:
            self._spec.path.write_bytes(description.encode())
        else:
            log.info("receivers of %s need this SDP:\n%s", self._spec.text, description.replace("\r", "").strip())


def _open(family: int, host: str, spec: OutputSpec) -> socket.socket:
    interface = find_interface(spec.interface, family)
    sender = socket.socket(family, socket.SOCK_DGRAM)
    sender.settimeout(0.5)
    if ipaddress.ip_address(host).is_multicast:
        send_by(sender, interface, spec.ttl)
    return sender


class PlayClock:
    """Slows a file down to its own speed, where no reader does."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._previous: tuple[float, float] | None = None  # the last frame's timestamp, and when it was due

    def due(self, timestamp: float) -> float:
        now = due = time.monotonic()
        if not self._live and self._previous:
            due = self._previous[1] + min(timestamp - self._previous[0], _LONGEST_PAUSE_SECONDS)
            due = due if due > now - _LONGEST_PAUSE_SECONDS else now  # a short delay is made up for
        self._previous = timestamp, due
        return max(due, now)


class _DatagramSink(Sink):
    def __init__(self, spec: OutputSpec, live: bool, write_bytes: int) -> None:
        assert spec.container is not None
        self._destination = Destination(spec)
        self._muxer = ContainerMuxer(spec.container, write_bytes)
        self._clock = PlayClock(live)
        self._datagrams: deque[tuple[float, bytes]] = deque()  # each with when it is due

    def _queue(self, package: ContentPackage, datagrams: list[bytes], speed: float, burst_bytes: int = 0) -> int:
        start, size = self._clock.due(package.frame.timestamp), 0
        self._datagrams.clear()
        for datagram in datagrams:
            self._datagrams.append((start + max(0, size - burst_bytes) / speed, datagram))
            size += len(datagram)
        return size

    def pump(self, limit_seconds: float) -> bool:
        deadline = time.monotonic() + limit_seconds
        while self._datagrams:
            due, datagram = self._datagrams[0]
            if (wait := due - time.monotonic()) > _SHORTEST_SLEEP_SECONDS:
                if due > deadline:
                    time.sleep(max(0.0, deadline - time.monotonic()))
                    return False
                time.sleep(wait)
            try:
                self._send(datagram)
            except OSError as error:
                raise Unreachable(f"{error.strerror or error}; check the route") from None
            self._datagrams.popleft()
        return True

    def _send(self, datagram: bytes) -> None:
        self._destination.socket.sendto(datagram, self._destination.address)


class TransportStreamSink(_DatagramSink):
    def __init__(self, spec: OutputSpec, live: bool) -> None:
        super().__init__(spec, live, 1 << 16)
        self._datagram_bytes = spec.datagram_bytes or _TS_DATAGRAM_BYTES
        self._recent: deque[tuple[float, int]] = deque()  # timestamps and sizes

    def load(self, package: ContentPackage) -> int:
        data, frame = b"".join(self._muxer.mux(package)), package.frame
        self._recent.append((frame.timestamp, len(data)))
        while self._recent[0][0] < frame.timestamp - _MEAN_SECONDS:
            self._recent.popleft()
        span = frame.timestamp - self._recent[0][0] + 1 / frame.format.rate
        mean = sum(size for _, size in self._recent) / span
        speed = max(_HEADROOM * mean, len(data) / _LONGEST_SPREAD_SECONDS, 1.0)
        return self._queue(package, self._cut(data), speed)

    def close(self) -> None:
        with self._destination.socket, contextlib.suppress(OSError):
            for datagram in self._cut(self._muxer.trailer()):
                self._send(datagram)

    def _cut(self, data: bytes) -> list[bytes]:
        return [data[at : at + self._datagram_bytes] for at in range(0, len(data), self._datagram_bytes)]


class CodedRtpSink(_DatagramSink):
    """libavformat writes each packet by itself, and its sender reports among them; those go to the next port."""

    nonblocking = True

    def __init__(self, spec: OutputSpec, codec: str, live: bool) -> None:
        super().__init__(spec, live, spec.datagram_bytes or _RTP_DATAGRAM_BYTES)
        destination = self._destination
        destination.publish(describe(codec, destination.origin, destination.host, spec.port, spec.ttl))

    def load(self, package: ContentPackage) -> int:
        packets = [bytes(packet) for packet in self._muxer.mux(package)]
        return self._queue(package, packets, _RTP_BYTES_PER_SECOND, _RTP_BURST_BYTES)

    def close(self) -> None:
        self._muxer.trailer()
        self._destination.socket.close()

    def _send(self, datagram: bytes) -> None:
        host, port, *scope = self._destination.address
        port = int(port) + (datagram[1] in _RTCP_TYPES)
        if port <= 0xFFFF:
            self._destination.socket.sendto(datagram, (host, port, *scope))
