"""One RTP source: its sequence numbers, its restarts and its jitter.

A sequence number far from the last is believed only when a second one follows it, and then both packets are kept.
The timestamps tell what it was: if they kept pace with the clock, an outage or a mere renumbering; if not, a restart.
"""

from collections.abc import Callable

from proxy.transport.clock import signed_difference
from proxy.transport.flow import Context, Flow, earliest
from proxy.transport.rtp.fec import Corrector, Parity
from proxy.transport.rtp.mpeg import Mpeg2Depacketiser, TsDepacketiser
from proxy.transport.rtp.nal import H264Depacketiser, H265Depacketiser
from proxy.transport.rtp.packet import Packet, parse
from proxy.transport.rtp.payload import Depacketiser
from proxy.transport.rtp.reorder import ReorderBuffer
from proxy.units import CLOCK_HZ

NEAR_PACKETS = 64  # a step up to this is believed at once
_ALWAYS_PLAUSIBLE_PACKETS = 1000  # a full socket buffer drops this many in no time
_MAX_PACKETS_PER_SECOND = 20_000
_CLOCK_SLACK_SECONDS = 1.0
FEC_WAIT_SECONDS = 2.0  # at most: a slow stream takes long to fill its matrix
_DEPACKETISERS: dict[str, Callable[[Context], Depacketiser]] = {
    "h264": H264Depacketiser,
    "h265": H265Depacketiser,
    "mpeg2": Mpeg2Depacketiser,
    "ts": TsDepacketiser,
}


