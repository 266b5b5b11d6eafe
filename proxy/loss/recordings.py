"""Recordings that are sent or damaged byte for byte: captures and transport streams."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from proxy.errors import MendcastError
from proxy.inputs.capture.records import is_capture
from proxy.inputs.datagram import Datagram
from proxy.inputs.files import open_file
from proxy.inputs.stored import StoredBytes
from proxy.loss.coded import CLOCK_HZ
from proxy.transport.ts.framer import PACKET_BYTES, find_sync

_PACKETS_PER_DATAGRAM = 7
_MAX_CLOCK_STEP = CLOCK_HZ  # H.222.0 asks for a PCR every 0.1 s; a step of over 1 s is a splice
_MAX_UNTIMED_DATAGRAMS = 20_000  # over 2 s at 100 Mbit/s
_HAS_ADAPTATION, _HAS_PCR, _HAS_ERROR = 0x20, 0x10, 0x80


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
        yield from file


def transport_stream(path: Path) -> Iterator[Datagram]:
    """Seven packets a datagram, spread evenly between the clock references of the first PID that has them."""
    clock_pid, previous, now, spacing_s = None, None, 0.0, 0.0
    waiting: list[bytes] = []
    for packets in _packet_groups(path):
        waiting.append(b"".join(packets))
        for pid, reference in filter(None, map(_clock_reference, packets)):
            clock_pid = pid if clock_pid is None else clock_pid
            if pid != clock_pid or not waiting:
                continue
            if previous is not None and (step := (reference - previous) % 2**33) <= _MAX_CLOCK_STEP:
                spacing_s = step / CLOCK_HZ / len(waiting)
            yield from (Datagram(now + spacing_s * count, data) for count, data in enumerate(waiting, 1))
            previous, now, waiting = reference, now + spacing_s * len(waiting), []
        if len(waiting) > _MAX_UNTIMED_DATAGRAMS:
            previous = None
            break
    if previous is None:
        raise MendcastError(f"{path} lacks the clock (PCR) to send it by; add --scenario to encode it anew")
    yield from (Datagram(now + spacing_s * count, data) for count, data in enumerate(waiting, 1))


def _packet_groups(path: Path) -> Iterator[list[bytes]]:
    with StoredBytes(path) as file:
        start, stride = find_sync(file.head) or (0, PACKET_BYTES)
        file.read(start)
        packets = (data[:PACKET_BYTES] for data in iter(partial(file.read, stride), b"") if len(data) >= PACKET_BYTES)
        while group := list(islice(packets, _PACKETS_PER_DATAGRAM)):
            yield group


def _clock_reference(packet: bytes) -> tuple[int, int] | None:
    """The PID and program_clock_reference_base (H.222.0, 2.4.3.4)."""
    if packet[1] & _HAS_ERROR or not (packet[3] & _HAS_ADAPTATION and packet[4] >= 7 and packet[5] & _HAS_PCR):
        return None
    return int.from_bytes(packet[1:3]) & 0x1FFF, int.from_bytes(packet[6:11]) >> 7
