"""One RTP source: its sequence numbers, its restarts and its jitter.

A sequence number far from the last is believed only when a second one follows it, and then both packets are kept.
The timestamps tell what it was: if they kept pace with the clock, an outage or a mere renumbering; if not, a restart.
"""

from proxy.transport.clock import signed_difference
from proxy.transport.detect import payload_format
from proxy.transport.flow import Context, Flow, earliest
from proxy.transport.rtp.fec import FecDecoder, Parity
from proxy.transport.rtp.foreign import ForeignPackets
from proxy.transport.rtp.formats import AnyDepacketiser
from proxy.transport.rtp.jitter_buffer import BufferState, JitterBuffer
from proxy.transport.rtp.journal import Journal
from proxy.transport.rtp.packet import NEAR_PACKETS, Packet, are_near, parse
from proxy.transport.rtp.tail_loss import TailLossTimer
from proxy.units import CLOCK_HZ

LIVE_FEC_WAIT_SECONDS = 2.0  # at most: a slow stream takes long to fill its matrix
_STORED_FEC_WAIT_SECONDS = 3600.0
_ALWAYS_PLAUSIBLE_PACKETS = 1000  # a full socket buffer drops this many in no time
_PEAK_TO_MEAN_RATE = 5
_LONGEST_STALL_SECONDS = 30.0
_CLOCK_SLACK_SECONDS = 1.0
_SEAM_SECONDS = -0.3, 1.0  # the step in timestamps within one stream: back for B pictures, on for a slow one