class RtpFlow(Flow):
    def __init__(self, context: Context, encoding: str, first: Packet) -> None:
        self.ssrc = first.ssrc
        self.payload_type = first.payload_type
        self.encoding = encoding
        self._context = context
        self._stats = context.stats
        self._last = first  # the latest packet that was believed
        self._suspect: Packet | None = None
        self._payload = _DEPACKETISERS[encoding](context)
        self._renumber()

    @property
    def deadline(self) -> float | None:
        return earliest(self._gap_deadline(), self._payload.deadline)

    @property
    def trouble(self) -> str | None:
        return self._payload.trouble

    def push(self, data: bytes, now: float) -> bool:
        packet = parse(data, now)
        if packet is None or packet.ssrc != self.ssrc:
            return False
        if packet.payload_type != self.payload_type:
            if self.continues(packet):  # redundancy or padding that shares the video's numbering
                packet.payload = b""
                self._place(packet)
            return False
        if self.buffer.push_in_order(packet) or self._place(packet):
            last, self._last = self._last, packet
            drift = abs(now - last.arrival - (packet.timestamp - last.timestamp) / CLOCK_HZ)
            if drift < _CLOCK_SLACK_SECONDS:
                self._stats.jitter_seconds += (drift - self._stats.jitter_seconds) / 16  # RFC 3550, 6.4.1
        return True

    def continues(self, packet: Packet) -> bool:
        near = abs(signed_difference(packet.sequence, self._last.sequence, 16)) <= NEAR_PACKETS
        return near and packet.ssrc == self.ssrc and self._keeps_pace(packet)

    def protect(self, parity: Parity, now: float) -> None:
        self._corrector = self._corrector or Corrector(self.buffer, self.ssrc)
        if self.buffer.highest >= 0:
            self._corrector.add(parity)
            self._correct(now, up_to=self.buffer.highest)

    def poll(self, now: float) -> None:
        self._expire(now)
        self._payload.poll(now)

    def flush(self) -> None:
        if self._suspect and self._is_outage(self._suspect):
            self.buffer.insert(self._suspect)
            self._suspect = None
        self._drop_suspect()
        self._drain()
        self._payload.flush()

    def _deliver(self, packet: Packet) -> None:
        if packet.payload:
            self._payload.push(packet)
        else:
            self._payload.skip(packet)

    def _gap(self, packets: int) -> None:
        self._payload.gap(packets)

    def _place(self, packet: Packet) -> bool:
        """Deal with a packet out of order. True if it joins the stream."""
        if not self._context.settings.live:
            self._expire(packet.arrival)
        buffer = self.buffer
        index = buffer.index_of(packet.sequence)
        if index < buffer.expected:
            return not buffer.explain_old(packet) and self._jump(packet)
        if buffer.highest >= 0 and index > buffer.highest + NEAR_PACKETS:
            return self._jump(packet)
        if buffer.expected < 0 <= buffer.highest and index < buffer.highest - _ALWAYS_PLAUSIBLE_PACKETS:
            return self._jump(packet)
        opens_gap = index > buffer.highest + 1
        buffer.insert(packet)
        if opens_gap or index < buffer.highest:
            self._correct(packet.arrival, up_to=buffer.highest)
        if self._suspect:
            self._review_suspect(self._suspect, packet.arrival)
        return True

    def _review_suspect(self, suspect: Packet, now: float) -> None:
        """The stream may have caught up with a packet that was only very early."""
        if now - suspect.arrival > _CLOCK_SLACK_SECONDS:
            self._drop_suspect()
        elif 0 <= self.buffer.expected <= self.buffer.index_of(suspect.sequence) <= self.buffer.highest:
            self._suspect, suspect.arrival = None, now
            self.buffer.insert(suspect)

    def _jump(self, packet: Packet) -> bool:
        suspect = self._suspect
        if suspect is None or not 0 < abs(signed_difference(packet.sequence, suspect.sequence, 16)) <= NEAR_PACKETS:
            self._drop_suspect()
            self._suspect = packet
            return False
        self._suspect = None
        if not (self._is_outage(suspect) and self._is_outage(packet)):
            self._drain()
            if not self._keeps_pace(suspect):
                self._payload.flush()
                self._payload = _DEPACKETISERS[self.encoding](self._context)
            self._renumber()
        self.buffer.insert(suspect)
        self.buffer.insert(packet)
        return True

    def _keeps_pace(self, packet: Packet) -> bool:
        stamped = signed_difference(packet.timestamp, self._last.timestamp, 32) / CLOCK_HZ
        elapsed = packet.arrival - self._last.arrival
        return abs(stamped - elapsed) < _CLOCK_SLACK_SECONDS + elapsed / 10

    def _is_outage(self, packet: Packet) -> bool:
        step = self.buffer.index_of(packet.sequence) - self.buffer.highest
        elapsed = packet.arrival - self._last.arrival
        return 0 < step <= _ALWAYS_PLAUSIBLE_PACKETS + elapsed * _MAX_PACKETS_PER_SECOND and self._keeps_pace(packet)

    def _drop_suspect(self) -> None:
        if self._suspect:
            self._stats.packets_malformed += 1
            self._suspect = None

    def _renumber(self) -> None:
        self.buffer = ReorderBuffer(self._context, self._deliver, self._gap)
        self._corrector = Corrector(self.buffer, self.ssrc) if self._context.settings.fec else None

    def _correct(self, now: float, up_to: int) -> None:
        while self._corrector and (self.buffer.held or up_to > self.buffer.highest):
            packet = self._corrector.rebuild_one(now, up_to)
            if packet is None:
                return
            if packet.payload_type != self.payload_type:
                packet.payload = b""
            self.buffer.insert(packet, rebuilt=True)

    def _gap_deadline(self) -> float | None:
        if not self.buffer.held:
            return None
        buffer, since = self.buffer, self.buffer.waiting_since
        if self._corrector and buffer.highest - max(buffer.first, buffer.expected) <= self._corrector.reach:
            return since + FEC_WAIT_SECONDS
        return since + self._context.wait.seconds(since)

    def _expire(self, now: float) -> None:
        while (deadline := self._gap_deadline()) is not None and now >= deadline:
            self._correct(now, up_to=self.buffer.highest)
            if self._gap_deadline() != deadline:
                continue
            self.buffer.give_up()

    def _drain(self) -> None:
        self._correct(self._last.arrival, up_to=self.buffer.highest + NEAR_PACKETS)
        while self.buffer.held:
            self.buffer.give_up()
