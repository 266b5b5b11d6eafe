"""The two capture file formats, read as a stream. A file that is cut short or corrupt gives what came before."""

import logging
from collections.abc import Iterator
from struct import Struct, unpack_from
from typing import NamedTuple, Protocol

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 1 << 24  # far above any packet; a length beyond it is corruption
_PCAP_MAGICS = {  # byte order, ticks a second, and the size of a record's header
    b"\xd4\xc3\xb2\xa1": ("<", 10**6, 16),
    b"\xa1\xb2\xc3\xd4": (">", 10**6, 16),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9, 16),
    b"\xa1\xb2\x3c\x4d": (">", 10**9, 16),
    b"\x34\xcd\xb2\xa1": ("<", 10**6, 24),  # "modified", as FRITZ!Box routers write it
    b"\xa1\xb2\xcd\x34": (">", 10**6, 24),
}
_SECTION_HEADER = b"\n\r\r\n"
_INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14
_MAX_INTERFACES = 1024

Record = tuple[float, int, bytes]  # time, link type, frame


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_seconds: int


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_MAGICS or head[:4] == _SECTION_HEADER


def read_records(file: Readable) -> Iterator[Record]:
    magic = file.read(4)
    return _read_pcapng(file) if magic == _SECTION_HEADER else _read_pcap(file, *_PCAP_MAGICS[magic])


def _warn_cut() -> None:
    log.warning("the capture is cut short or corrupt; the packets before that point are used")


def _read_pcap(file: Readable, order: str, ticks_per_second: int, header_bytes: int) -> Iterator[Record]:
    first = file.read(20)
    if len(first) < 20:
        return
    link_type = unpack_from(order + "I", first, 16)[0] & 0xFFFF
    unpack, read = Struct(order + "4I").unpack_from, file.read
    while header := read(header_bytes):
        if len(header) < header_bytes:
            return _warn_cut()
        if header[:4] in _PCAP_MAGICS and header[4:16] == first[:12]:  # files joined with cat, as segments are
            if (header + read(24 - header_bytes))[20:] != first[16:]:
                return _warn_cut()
            continue
        seconds, ticks, size, _ = unpack(header)
        if size > MAX_RECORD_BYTES or len(frame := read(size)) < size:
            return _warn_cut()
        yield seconds + ticks / ticks_per_second, link_type, frame


def _read_pcapng(file: Readable) -> Iterator[Record]:
    interfaces: list[_Interface] = []
    time = 0.0
    for order, kind, body in _blocks(file):
        if kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET) and len(body) >= 20:
            number, high, low, size = unpack_from(order + ("4I" if kind == _ENHANCED_PACKET else "H2x3I"), body)
            if number < len(interfaces):
                interface = interfaces[number]
                time = (high << 32 | low) / interface.ticks_per_second + interface.offset_seconds
                yield time, interface.link_type, body[20 : 20 + size]
        elif kind == _SIMPLE_PACKET and interfaces:
            yield time, interfaces[0].link_type, body[4:]
        elif kind == _INTERFACE and len(body) >= 8 and len(interfaces) < _MAX_INTERFACES:
            interfaces.append(_parse_interface(order, body))
        elif kind == int.from_bytes(_SECTION_HEADER):
            interfaces.clear()


def _blocks(file: Readable) -> Iterator[tuple[str, int, bytes]]:
    """Each block's byte order, type and body. The first four bytes of the file are already read."""
    order = "<"
    start = _SECTION_HEADER + file.read(8)
    while start:
        if len(start) < 12:
            return _warn_cut()
        if start[:4] == _SECTION_HEADER:
            order = ">" if start[8] == 0x1A else "<"
        kind, size = unpack_from(order + "II", start)
        if not 12 <= size <= MAX_RECORD_BYTES or len(block := start + file.read(size - 12)) < size:
            return _warn_cut()
        yield order, kind, block[8:-4]
        start = file.read(12)


def _parse_interface(order: str, body: bytes) -> _Interface:
    ticks_per_second, offset_seconds, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + size]
        if code == _TIME_RESOLUTION and value:
            ticks_per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            offset_seconds = unpack_from(order + "q", value)[0]
        at += 4 + size + -size % 4
    return _Interface(unpack_from(order + "H", body)[0], ticks_per_second, offset_seconds)
