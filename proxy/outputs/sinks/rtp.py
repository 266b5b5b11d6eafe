"""Raw RTP to one address."""

import logging
import socket
import time

import numpy as np

from proxy.errors import MendcastError
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.rfc4175 import Packetiser
from proxy.outputs.sinks.base import Sink, Unreachable
from proxy.outputs.spec import OutputSpec
from proxy.system.datagrams import send_segments

log = logging.getLogger(__name__)

_BATCH_PACKETS = 44  # of the largest size, these stay below the 64 KiB that one buffer may have
# A frame is megabytes; sent at once, it would overflow switches and the receiver's socket.
_SPREAD = 0.6  # of a frame period
_LONGEST_SPREAD_SECONDS = 0.025
_LONGEST_PAUSE_SECONDS = 1.0  # between two frames of a file


class RtpSink(Sink):
    def __init__(self, spec: OutputSpec, live: bool) -> None:
        self._spec, self._live = spec, live
        try:
            family, _, _, _, address = socket.getaddrinfo(spec.host, spec.port, type=socket.SOCK_DGRAM)[0]
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(address)  # sends nothing, but finds the route
                self._origin = probe.getsockname()[0]
        except OSError as error:
            raise MendcastError(f"cannot send to {spec.text}: {error.strerror}; check the address") from None
        self._address = address
        self._socket = socket.socket(family, socket.SOCK_DGRAM)  # not connected: the receiver may come and go
        self._socket.settimeout(0.5)
        self._segmenting = True
        self._packetiser: Packetiser | None = None
        self._packets = np.empty((0, 0), np.uint8)
        self._due = self._seconds_per_packet = 0.0
        self._previous: tuple[float, float] | None = None  # the last frame's timestamp, and when it began

    def load(self, package: ContentPackage) -> int:
        frame = package.frame
        if self._packetiser is None:
            self._packetiser = Packetiser(frame.format, self._spec.fields)
            self._publish(self._packetiser.description(self._origin, str(self._address[0]), self._spec.port))
        self._packets = self._packetiser.packets(frame)
        self._seconds_per_packet = min(_SPREAD / frame.format.rate, _LONGEST_SPREAD_SECONDS) / len(self._packets)
        self._due = time.monotonic()
        if not self._live and self._previous:  # nothing else slows a file down to its own speed
            timestamp, began = self._previous
            self._due = max(self._due, began + min(frame.timestamp - timestamp, _LONGEST_PAUSE_SECONDS))
        self._previous = frame.timestamp, self._due
        return self._packets.size

    def pump(self, limit_seconds: float) -> bool:
        deadline = time.monotonic() + limit_seconds
        while len(self._packets):
            if (wait := min(self._due, deadline) - time.monotonic()) > 0:
                time.sleep(wait)
            if self._due > deadline:
                return False
            try:
                self._send(self._packets[:_BATCH_PACKETS])
            except OSError as error:
                raise Unreachable(f"{error.strerror or error}; check the route") from None
            self._packets = self._packets[_BATCH_PACKETS:]
            self._due += _BATCH_PACKETS * self._seconds_per_packet
        return True

    def close(self) -> None:
        self._socket.close()

    def _send(self, packets: np.ndarray) -> None:
        if self._segmenting and send_segments(self._socket, packets.data, packets.shape[1], self._address):
            return
        for packet in packets:
            self._socket.sendto(packet.data, self._address)
        self._segmenting = False  # the route works, so it was segmenting that was refused

    def _publish(self, description: str) -> None:
        if self._spec.path:
            self._spec.path.write_bytes(description.encode())
        else:
            log.info("receivers of %s need this SDP:\n%s", self._spec.text, description.replace("\r", "").strip())
