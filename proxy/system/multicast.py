"""Joining a group and sending to one, by a chosen interface.

For IPv4, Linux takes the interface's index. macOS would ignore it and Windows has no place for it, so there the
interface is named by its address.
"""

import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

from proxy.errors import MendcastError
from proxy.system import LINUX, WINDOWS

_ANY = bytes(4)
# Numbers that the socket module lacks; the first three are Linux's.
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL, _MCAST_JOIN_SOURCE_GROUP = 49, 29, 46
_IP_ADD_SOURCE_MEMBERSHIP = 39 if LINUX else 15 if WINDOWS else 70
_SOCKADDR_STORAGE_BYTES = 128


class Interface(NamedTuple):
    """Zeros leave the choice to the routing table."""

    number: int = 0  # its index
    address: bytes = _ANY  # IPv4

    def request(self, group: bytes) -> bytes:
        """struct ip_mreqn, or ip_mreq."""
        return group + self.address + (struct.pack("i", self.number) if LINUX else b"")


def find_interface(name: str | None, family: int) -> Interface:
    """By its name or, for IPv4, by one of its addresses."""
    if not name:
        return Interface()
    known = _interfaces()
    if name not in known and family == socket.AF_INET:
        with suppress(OSError):
            return Interface(0, socket.inet_pton(family, name))
    if name not in known:
        with suppress(OSError):  # an alternative name, or a label such as eth0:1
            return Interface(socket.if_nametoindex(name if LINUX else ""))
        raise MendcastError(f"there is no interface {name!r}; give one of: {', '.join(known)}")
    if not LINUX and family == socket.AF_INET and known[name].address == _ANY:
        raise MendcastError(f"the interface {name!r} has no IPv4 address; give it one, or name another")
    return known[name]


def _interfaces() -> dict[str, Interface]:
    if LINUX:
        return {name: Interface(index) for index, name in socket.if_nameindex()}
    import ifaddr

    found = {}
    for adapter in ifaddr.get_adapters():
        ipv4 = next((socket.inet_aton(each.ip) for each in adapter.ips if isinstance(each.ip, str)), _ANY)
        for each in adapter.ips:  # which bear the name that Windows shows, such as "Wi-Fi"
            found[each.nice_name] = Interface(adapter.index or 0, ipv4)
    return found


def join(sock: socket.socket, group: str, port: int, interface: Interface, senders: Sequence[bytes]) -> None:
    """Bind, and receive what these senders send to the group; without any, what all do."""
    ipv6 = sock.family == socket.AF_INET6
    level = socket.IPPROTO_IPV6 if ipv6 else socket.IPPROTO_IP
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs may watch the same group
    if LINUX:
        with suppress(OSError):  # without this, their joins on other interfaces reach this socket too
            sock.setsockopt(level, _IPV6_MULTICAST_ALL if ipv6 else _IP_MULTICAST_ALL, 0)
    # Windows cannot bind to a group, and gives a socket only the groups that it has joined itself.
    sock.bind(("", port) if WINDOWS else (group, port, 0, interface.number) if ipv6 else (group, port))
    packed = ip_address(group).packed
    for sender in senders:
        _join_sender(sock, level, packed, sender, interface)
    if not senders and ipv6:
        sock.setsockopt(level, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", interface.number))
    elif not senders:
        sock.setsockopt(level, socket.IP_ADD_MEMBERSHIP, interface.request(packed))


def _join_sender(sock: socket.socket, level: int, group: bytes, sender: bytes, interface: Interface) -> None:
    if len(group) == 4 and not (LINUX and interface.number):  # struct ip_mreq_source, whose order differs
        rest = interface.address + sender if LINUX else sender + interface.address
        sock.setsockopt(level, _IP_ADD_SOURCE_MEMBERSHIP, group + rest)
    elif LINUX:  # struct group_source_req (RFC 3678, 5.1.2)
        prefix = struct.pack("H", sock.family) + bytes(2 if len(group) == 4 else 6)
        addresses = b"".join((prefix + host).ljust(_SOCKADDR_STORAGE_BYTES, b"\0") for host in (group, sender))
        sock.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP, struct.pack("I0P", interface.number) + addresses)
    else:
        raise MendcastError("on this system a source-specific join needs IPv4; leave the sender out")


def send_by(sock: socket.socket, interface: Interface, ttl: int) -> None:
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
        if interface.number:  # macOS refuses 0
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface.number)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        choice = interface.request(_ANY) if LINUX else interface.address
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, choice)
