"""Compound RTCP: a receiver report (RFC 3550, 6.4.2), with any NACK and picture loss indication (RFC 4585, 6.3.1)."""

from collections.abc import Sequence
from math import inf
from secrets import randbits, token_hex
from struct import pack

from proxy.transport.retransmission.nack import pack_nack
from proxy.transport.rtp.jitter_buffer import BufferState, JitterBuffer
from proxy.transport.settings import Address
from proxy.units import CLOCK_HZ

REPORT_SECONDS = 1.0
_SENDER_REPORT, _RECEIVER_REPORT, _SOURCE_DESCRIPTION, _PAYLOAD_FEEDBACK = 200, 201, 202, 206
_CNAME = 1
_PICTURE_LOSS = 1
_MAX_LOST = 0x7FFFFF
_MAX_HOSTS = 16


def _packet(count: int, kind: int, body: bytes) -> bytes:
    return pack("!BBH", 0x80 | count, kind, len(body) // 4) + body


class RtcpReporter:
    def __init__(self) -> None:
        self._sources: dict[str | None, Address | None] = {}  # of the sender's own RTCP, by host: a link has one
        self._source_ssrc: int | None = None
        self._ssrc = randbits(32)
        self._name = token_hex(8).encode()  # RFC 7022: tells nothing about this host
        self._reported_at = -inf
        self._buffer: JitterBuffer | None = None
        self._highest = self._lost = 0  # at the last report
        self._sender_report: tuple[int, float] | None = None  # the middle of its NTP time, and its arrival

    def hear(self, data: bytes, now: float, source: Address | None) -> None:
        ssrc = int.from_bytes(data[4:8])
        if ssrc != self._source_ssrc or len(self._sources) > _MAX_HOSTS:
            self._sender_report, self._sources = None, {}
        self._sources[source[0] if source else None], self._source_ssrc = source, ssrc
        if len(data) >= 28 and data[1] == _SENDER_REPORT:
            self._sender_report = int.from_bytes(data[10:14]), now

    def source_of(self, ssrc: int, media: Address | None) -> Address | None:
        """Where the RTCP of the sender at `media` comes from; if it sends none, `media` itself."""
        return self._sources.get(media[0] if media else None, media) if ssrc == self._source_ssrc else media

    def greeting(self) -> bytes:
        """A report on no stream."""
        return self._report(b"")

    def compound(
        self, ssrc: int, buffer: JitterBuffer, jitter_seconds: float, now: float, lost: Sequence[int], key_frame: bool
    ) -> bytes | None:
        """A compound packet, if a report is due, or there are `lost` packets or a `key_frame` to ask for."""
        if buffer.state is BufferState.EMPTY or not (lost or key_frame) and now < self._reported_at + REPORT_SECONDS:
            return None
        self._reported_at = now
        data = self._report(self._report_block(ssrc, buffer, jitter_seconds, now))
        if lost:
            data += pack_nack(self._ssrc, ssrc, lost)
        if key_frame:
            data += _packet(_PICTURE_LOSS, _PAYLOAD_FEEDBACK, pack("!II", self._ssrc, ssrc))
        return data

    def _report(self, block: bytes) -> bytes:
        own = pack("!I", self._ssrc)
        item = bytes([_CNAME, len(self._name)]) + self._name
        description = _packet(1, _SOURCE_DESCRIPTION, own + item + bytes(4 - len(item) % 4))
        return _packet(bool(block), _RECEIVER_REPORT, own + block) + description

    def _report_block(self, ssrc: int, buffer: JitterBuffer, jitter_seconds: float, now: float) -> bytes:
        if buffer is not self._buffer:
            self._buffer, self._highest, self._lost = buffer, buffer.first - 1, 0
        fraction = min(255, 256 * (buffer.lost - self._lost) // max(1, buffer.highest - self._highest))
        self._highest, self._lost = buffer.highest, buffer.lost
        last_report = delay = 0
        if self._sender_report and self._source_ssrc == ssrc:
            last_report, arrival = self._sender_report
            delay = min(max(0, round((now - arrival) * 65536)), 0xFFFFFFFF)
        extended = (buffer.highest - (buffer.first & ~0xFFFF)) & 0xFFFFFFFF
        losses = fraction << 24 | min(buffer.lost, _MAX_LOST)
        return pack("!6I", ssrc, losses, extended, round(jitter_seconds * CLOCK_HZ), last_report, delay)
