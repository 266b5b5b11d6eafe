"""Every UDP datagram of a capture."""

import logging
from collections.abc import Iterator
from pathlib import Path

from proxy.errors import MendcastError
from proxy.inputs.capture.layers import Dissector
from proxy.inputs.capture.mark import PREFIX, marked
from proxy.inputs.capture.records import Readable, is_capture, read_records
from proxy.inputs.datagram import Datagram
from proxy.inputs.stored import StoredBytes

log = logging.getLogger(__name__)

_CLOCK_STEP_SECONDS = 0.5  # a larger step back is a clock being set, or two captures joined, and is taken out


def read_capture(path: Path | str) -> Iterator[Datagram]:
    with StoredBytes(path) as file:
        if not is_capture(file.head):
            raise MendcastError(f"{path} is not a pcap or pcapng capture")
        yield from read_datagrams(file, file.name)


def read_datagrams(file: Readable, name: str) -> Iterator[Datagram]:
    dissector, found = Dissector(), 0
    last = shift = 0.0
    for time, link_type, frame in read_records(file):
        if time < last - _CLOCK_STEP_SECONDS:
            shift += last - time
        last = time
        if datagram := dissector.datagram(time + shift, link_type, frame):
            found += 1
            yield marked(datagram, frame) if frame.startswith(PREFIX) else datagram
    if dissector.truncated > found:
        raise MendcastError(f"{name} holds only the start of most packets; capture again with tcpdump -s 0")
    if dissector.truncated:
        log.warning("%d datagrams were not captured whole, and count as lost", dissector.truncated)
    if not found and dissector.unknown_link is not None:
        raise MendcastError(
            f"{name} has link type {dissector.unknown_link}, which is not supported; capture with tcpdump -i any"
        )
    if not found:
        raise MendcastError(f"{name} holds no UDP datagrams; capture the stream as RTP or MPEG-TS over UDP")
