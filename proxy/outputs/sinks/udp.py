"""Encoded video in datagrams to one address: a transport stream, or RTP."""

import contextlib
import time
from collections import deque

from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.muxer import ContainerMuxer
from proxy.outputs.formats.sdp import describe_encoded
from proxy.outputs.sinks.base import Sink, Unreachable
from proxy.outputs.sinks.datagrams import Destination, PlayClock
from proxy.outputs.spec import OutputSpec
from proxy.system.datagrams import send_segments

_TS_DATAGRAM_BYTES = 7 * 188
_RTP_DATAGRAM_BYTES = 1400  # leaves room for a tunnel's headers, and fits the radio frames of ground stations
_RTCP_TYPES = range(200, 205)
# A transport stream leaves a little faster than its mean rate, and a key frame within the lead that the PCR gives it.
_HEADROOM, _LONGEST_SPREAD_SECONDS, _MEAN_SECONDS = 1.4, 0.12, 2.0
# RTP is for the least delay. Only what might overflow a receiver's default socket buffer is held back.
_RTP_BURST_BYTES, _RTP_BYTES_PER_SECOND = 64_000, 25e6
_RUN_DATAGRAMS = 16  # in one system call
_SHORTEST_SLEEP_SECONDS = 0.001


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
        self._datagram_bytes = spec.datagram_bytes or _RTP_DATAGRAM_BYTES
        super().__init__(spec, live, self._datagram_bytes)
        self._run_bytes = (_RUN_DATAGRAMS - 1) * self._datagram_bytes
        destination = self._destination
        destination.publish(describe_encoded(codec, destination.origin, destination.host, spec.port, spec.ttl))

    def load(self, package: ContentPackage) -> int:
        runs: list[bytes] = []  # of whole datagrams, and perhaps a shorter one at the end: the kernel cuts them apart
        for packet in map(bytes, self._muxer.mux(package)):
            is_open = runs and len(runs[-1]) % self._datagram_bytes == 0 and len(runs[-1]) < self._run_bytes
            if is_open and not (_is_rtcp(packet) or _is_rtcp(runs[-1])):
                runs[-1] += packet
            else:
                runs.append(packet)
        return self._queue(package, runs, _RTP_BYTES_PER_SECOND, _RTP_BURST_BYTES)

    def close(self) -> None:
        self._muxer.trailer()
        self._destination.socket.close()

    def _send(self, datagram: bytes) -> None:
        host, port, *scope = self._destination.address
        port, size = int(port) + _is_rtcp(datagram), self._datagram_bytes
        sock, address = self._destination.socket, (host, port, *scope)
        if port > 0xFFFF or (len(datagram) > size and send_segments(sock, memoryview(datagram), size, address)):
            return
        for at in range(0, len(datagram), size):
            sock.sendto(datagram[at : at + size], address)


def _is_rtcp(packet: bytes) -> bool:
    return packet[1] in _RTCP_TYPES
