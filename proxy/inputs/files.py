"""Stored input as datagrams: a capture, a transport stream or an elementary stream, told apart by content."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Self

from proxy.errors import MendcastError
from proxy.inputs.capture.reader import read_datagrams
from proxy.inputs.capture.records import is_capture
from proxy.inputs.capture.selection import Selection
from proxy.inputs.datagram import Datagram
from proxy.inputs.stored import StoredBytes
from proxy.transport.settings import MediaDescription
from proxy.transport.splitter import START_CODE
from proxy.transport.ts.framer import PACKET_BYTES, find_sync

# A stream is cut as a sender would cut it, so that simulated loss means what it does on a network.
_TS_PACKETS_PER_DATAGRAM = 7
_DATAGRAM_BYTES = _TS_PACKETS_PER_DATAGRAM * PACKET_BYTES
_CONTAINERS = (  # where its signature is, the signature, and its name
    (4, (b"ftyp", b"moov", b"mdat", b"styp", b"moof", b"wide", b"free"), "an MP4 or QuickTime file"),
    (0, (b"\x1a\x45\xdf\xa3",), "a Matroska or WebM file"),
    (8, (b"AVI ",), "an AVI file"),
    (0, (b"FLV\x01",), "an FLV file"),
    (0, (b"\x06\x0e\x2b\x34",), "an MXF file"),
    (0, (b"\x30\x26\xb2\x75",), "an ASF file"),
    (0, (b"nut/multimedia",), "a NUT file"),
    (0, (b"\0\0\1\xba",), "an MPEG program stream"),
)
_EDITCAP = "convert it first: editcap -F pcapng FILE out.pcapng"
_UNPACK = "unpack it first; only gzip is read as it is"
_WRAPPERS = {  # by signature: its name, and the remedy
    b"snoop\0\0\0": ("a snoop capture", _EDITCAP),
    b"GMBU": ("a Network Monitor capture", _EDITCAP),
    b"XCP\0": ("a NetXRay capture", _EDITCAP),
    b"\x7fver": ("a Peek capture", _EDITCAP),
    b"#!rtpplay": ("an rtpdump file", "play it to `mendcast proxy` with rtpplay"),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    b"\xfd7zXZ": ("compressed with xz", _UNPACK),
    b"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    b"BZh": ("compressed with bzip2", _UNPACK),
    b"PK\3\4": ("a zip archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7z archive", _UNPACK),
}
_WRAPPED_RUNS = 8  # so many breaks of one size, a datagram apart, are no damage
_ACCEPTED = "give a pcap or pcapng capture, an MPEG transport stream, or an H.264, H.265 or MPEG-2 elementary stream"


class InputFile:
    """Iterate over it once. A stream has no clock, so its datagrams all have the time 0."""

    def __init__(self, file: StoredBytes, flow: str | None, source: str | None, description: MediaDescription | None):
        self.size = file.size  # None for a pipe
        self.is_capture = is_capture(file.head)
        self.fec, self.links = False, 1
        self._file = file
        if self.is_capture:
            selection = Selection(read_datagrams(file, file.name), flow, source, description)
            self.fec, self.links, self._datagrams = selection.fec, selection.links, iter(selection)
        else:
            self._datagrams = self._pieces(*_layout(file))

    @property
    def position(self) -> int:
        return self._file.position

    def __iter__(self) -> Iterator[Datagram]:
        return self._datagrams

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pieces(self, start: int, size: int) -> Iterator[Datagram]:
        self._file.read(start)
        while data := self._file.read(size):
            yield Datagram(0.0, data)


def open_file(
    path: Path | str, *, flow: str | None = None, source: str | None = None, description: MediaDescription | None = None
) -> InputFile:
    """`flow` names a capture's destination as HOST:PORT, HOST or PORT; `source` and `description` guide the choice."""
    file = StoredBytes(path)
    try:
        return InputFile(file, flow, source, description)
    except BaseException:
        file.close()
        raise


def _wrapper_bytes(head: bytes, stride: int) -> int:
    """The size of the header between datagrams, if the packets are inside a format that is not known here."""
    runs = list(re.finditer(rb"(?:\x47.{%d}){5,}" % (stride - 1), head, re.DOTALL))
    gaps = Counter(b.start() - a.end() for a, b in pairwise(runs) if len(a[0]) <= _TS_PACKETS_PER_DATAGRAM * stride)
    size, times = max(gaps.items(), key=lambda gap: gap[1], default=(0, 0))
    return size if times >= max(_WRAPPED_RUNS, len(runs) / 2) and size % stride else 0


def _layout(file: StoredBytes) -> tuple[int, int]:
    """Where the stream starts, and the size of its pieces."""
    head, name = file.head, file.name
    if not head:
        raise MendcastError(f"{name} is empty; {_ACCEPTED}")
    for at, signatures, kind in _CONTAINERS:
        if head.startswith(signatures, at):
            raise MendcastError(f"{name} is {kind}; convert it first: ffmpeg -i FILE -c copy -f mpegts out.ts")
    for signature, (kind, remedy) in _WRAPPERS.items():
        if head.startswith(signature):
            raise MendcastError(f"{name} is {kind}; {remedy}")
    if found := find_sync(head):
        start, stride = found
        if size := _wrapper_bytes(head, stride):
            raise MendcastError(
                f"{name} holds TS packets with {size} other bytes after every few, as a capture does; {_EDITCAP}"
            )
        return start, _TS_PACKETS_PER_DATAGRAM * stride
    if head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"v=0"):
        raise MendcastError(f"{name} is a session description; give it to `mendcast proxy`, or with --sdp")
    if head.startswith(b"YUV4MPEG2"):
        raise MendcastError(f"{name} is raw video, which has no packets to lose; {_ACCEPTED}")
    if START_CODE not in head and len(head) == file.size:
        raise MendcastError(f"{name} holds no video; {_ACCEPTED}")
    return max(0, head.find(START_CODE)), _DATAGRAM_BYTES
