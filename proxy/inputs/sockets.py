"""UDP sockets to receive on: unicast and multicast, IPv4 and IPv6."""

import errno
import logging
import socket
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from ipaddress import ip_address

from proxy.errors import MendcastError, UsageError
from proxy.system.datagrams import BUFFER_SETTING, enlarge_buffer
from proxy.system.multicast import find_interface, join
from proxy.transport.source import format_address

log = logging.getLogger(__name__)

BUFFER_BYTES = 4 << 20  # a key picture comes as one burst, which the default buffer cannot hold
_REMEDIES = {
    errno.EADDRINUSE: "stop the program that uses the port, or choose another",
    errno.EADDRNOTAVAIL: "give an address of this machine, or 0.0.0.0 for all of them",
    errno.EACCES: "choose a port above 1023",
    errno.ENODEV: "name the interface with --interface",
}


def is_multicast(host: str) -> bool:
    try:
        return ip_address(host).is_multicast
    except ValueError:
        return False


def is_local(host: str) -> bool:
    """Whether this is an IP address that can be listened on. No name is looked up."""
    try:
        family = socket.AF_INET6 if ip_address(host).version == 6 else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except (OSError, ValueError):
        return host == "localhost"
    return True


def bind_socket(host: str, port: int, interface: str | None = None, senders: Sequence[str] = ()) -> socket.socket:
    """A socket that receives what is sent to this address. `interface` and `senders` apply to a multicast group."""
    sock = None
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM), key=lambda found: found[0])
        sock = socket.socket(family, socket.SOCK_DGRAM)
        if (size := enlarge_buffer(sock, BUFFER_BYTES)) < BUFFER_BYTES:
            _warn_small_buffer(size)
        if is_multicast(host):
            group, _, zone = host.partition("%")
            packed = [_packed_sender(sender, len(ip_address(group).packed)) for sender in senders]
            join(sock, group, port, find_interface(interface or zone, family), packed)
        else:
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            sock.bind(address)
        return sock
    except (OSError, UnicodeError, MendcastError) as error:
        if sock:
            sock.close()
        if isinstance(error, MendcastError):
            raise
        cause = getattr(error, "strerror", None) or error
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "check the address")
        raise MendcastError(f"cannot listen on {format_address((host, port))}: {cause}; {remedy}") from None


@cache
def _warn_small_buffer(size: int) -> None:
    log.warning(
        "the socket buffer is only %d KiB, so bursts may be lost; raise it: sysctl -w %s=%d",
        size >> 10,
        BUFFER_SETTING,
        2 * BUFFER_BYTES,
    )


def _packed_sender(sender: str, size: int) -> bytes:
    with suppress(ValueError):
        if len(packed := ip_address(sender).packed) == size:
            return packed
    raise UsageError(f"the multicast sender {sender!r} must be an IP address of the same version as the group")