class RtpFlow(Flow):
    def __init__(self, context: Context, encoding: str, sample: Packet) -> None:
        self.ssrc = sample.ssrc
        self._former_ssrc = sample.ssrc
        self.payload_type = sample.payload_type
        self._encoding = encoding
        self._context = context
        self._stats = context.stats
        self._last = sample  # the latest packet that was believed
        self._suspect: Packet | None = None  # far from it, and yet to be confirmed: bad_seq in RFC 3550, A.1
        self._before_suspect = sample
        self._fec: FecDecoder | None
        self._foreign: ForeignPackets
        self.journal = self._new_journal()
        self._renumber(sample.arrival)

    @property
    def deadline(self) -> float | None:
        return earliest(self._gap_deadline() if self.buffer.held else self._tail_deadline(), self.journal.deadline)

    @property
    def trouble(self) -> str | None:
        return self.journal.trouble

    @property
    def tail_overdue_at(self) -> float | None:
        """When the packet after the highest should have come, as its picture has not ended."""
        return self._tail.overdue_at if self._tail and not self.buffer.held else None

    def push(self, data: bytes, now: float) -> bool:
        packet = parse(data, now, self.payload_type)
        if packet is None or packet.ssrc != self.ssrc and not self._is_overtaken(packet):
            return False
        if packet.payload_type != self.payload_type:
            if -NEAR_PACKETS <= signed_difference(packet.sequence, self._last.sequence, 16) < 0:
                self._context.wait.observe(0.0, now)  # the video overtook it, so this link reorders
            self._foreign.add(packet, self._last)
            return False
        if self.buffer.push_in_order(packet) or self._place(packet):
            last, self._last = self._last, packet
            drift = abs(now - last.arrival - (packet.timestamp - last.timestamp) / CLOCK_HZ)
            if drift < _CLOCK_SLACK_SECONDS:
                self._stats.jitter_seconds += (drift - self._stats.jitter_seconds) / 16  # RFC 3550, 6.4.1
        return True

    def push_copy(self, packet: Packet, is_resent: bool) -> None:
        """Take a packet that is known to fill or repeat a place. It tells nothing of jitter or restarts."""
        if not self._context.settings.live:
            self._expire(packet.arrival)
        buffer = self.buffer
        index = buffer.index_of(packet.sequence)
        if index < buffer.expected:
            self._take_old(index, packet)
            return
        if is_resent and self._tail and index == buffer.expected:
            self._tail.gap()
        buffer.insert(packet, is_resent)
        self._foreign.fill_gap()
        self._correct(packet.arrival)

    def seconds_behind(self, packet: Packet) -> float:
        """How much later it comes than its timestamp would have it."""
        stamped, elapsed = self._seconds_since_last(packet)
        return elapsed - stamped

    def continues(self, packet: Packet) -> bool:
        """Whether a packet from another address is of this very stream."""
        near = abs(signed_difference(packet.sequence, self._last.sequence, 16)) <= NEAR_PACKETS
        return packet.ssrc == self.ssrc and near and self._keeps_pace(packet)

    def adopt(self, packet: Packet) -> bool:
        """Go on under a new SSRC at once, if all else in its first packet runs on."""
        if packet.payload_type != self.payload_type or not (self._is_next(packet) and self._keeps_pace(packet)):
            return False
        self._former_ssrc, self.ssrc = self.ssrc, packet.ssrc
        return True

    def pass_to(self, first: Packet, encoding: str) -> bool:
        """Go on with a successor whose timestamps run on, whatever its SSRC, payload type and numbering."""
        stamped, elapsed = self._seconds_since_last(first)
        back, on = _SEAM_SECONDS
        if encoding != self._encoding or not (back < stamped < on and elapsed < on):
            return False
        if not self._is_next(first):
            self._start_over(first)
        self._former_ssrc = self.ssrc = first.ssrc
        self.payload_type = self.journal.payload_type = first.payload_type
        self._foreign = ForeignPackets(self.buffer)
        return True

    def protect(self, parity: Parity, now: float) -> None:
        self._fec = self._fec or FecDecoder(self.buffer, self.ssrc)
        self._fec.add(parity)
        self._correct(now)

    def poll(self, now: float) -> None:
        if self.buffer.held:
            self._expire(now)
        elif self._tail and (deadline := self._tail_deadline()) is not None and now >= deadline:
            self._tail.give_up()
            self.journal.give_up_picture(now)
        self.journal.poll(now)

    def flush(self) -> None:
        if self._suspect and self._before_suspect is self._last and self._is_outage(self._suspect):
            self.buffer.insert(self._suspect)
            self._suspect = None
        self._drop_suspect()
        self._drain()
        self.journal.flush()
        self._renumber(self._last.arrival)  # frees the history now: only the cycle collector frees a flow

    def _is_next(self, packet: Packet) -> bool:
        return 0 < signed_difference(packet.sequence, self.buffer.highest, 16) <= NEAR_PACKETS

    def _is_overtaken(self, packet: Packet) -> bool:
        """Whether it was sent just before the SSRC changed."""
        index, buffer = self.buffer.index_of(packet.sequence), self.buffer
        return packet.ssrc == self._former_ssrc and index < buffer.highest and buffer.wants(index)

    def _new_journal(self) -> Journal:
        return Journal(self._context, AnyDepacketiser(self._context, self._encoding), self.payload_type)

    def _deliver(self, index: int, packet: Packet) -> None:
        if self._fec:
            self._fec.remember(packet)
        if self._tail:
            self._tail.observe(packet)
        self.journal.push(index, packet)

    def _gap(self, indices: range, since: float) -> None:
        if self._tail:
            self._tail.gap()
        self.journal.gap(indices, since)

    def _place(self, packet: Packet) -> bool:
        """Deal with a packet out of order. True if it joins the stream."""
        if not self._context.settings.live:
            self._expire(packet.arrival)
        buffer = self.buffer
        index = buffer.index_of(packet.sequence)
        if index < buffer.expected:
            return not self._take_old(index, packet) and self._jump(packet)
        lowest = buffer.expected if buffer.state is BufferState.RUNNING else buffer.highest - _ALWAYS_PLAUSIBLE_PACKETS
        if buffer.state is not BufferState.EMPTY and not lowest <= index <= buffer.highest + NEAR_PACKETS:
            return self._jump(packet)
        changes_gaps = index != buffer.highest + 1
        buffer.insert(packet)
        if self._suspect:
            self._review_suspect(self._suspect, packet.arrival)
        self._foreign.fill_gap()
        if changes_gaps:
            self._correct(packet.arrival)
        return True

    def _take_old(self, index: int, packet: Packet) -> bool:
        was_wanted = self.buffer.wants(index)
        is_explained = self.buffer.explain_old(packet)
        if self._fec and was_wanted and not self.buffer.wants(index):
            self._fec.remember(packet)
            self._correct(packet.arrival)
        return is_explained

    def _review_suspect(self, suspect: Packet, now: float) -> None:
        """The stream may have caught up with a packet that was only very early."""
        buffer, index = self.buffer, self.buffer.index_of(suspect.sequence)
        if now - suspect.arrival > _CLOCK_SLACK_SECONDS:
            self._drop_suspect()
        elif buffer.state is BufferState.RUNNING and buffer.expected <= index <= buffer.highest:
            self._suspect, suspect.arrival = None, now
            buffer.insert(suspect)

    def _jump(self, packet: Packet) -> bool:
        suspect = self._suspect
        if suspect and are_near(packet, suspect):
            is_outage = self._is_outage(suspect) and self._is_outage(packet)
            if is_outage or self._before_suspect is self._last:
                if not is_outage:
                    self._start_over(suspect, packet)
                self._suspect = None
                self.buffer.insert(suspect)
                self.buffer.insert(packet)
                return True
        self._drop_suspect()
        self._suspect, self._before_suspect = packet, self._last
        return False

    def _start_over(self, *packets: Packet) -> None:
        self._drain()
        if self._keeps_pace(packets[0]):
            self.journal.renumber(on_lossy_link=self.buffer.lost > 0)
        else:
            self.journal.flush()
            if payloads := [packet.payload for packet in packets if packet.payload]:
                self._encoding = payload_format(self.payload_type, payloads, None) or self._encoding
            self.journal = self._new_journal()
        self._renumber(packets[0].arrival)

    def _seconds_since_last(self, packet: Packet) -> tuple[float, float]:
        """By the timestamps, and by the clock."""
        stamped = signed_difference(packet.timestamp, self._last.timestamp, 32) / CLOCK_HZ
        return stamped, packet.arrival - self._last.arrival

    def _keeps_pace(self, packet: Packet) -> bool:
        stamped, elapsed = self._seconds_since_last(packet)
        return abs(stamped - elapsed) < _CLOCK_SLACK_SECONDS + elapsed / 10

    def _is_outage(self, packet: Packet) -> bool:
        """Whether the sender can have sent that many. The clock is no guide behind a queue that has overflowed."""
        stamped, _ = self._seconds_since_last(packet)
        buffer = self.buffer
        rate = (buffer.highest - buffer.first) / max(1.0, self._last.arrival - self._numbered_since)
        most = _ALWAYS_PLAUSIBLE_PACKETS + _PEAK_TO_MEAN_RATE * rate * max(0.0, stamped)
        step = buffer.index_of(packet.sequence) - buffer.highest
        return 0 < step <= most and (0 <= stamped < _LONGEST_STALL_SECONDS or self._keeps_pace(packet))

    def _drop_suspect(self) -> None:
        if self._suspect:
            self._stats.packets_malformed += 1
            self._suspect = None

    def _renumber(self, now: float) -> None:
        self._numbered_since = now
        self.buffer = JitterBuffer(self._context, self.journal, self._deliver, self._gap)
        self._fec = FecDecoder(self.buffer, self.ssrc) if self._context.settings.fec else None
        self._foreign = ForeignPackets(self.buffer)
        settings = self._context.settings
        self._tail = TailLossTimer() if settings.live and (settings.reorder_ms is None or settings.asks) else None

    def _correct(self, now: float, ended: bool = False) -> None:
        if self._fec and (self.buffer.held or self.journal.missing or ended):
            self._fec.correct(now, ended)

    def _gap_deadline(self) -> float:
        since, settings = self.buffer.waiting_since, self._context.settings
        wait = self._context.wait.seconds(since)
        if self._fec and not settings.hurries and self._fec.may_yet_help():
            wait = max(wait, LIVE_FEC_WAIT_SECONDS if settings.live else _STORED_FEC_WAIT_SECONDS)
        return since + wait

    def _tail_deadline(self) -> float | None:
        settings = self._context.settings
        if self._tail is None or settings.reorder_ms is not None or (self._fec and not settings.hurries):
            return None
        return self._tail.deadline(self._context.wait.seconds(self._last.arrival))

    def _expire(self, now: float) -> None:
        while self.buffer.held and now >= self._gap_deadline():
            self._give_up(now)

    def _drain(self) -> None:
        self._correct(self._last.arrival, ended=True)
        while self.buffer.held:
            self._give_up(self._last.arrival)

    def _give_up(self, now: float) -> None:
        lost = self.buffer.lost
        self._correct(now)
        if self.buffer.lost == lost:
            self.buffer.give_up()
        self._foreign.fill_gap()
