"""Sorts out further copies of the stream's packets, resent or from another link, before the selector sees them.

The first copy to come wins. No later one may pass for a rival, a restart, or a sender that has moved; and a gap is
filled only from an address that has sent the stream itself.
"""

from math import inf

from proxy.transport.flow import Context
from proxy.transport.links import MAX_SKEW_SECONDS, Links
from proxy.transport.retransmission.requester import Requester
from proxy.transport.retransmission.resent import as_first_sent
from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.jitter_buffer import JitterBuffer
from proxy.transport.rtp.packet import Packet, parse
from proxy.transport.selector import SourceSelector
from proxy.transport.settings import Address

_OLDEST_SECONDS = MAX_SKEW_SECONDS + 1  # by its timestamp, a copy is no further than this from the stream
_BEHIND_SECONDS = 0.25  # and from here on it is behind by more than jitter


class Copies:
    def __init__(self, context: Context, selector: SourceSelector) -> None:
        settings = context.settings
        self.are_expected = settings.asks or settings.links > 1  # if not, only what the flow refuses need be shown
        self.requester: Requester | None = None
        self.links: Links | None = None
        self._context = context
        self._stats = context.stats
        self._selector = selector
        self._flow = selector.flow
        self._buffer: JitterBuffer | None = None
        self._rtx: tuple[int, int] | None = None  # SSRC and payload type, once such a packet has filled a gap
        self._leader = 0  # the link that last advanced the stream
        self._last_heard: list[tuple[float, Address | None]] = [(-inf, None)] * settings.links

    def take(self, data: bytes, now: float, source: Address | None, link: int = 0) -> bool:
        """False if the datagram is for the selector."""
        flow = self._follow(now)
        self._last_heard[link] = now, source
        if flow is None:
            return self._selector.flow is not None and link != self._leader and self._set_aside(data, now, source)
        if (packet := parse(data, now, flow.payload_type)) is None:
            return False
        if packet.ssrc == flow.ssrc and packet.payload_type == flow.payload_type:
            if self.are_expected:
                return self._take_unchanged(flow, packet, source, link)
            # It is from another address. That may take the stream over, but not rewrite its past.
            is_late = flow.buffer.index_of(packet.sequence) in flow.journal.missing and self._is_missed(flow, packet)
            self._stats.packets_resent["stranger"] += is_late
            return is_late
        if self._take_changed(flow, packet, source, link):
            return True
        if self.links and packet.ssrc == flow.ssrc:  # it may use up a sequence number
            self.links.count(link, flow.buffer.index_of(packet.sequence))
        return False

    def is_answer(self, packet: Packet) -> bool:
        return self._buffer is not None and self._has_asked(self._buffer.index_of(packet.sequence))

    def expects_healing(self, now: float) -> bool:
        """Whether what is missing now is on its way."""
        return bool(self.requester and self.requester.expects_answers(now)) or self._next_lag(now) is not None

    def poll(self, now: float) -> None:
        self._follow(now)
        if self.links:
            self.links.poll(now)
        if self.requester:
            self.requester.poll(now, self._next_lag(now))

    def flush(self) -> None:
        if self.links:
            self.links.flush()
        self.requester = self.links = None

    def _next_lag(self, now: float) -> float | None:
        return self.links.next_lag(self._leader, now) if self.links else None

    def _follow(self, now: float) -> RtpFlow | None:
        """Start afresh when the selector has changed its flow, or the flow its numbering."""
        flow, settings = self._selector.flow, self._context.settings
        if flow is not self._flow:
            heard = [(source == self._selector.source, time) for time, source in self._last_heard]
            self._flow, self._leader, self._rtx = flow, heard.index(max(heard)), None
            self.flush()
        if not isinstance(flow, RtpFlow):
            return None
        if flow.buffer is not self._buffer:
            self.flush()
            self._buffer = flow.buffer
            self.requester = Requester(self._context, flow, now) if settings.asks else None
            if settings.links > 1:
                self.links = Links(settings.links, flow.buffer, self._stats, now)
                self.links.note(self._leader, flow.buffer.highest, self._selector.source, now, None)
        return flow

    def _take_unchanged(self, flow: RtpFlow, packet: Packet, source: Address | None, link: int) -> bool:
        buffer, links, now = flow.buffer, self.links, packet.arrival
        index = buffer.index_of(packet.sequence)
        is_answer = self._has_asked(index) and not (links and links.is_news(link, index) and link != self._leader)
        if index > buffer.highest:
            if not (is_answer and self.requester and self.requester.is_time_for_answer(index, now)):
                return links is not None and self._take_first(flow, links, packet, source, link)
        elif not (is_answer or self._is_copy(flow, packet)):
            is_suspect = link != self._leader or flow.seconds_behind(packet) > _BEHIND_SECONDS
            return is_suspect and self._set_aside(packet.data, now, source)
        if links and not is_answer:
            self._take_second(flow, links, packet, source, link)
        elif not is_answer and buffer.lacks(index) and source == self._selector.source and _is_sound(flow, packet):
            flow.push_copy(packet, is_resent=False)  # it was only overtaken
        else:
            self._take_resent(flow, packet, source, link)
        return True

    def _take_changed(self, flow: RtpFlow, packet: Packet, source: Address | None, link: int) -> bool:
        form, first = (packet.ssrc, packet.payload_type), as_first_sent(packet, flow)
        if first and self._is_missed(flow, first) and abs(flow.seconds_behind(first)) < _OLDEST_SECONDS:
            if self._take_resent(flow, first, source, link) and packet.payload_type != flow.payload_type:
                self._rtx = form
        elif form != self._rtx:
            return False
        elif first and flow.buffer.index_of(first.sequence) <= flow.buffer.highest:
            self._take_resent(flow, first, source, link)
        else:
            self._stats.packets_resent["corrupt"] += 1
        return True

    def _take_first(self, flow: RtpFlow, links: Links, packet: Packet, source: Address | None, link: int) -> bool:
        """A packet that no link has brought yet makes its link the leader, and then goes the usual way."""
        now = packet.arrival
        may_lead = links.has_source(link, source) or links.is_vacant(link, now)
        if may_lead and abs(flow.seconds_behind(packet)) < _OLDEST_SECONDS:
            links.note(link, flow.buffer.index_of(packet.sequence), source, now, 0.0)
            self._leader, self._selector.source = link, source
        return link != self._leader and self._set_aside(packet.data, now, source)

    def _take_second(self, flow: RtpFlow, links: Links, packet: Packet, source: Address | None, link: int) -> None:
        """A packet that the leader has passed."""
        buffer, now = flow.buffer, packet.arrival
        index = buffer.index_of(packet.sequence)
        is_wanted, first_came_at = buffer.lacks(index), buffer.arrival_of(index)
        if not (is_wanted or buffer.remembers(index)):  # at a high rate, the skew is longer than the history
            first_came_at = now - flow.seconds_behind(packet)
        if not (links.has_source(link, source) or links.is_vacant(link, now) and not is_wanted):
            self._stats.packets_ignored["other_source"] += 1
            return
        links.note(link, index, source, now, None if first_came_at is None else now - first_came_at)
        if first_came_at is not None:
            self._stats.packets_ignored["other_link"] += 1
            self._context.heal.observe(now - first_came_at)
        elif is_wanted and not _is_sound(flow, packet):
            self._stats.packets_malformed += 1
        else:
            flow.push_copy(packet, is_resent=False)

    def _take_resent(self, flow: RtpFlow, packet: Packet, source: Address | None, link: int) -> bool:
        """True if it fills a gap."""
        buffer = flow.buffer
        index = buffer.index_of(packet.sequence)
        is_wanted = buffer.lacks(index)
        if not (source == self._selector.source or self.links and self.links.has_source(link, source)):
            outcome = "stranger"
        elif is_wanted and not _is_sound(flow, packet):
            outcome = "corrupt"
        else:
            if self.requester:
                self.requester.note_copy(index, packet.arrival)
            outcome = "duplicate" if buffer.arrival_of(index) is not None else "used" if is_wanted else "stale"
            flow.push_copy(packet, is_resent=True)
        self._stats.packets_resent["corrupt" if outcome == "used" and buffer.lacks(index) else outcome] += 1
        return outcome == "used"

    def _set_aside(self, data: bytes, now: float, source: Address | None) -> bool:
        """It may be the stream's next life, which takes over with nothing lost if this one falls silent."""
        self._selector.put_on_probation(data, now, source)
        return True

    def _has_asked(self, index: int) -> bool:
        return self.requester is not None and self.requester.has_asked(index)

    def _is_missed(self, flow: RtpFlow, packet: Packet) -> bool:
        index = flow.buffer.index_of(packet.sequence)
        return self._has_asked(index) or flow.buffer.first < index < flow.buffer.highest and flow.buffer.lacks(index)

    def _is_copy(self, flow: RtpFlow, packet: Packet) -> bool:
        """Whether a packet with an old number is the one that had that number."""
        buffer, behind = flow.buffer, flow.seconds_behind(packet)
        index = buffer.index_of(packet.sequence)
        if self._is_missed(flow, packet):
            return True
        if not buffer.remembers(index):
            return _BEHIND_SECONDS < behind < _OLDEST_SECONDS
        return abs(behind) < _OLDEST_SECONDS and buffer.timestamp_of(index) in (None, packet.timestamp)


def _is_sound(flow: RtpFlow, packet: Packet) -> bool:
    """What can be checked before the decoder sees it: its time, its place in a picture, and its payload's header."""
    index = flow.buffer.index_of(packet.sequence)
    before, after = flow.buffer.timestamp_of(index - 1), flow.buffer.timestamp_of(index + 1)
    if before is not None and before == after != packet.timestamp:
        return False
    return flow.seconds_behind(packet) > -_OLDEST_SECONDS and flow.journal.may_take(packet)
