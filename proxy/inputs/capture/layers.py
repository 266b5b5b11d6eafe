"""From a captured frame to its UDP datagram: link headers, IPv4, IPv6 and their fragments."""

from functools import lru_cache
from ipaddress import ip_address
from struct import Struct

from proxy.inputs.datagram import Datagram
from proxy.transport.settings import Address

ETHERNET = 1
# By link type: where the EtherType is, if there is one, and where the payload begins.
_LINKS: dict[int, tuple[int | None, int]] = {
    ETHERNET: (12, 14),
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    0: (None, 4),  # BSD loopback
    108: (None, 4),
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # raw IP
}
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_PPPOE_TYPE, _PPPOE_BYTES = b"\x88\x64", 8
_UDP, _IPV6_FRAGMENT = 17, 44
_IPV6_OPTIONS = (0, 43, 60)
_IPV4 = Struct("!BxHHHxB2x8s")
_MORE_FRAGMENTS, _FRAGMENT_OFFSET = 0x2000, 0x1FFF
_MAX_UNFINISHED = 64
_MAX_FRAGMENTS = 128  # of one datagram: 64 KiB at the smallest usual MTU
_FRAGMENT_LIFE_SECONDS = 2.0  # identifiers wrap, and an old fragment must not join a new datagram


@lru_cache(maxsize=1024)
def _endpoints(hosts: bytes, ports: bytes) -> tuple[Address, Address]:
    half = len(hosts) // 2
    source = str(ip_address(hosts[:half])), int.from_bytes(ports[:2])
    return source, (str(ip_address(hosts[half:])), int.from_bytes(ports[2:]))


class Dissector:
    def __init__(self) -> None:
        self.truncated = 0  # datagrams of which only the start was captured
        self.unknown_link: int | None = None
        self._unfinished: dict[tuple[bytes, int], tuple[float, dict[int, tuple[bytes, bool]]]] = {}

    def datagram(self, time: float, link_type: int, frame: bytes) -> Datagram | None:
        if link_type not in _LINKS:
            self.unknown_link = link_type
            return None
        type_at, at = _LINKS[link_type]
        if type_at is not None:
            kind = frame[type_at : type_at + 2]
            while kind in _VLAN_TYPES:
                kind, at = frame[at + 2 : at + 4], at + 4
            if kind == _PPPOE_TYPE:
                at += _PPPOE_BYTES
            elif kind not in _IP_TYPES:
                return None
        if len(frame) < at + _IPV4.size:
            return None
        version = frame[at] >> 4
        return self._ipv4(time, frame, at) if version == 4 else self._ipv6(time, frame, at) if version == 6 else None

    def _ipv4(self, time: float, frame: bytes, at: int) -> Datagram | None:
        first, size, identifier, fragment, protocol, hosts = _IPV4.unpack_from(frame, at)
        if protocol != _UDP:
            return None
        start = at + 4 * (first & 15)
        if fragment & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET):
            offset, more = 8 * (fragment & _FRAGMENT_OFFSET), bool(fragment & _MORE_FRAGMENTS)
            return self._reassemble(time, hosts, identifier, offset, more, frame[start : at + size])
        return self._udp(time, hosts, frame, start)

    def _ipv6(self, time: float, frame: bytes, at: int) -> Datagram | None:
        protocol, hosts, start = frame[at + 6], frame[at + 8 : at + 40], at + 40
        end = start + int.from_bytes(frame[at + 4 : at + 6])
        while protocol in _IPV6_OPTIONS and start + 8 <= len(frame):
            protocol, start = frame[start], start + 8 + 8 * frame[start + 1]
        if protocol == _IPV6_FRAGMENT and start + 8 <= len(frame) and frame[start] == _UDP:
            place, identifier = int.from_bytes(frame[start + 2 : start + 4]), frame[start + 4 : start + 8]
            piece = frame[start + 8 : end]
            return self._reassemble(time, hosts, int.from_bytes(identifier), place & ~7, bool(place & 1), piece)
        return self._udp(time, hosts, frame, start) if protocol == _UDP else None

    def _udp(self, time: float, hosts: bytes, frame: bytes, at: int) -> Datagram | None:
        if len(frame) < at + 8:
            return None
        end = at + (frame[at + 4] << 8 | frame[at + 5])
        if end > len(frame):
            self.truncated += 1
            return None
        source, destination = _endpoints(hosts, frame[at : at + 4])
        return Datagram(time, frame[at + 8 : end], source, destination)

    def _reassemble(
        self, time: float, hosts: bytes, identifier: int, offset: int, more: bool, piece: bytes
    ) -> Datagram | None:
        key = hosts, identifier
        began, pieces = self._unfinished.pop(key, (time, {}))
        if time - began > _FRAGMENT_LIFE_SECONDS or len(pieces) >= _MAX_FRAGMENTS:
            began, pieces = time, {}
        pieces[offset] = piece, more
        whole = b""
        while piece and len(whole) in pieces:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                return self._udp(time, hosts, whole, 0)
        self._unfinished[key] = began, pieces
        if len(self._unfinished) > _MAX_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None
