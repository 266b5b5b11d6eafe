"""A stored transport stream as datagrams, timed by the clock that it carries."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.inputs.stored import StoredBytes
from proxy.loss.coded import CLOCK_HZ, START_CODE
from proxy.transport.ts.framer import PACKET_BYTES, find_sync

_PACKETS_PER_DATAGRAM = 7
_MAX_STEP = CLOCK_HZ  # H.222.0 asks for a PCR every 0.1 s and a PTS every 0.7 s; a longer step is a splice
_MAX_UNTIMED_DATAGRAMS = 4000  # 0.4 s at 100 Mbit/s
_HAS_ERROR, _STARTS_UNIT, _HAS_ADAPTATION, _HAS_PCR = 0x80, 0x40, 0x20, 0x10
_VIDEO_STREAM_IDS = range(0xE0, 0xF0)
_TIMESTAMP_AT = {0b10: 9, 0b11: 14}  # by PTS_DTS_flags: where the PES header says when to decode


class _Clock(NamedTuple):
    pid: int
    read: Callable[[bytes], int | None]

    def ticks(self, packets: list[bytes]) -> list[int]:
        values = (self.read(packet) for packet in packets if _pid(packet) == self.pid)
        return [value for value in values if value is not None]


def transport_stream(path: Path) -> Iterator[Datagram]:
    """Seven packets a datagram."""
    clocked, datagrams = on_own_clock(Datagram(0.0, b"".join(group)) for group in _packet_groups(path))
    if not clocked:
        raise MendcastError(f"{path} has no PCR or timestamps to send it by; add --scenario to encode it anew")
    yield from datagrams


def on_own_clock(datagrams: Iterator[Datagram]) -> tuple[bool, Iterator[Datagram]]:
    """Whether these pieces of a file have a clock, and the same pieces, timed by it if so. Each begins on a packet."""
    head = list(islice(datagrams, _MAX_UNTIMED_DATAGRAMS))
    _, stride = find_sync(b"".join(each.data for each in head[:8])) or (0, 0)
    clock = _find_clock([packet for each in head for packet in _packets(each.data, stride)]) if stride else None
    if clock is None:
        return False, chain(head, datagrams)
    return True, _timed(chain(head, datagrams), stride, clock)


def _packets(data: bytes, stride: int) -> list[bytes]:
    return [data[at : at + PACKET_BYTES] for at in range(0, len(data) - PACKET_BYTES + 1, stride)]


def _timed(datagrams: Iterator[Datagram], stride: int, clock: _Clock) -> Iterator[Datagram]:
    """Spread evenly between two readings of the clock."""
    previous, now, spacing_s = None, 0.0, 0.0
    for run, tick in _runs(datagrams, stride, clock):
        if previous is not None and tick is not None and _is_step(previous, tick):
            spacing_s = (tick - previous) % 2**33 / CLOCK_HZ / len(run)
        yield from (Datagram(now + spacing_s * count, data) for count, data in enumerate(run, 1))
        previous, now = tick, now + spacing_s * len(run)


def _runs(datagrams: Iterator[Datagram], stride: int, clock: _Clock) -> Iterator[tuple[list[bytes], int | None]]:
    """The datagrams up to each reading of the clock, and that reading."""
    run = []
    for datagram in datagrams:
        run.append(datagram.data)
        if (ticks := clock.ticks(_packets(datagram.data, stride))) or len(run) == _MAX_UNTIMED_DATAGRAMS:
            yield run, ticks[-1] if ticks else None
            run = []
    yield run, None


def _find_clock(packets: list[bytes]) -> _Clock | None:
    """The PCR; or, since HLS segments and some recorders leave it out, the video's decoding times."""
    for read in (_clock_reference, _decoding_time):
        for pid in dict.fromkeys(_pid(packet) for packet in packets if read(packet) is not None):
            steps = [_is_step(*pair) for pair in pairwise(_Clock(pid, read).ticks(packets))]
            if 2 * sum(steps) > len(steps):
                return _Clock(pid, read)
    return None


def _is_step(before: int, after: int) -> bool:
    return 0 < (after - before) % 2**33 <= _MAX_STEP


def _packet_groups(path: Path) -> Iterator[list[bytes]]:
    with StoredBytes(path) as file:
        start, stride = find_sync(file.head) or (0, PACKET_BYTES)
        file.read(start)
        packets = (data[:PACKET_BYTES] for data in iter(partial(file.read, stride), b"") if len(data) >= PACKET_BYTES)
        while group := list(islice(packets, _PACKETS_PER_DATAGRAM)):
            yield group


def _pid(packet: bytes) -> int:
    return int.from_bytes(packet[1:3]) & 0x1FFF


def _clock_reference(packet: bytes) -> int | None:
    """program_clock_reference_base (H.222.0, 2.4.3.4)."""
    if packet[1] & _HAS_ERROR or not (packet[3] & _HAS_ADAPTATION and packet[4] >= 7 and packet[5] & _HAS_PCR):
        return None
    return int.from_bytes(packet[6:11]) >> 7


def _decoding_time(packet: bytes) -> int | None:
    """Of a video PES packet that starts here (2.4.3.6)."""
    pes = packet[5 + packet[4] :] if packet[3] & _HAS_ADAPTATION else packet[4:]
    if packet[1] & (_HAS_ERROR | _STARTS_UNIT) != _STARTS_UNIT or len(pes) < 19 or not pes.startswith(START_CODE):
        return None
    if pes[3] not in _VIDEO_STREAM_IDS or (at := _TIMESTAMP_AT.get(pes[7] >> 6)) is None:
        return None
    marked = int.from_bytes(pes[at : at + 5])  # 3, 15 and 15 bits, each followed by a marker bit
    return (marked >> 33 & 7) << 30 | (marked >> 17 & 0x7FFF) << 15 | marked >> 1 & 0x7FFF
