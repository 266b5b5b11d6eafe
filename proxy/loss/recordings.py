"""Recordings that are sent or damaged byte for byte: captures and transport streams."""

from collections.abc import Iterator
from pathlib import Path

from proxy.errors import MendcastError
from proxy.inputs.capture.records import is_capture
from proxy.inputs.datagram import Datagram
from proxy.inputs.files import open_file
from proxy.inputs.stored import StoredBytes
from proxy.transport.settings import Lane
from proxy.transport.ts.framer import find_sync


def holds_capture(path: Path) -> bool:
    with StoredBytes(path) as file:
        return is_capture(file.head)


def holds_transport_stream(path: Path) -> bool:
    with StoredBytes(path) as file:
        found = find_sync(file.head)
    return found is not None and found[0] < found[1]  # Further in, it is another format's payload.


def captured_video(path: Path, flow: str | None = None) -> Iterator[Datagram]:
    """The flow that `mendcast repair` would take, with its FEC packets."""
    with open_file(path, flow=flow) as file:
        if not file.is_capture:
            raise MendcastError(f"{path} is not a capture; give a pcap or pcapng file")
        yield from (each for each in file if each.lane in (Lane.MEDIA, Lane.FEC) and not each.link)
