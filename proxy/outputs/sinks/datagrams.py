"""What outputs without a connection share: a socket to send from, and a clock, since no reader sets their pace."""

import ipaddress
import logging
import socket
import time
from typing import Any

from proxy.errors import MendcastError
from proxy.outputs.spec import OutputSpec
from proxy.system.multicast import find_interface, send_by

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 1.0  # between two frames of a file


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
            raise MendcastError(f"cannot send to {spec.text}: {error.strerror or error}; check the address") from None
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
