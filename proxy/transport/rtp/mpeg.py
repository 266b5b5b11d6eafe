"""MPEG video and transport streams in RTP (RFC 2250)."""

from proxy.transport.clock import Unwrapper
from proxy.transport.flow import Context
from proxy.transport.rtp.packet import Packet
from proxy.transport.rtp.payload import Depacketiser
from proxy.transport.splitter import StartCodeSplitter
from proxy.transport.ts.demuxer import Demuxer

_HAS_MPEG2_HEADER = 0x04  # T, in byte 0 of the video-specific header (3.4)
_HAS_EXTENSIONS = 0x40  # E, in byte 0 of the MPEG-2 header (3.4.1)
_HAS_COMPOSITE_DISPLAY = 0x01  # D, in its byte 3


class Mpeg2Depacketiser(Depacketiser):
    """Start codes mark the units. Senders get the bits that say where slices begin and end wrong."""

    def __init__(self, context: Context) -> None:
        context.events.start("mpeg2")
        self._stats = context.stats
        self._splitter = StartCodeSplitter(context, "mpeg2")
        self._unwrap = Unwrapper(32)

    @property
    def deadline(self) -> float | None:
        return self._splitter.deadline

    def push(self, packet: Packet) -> None:
        payload = packet.payload
        start = _header_bytes(payload)
        if start > len(payload):
            self._stats.packets_malformed += 1
            self.gap(1)
            return
        self._splitter.timestamp = self._unwrap(packet.timestamp)
        self._splitter.feed(payload[start:], packet.arrival)
        if packet.marker:
            self._splitter.mark_end()

    def gap(self, packets: int) -> None:
        self._splitter.gap(packets)

    def doubt(self) -> None:
        self._splitter.doubt()

    def poll(self, now: float) -> None:
        self._splitter.poll(now)

    def flush(self) -> None:
        self._splitter.flush()


def _header_bytes(payload: bytes) -> int:
    if not payload[0] & _HAS_MPEG2_HEADER:
        return 4
    if len(payload) < 8:
        return 8
    size = 12 if payload[7] & _HAS_COMPOSITE_DISPLAY else 8
    if payload[4] & _HAS_EXTENSIONS:  # their first byte is their length in words
        size += 4 * max(1, int.from_bytes(payload[size : size + 1]))
    return size


class TsDepacketiser(Depacketiser):
    def __init__(self, context: Context) -> None:
        self._stats = context.stats
        self._demuxer = Demuxer(context, in_rtp=True)
        self._last_bytes = 0  # of a payload: some senders add a trailer to each

    @property
    def deadline(self) -> float | None:
        return self._demuxer.deadline

    @property
    def trouble(self) -> str | None:
        return self._demuxer.trouble

    @property
    def splits_packets(self) -> bool:
        """Whether a payload may begin with any byte."""
        return self._demuxer.framer.splits_packets or not self._demuxer.framer.aligned

    def may_take(self, payload: bytes) -> bool:
        framer = self._demuxer.framer
        return self.splits_packets or framer.is_whole(payload[: len(payload) - self._last_bytes % framer.stride])

    def push(self, packet: Packet) -> None:
        self._last_bytes = len(packet.payload)
        if not self._demuxer.push(packet.payload, packet.arrival):
            self._stats.packets_malformed += 1

    def gap(self, packets: int) -> None:
        self._demuxer.gap(packets)

    def doubt(self) -> None:
        self._demuxer.doubt()

    def poll(self, now: float) -> None:
        self._demuxer.poll(now)

    def flush(self) -> None:
        self._demuxer.flush()
