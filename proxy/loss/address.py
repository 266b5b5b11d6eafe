"""The addresses that the relay and the sender are given."""

import socket
from ipaddress import ip_address
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from proxy.errors import MendcastError, UsageError
from proxy.inputs.sockets import is_local
from proxy.transport.source import format_address

_EXAMPLE = "write it as rtp://127.0.0.1:5004 or udp://[::1]:5004"


class Endpoint(NamedTuple):
    scheme: str  # "rtp" or "udp"
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}://{format_address((self.host, self.port))}"


def parse_endpoint(text: str) -> Endpoint:
    """Without a scheme it is udp://."""
    try:
        url = urlsplit(text if "://" in text else f"udp://{text}")
        host, port = url.hostname, url.port
    except ValueError:
        raise UsageError(f"{text!r} is not an address; {_EXAMPLE}") from None
    if url.scheme not in ("rtp", "udp") or not host or not port or url.query or url.path.strip("/") or url.username:
        raise UsageError(f"{text!r} is not just a host and a port; {_EXAMPLE}")
    return Endpoint(url.scheme, host, port)


class Target:
    """A socket that sends to one address. It is not connected, so a receiver that is not there yet is no error."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        try:
            # IPv4 first, as a listener chooses it.
            family, *_, address = min(socket.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM))
            self.address: tuple[Any, ...] = address
            self.socket = socket.socket(family, socket.SOCK_DGRAM)
            if ip_address(address[0]).is_loopback:
                self.socket.bind((address[0] if is_local(str(address[0])) else "127.0.0.1", 0))
        except (OSError, UnicodeError) as error:
            raise self._failure(error) from None

    def send(self, data: bytes) -> None:
        try:
            self.socket.sendto(data, self.address)
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> MendcastError:
        cause = getattr(error, "strerror", None) or error
        return MendcastError(f"cannot send to {self.endpoint}: {cause}; check the address")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()
