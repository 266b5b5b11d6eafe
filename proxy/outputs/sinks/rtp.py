"""Raw RTP to one address."""

import time

import numpy as np

from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.rfc4175 import Packetiser
from proxy.outputs.sinks.base import Sink, Unreachable
from proxy.outputs.sinks.datagrams import Destination, PlayClock
from proxy.outputs.spec import OutputSpec
from proxy.system.datagrams import send_segments

_BATCH_PACKETS = 44  # of the largest size, these stay below the 64 KiB that one buffer may have
# A frame is megabytes; sent at once, it would overflow switches and the receiver's socket.
_SPREAD = 0.6  # of a frame period
_LONGEST_SPREAD_SECONDS = 0.025


class RtpSink(Sink):
    def __init__(self, spec: OutputSpec, live: bool) -> None:
        self._spec, self._destination, self._clock = spec, Destination(spec), PlayClock(live)
        self._socket, self._address = self._destination.socket, self._destination.address
        self._segmenting = True
        self._packetiser: Packetiser | None = None
        self._packets = np.empty((0, 0), np.uint8)
        self._due = self._seconds_per_packet = 0.0

    def load(self, package: ContentPackage) -> int:
        frame = package.frame
        if self._packetiser is None:
            self._packetiser = Packetiser(frame.format, self._spec.fields)
            destination = self._destination
            destination.publish(self._packetiser.description(destination.origin, destination.host, self._spec.port))
        self._packets = self._packetiser.packets(frame)
        self._seconds_per_packet = min(_SPREAD / frame.format.rate, _LONGEST_SPREAD_SECONDS) / len(self._packets)
        self._due = self._clock.due(frame.timestamp)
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
