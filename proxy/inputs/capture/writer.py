"""Writes datagrams as a pcap file that Wireshark, tcpreplay and this package read."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from struct import pack, unpack

from proxy.inputs.capture.layers import ETHERNET
from proxy.inputs.capture.mark import mark_of
from proxy.inputs.datagram import Datagram
from proxy.transport.settings import Address

DEFAULT_SOURCE: Address = ("127.0.0.1", 40000)
DEFAULT_DESTINATION: Address = ("127.0.0.1", 5004)
_UDP, _HOPS, _SNAP_BYTES = 17, 64, 262144
FILE_HEADER = pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_BYTES, ETHERNET)
MAX_DATAGRAM_BYTES = 0xFFFF - 28


def write_capture(path: Path | str, datagrams: Iterable[Datagram]) -> int:
    """Returns how many were written. Raises OSError."""
    count = 0
    with open(path, "wb") as file:
        file.write(FILE_HEADER)
        for datagram in datagrams:
            file.write(record_of(datagram))
            count += 1
    return count


def record_of(datagram: Datagram) -> bytes:
    frame = ethernet_frame(datagram)
    seconds, microseconds = divmod(round(max(0.0, datagram.time) * 10**6), 10**6)
    return pack("<4I", seconds & 0xFFFFFFFF, microseconds, len(frame), len(frame)) + frame


def ethernet_frame(datagram: Datagram) -> bytes:
    source, destination = datagram.source or DEFAULT_SOURCE, datagram.destination or DEFAULT_DESTINATION
    udp = pack("!4H", source[1], destination[1], 8 + len(datagram.data), 0) + datagram.data
    hosts = _packed(source[0]), _packed(destination[0])
    if max(map(len, hosts)) > 4:
        mapped = b"".join(host if len(host) > 4 else bytes(10) + b"\xff\xff" + host for host in hosts)
        return mark_of(datagram) + bytes(6) + b"\x86\xdd" + pack("!IHBB", 6 << 28, len(udp), _UDP, _HOPS) + mapped + udp
    header = pack("!BBHIBBH", 0x45, 0, 20 + len(udp), 0, _HOPS, _UDP, 0) + b"".join(hosts)
    checksum = -sum(unpack("!10H", header)) % 0xFFFF
    return mark_of(datagram) + bytes(6) + b"\x08\x00" + header[:10] + checksum.to_bytes(2) + header[12:] + udp


@lru_cache(maxsize=64)
def _packed(host: str) -> bytes:
    return ip_address(host).packed
