"""UDP sockets to receive on: unicast and multicast, IPv4 and IPv6."""

import errno
import logging
import socket
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from ipaddress import ip_address

from proxy.errors import MendcastError, UsageError
from proxy.transport.source import format_address

log = logging.getLogger(__name__)

BUFFER_BYTES = 4 << 20  # a key picture comes as one burst, which the default buffer cannot hold
_LINUX = sys.platform == "linux"
# Linux's numbers, which the socket module lacks.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_MEMINFO = struct.Struct("32xI")  # the ninth field is the count of drops
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29
_MCAST_JOIN_SOURCE_GROUP = 46
_IP_ADD_SOURCE_MEMBERSHIP = getattr(socket, "IP_ADD_SOURCE_MEMBERSHIP", 39 if _LINUX else 70)
_SOCKADDR_STORAGE_BYTES = 128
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
        _enlarge_buffer(sock)
        if is_multicast(host):
            group, _, zone = host.partition("%")
            _join(sock, group, port, interface or zone, senders)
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


def kernel_drops(sock: socket.socket) -> int:
    """How many datagrams found the socket's buffer full. 0 where the system does not tell."""
    if _LINUX:
        with suppress(OSError, struct.error):
            return _MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[0]
    return 0


def _enlarge_buffer(sock: socket.socket) -> None:
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE) if _LINUX else (socket.SO_RCVBUF,):
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
        if (size := sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) >= BUFFER_BYTES:
            return
    _warn_small_buffer(size)


@cache
def _warn_small_buffer(size: int) -> None:
    setting = "net.core.rmem_max" if _LINUX else "kern.ipc.maxsockbuf"
    log.warning(
        "the socket buffer is only %d KiB, so bursts may be lost; raise it: sysctl -w %s=%d",
        size >> 10,
        setting,
        2 * BUFFER_BYTES,
    )


def _join(sock: socket.socket, group: str, port: int, interface: str, senders: Sequence[str]) -> None:
    ipv6 = sock.family == socket.AF_INET6
    level = socket.IPPROTO_IPV6 if ipv6 else socket.IPPROTO_IP
    index, local = _find_interface(interface, ipv6)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs may watch the same group
    if _LINUX:
        with suppress(OSError):  # without this, their joins on other interfaces reach this socket too
            sock.setsockopt(level, _IPV6_MULTICAST_ALL if ipv6 else _IP_MULTICAST_ALL, 0)
    sock.bind((group, port, 0, index) if ipv6 else (group, port))
    packed = ip_address(group).packed
    for sender in senders:
        _join_sender(sock, level, packed, _packed_sender(sender, len(packed)), index, local)
    if not senders and ipv6:
        sock.setsockopt(level, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", index))
    elif not senders:
        sock.setsockopt(level, socket.IP_ADD_MEMBERSHIP, packed + local + struct.pack("i", index))


def _join_sender(sock: socket.socket, level: int, group: bytes, sender: bytes, index: int, local: bytes) -> None:
    if len(group) == 4 and not index:
        sock.setsockopt(level, _IP_ADD_SOURCE_MEMBERSHIP, group + (local + sender if _LINUX else sender + local))
    elif _LINUX:  # struct group_source_req (RFC 3678, 5.1.2)
        prefix = struct.pack("H", sock.family) + bytes(2 if len(group) == 4 else 6)
        addresses = b"".join((prefix + host).ljust(_SOCKADDR_STORAGE_BYTES, b"\0") for host in (group, sender))
        sock.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP, struct.pack("I0P", index) + addresses)
    else:
        raise MendcastError("on this system a source-specific join needs IPv4, and --interface as an address")


def _packed_sender(sender: str, size: int) -> bytes:
    with suppress(ValueError):
        if len(packed := ip_address(sender).packed) == size:
            return packed
    raise UsageError(f"the multicast sender {sender!r} must be an IP address of the same version as the group")


def _find_interface(interface: str, ipv6: bool) -> tuple[int, bytes]:
    """Its index or its IPv4 address; zeros leave the choice to the routing table."""
    if not interface:
        return 0, bytes(4)
    with suppress(OSError):
        return socket.if_nametoindex(interface), bytes(4)
    if not ipv6:
        with suppress(OSError):
            return 0, socket.inet_pton(socket.AF_INET, interface)
    names = ", ".join(name for _, name in socket.if_nameindex())
    raise MendcastError(f"there is no interface {interface!r}; give --interface one of: {names}")
