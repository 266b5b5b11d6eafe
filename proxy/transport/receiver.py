"""Turns datagrams into events: the transport's public face. It does no I/O, and is told the time."""

from math import inf

from metrics.network import NetworkStats
from proxy.transport.audio.session import AudioSession
from proxy.transport.copies import Copies
from proxy.transport.elementary import ElementaryFlow
from proxy.transport.feedback import Feedback
from proxy.transport.flow import Context, earliest
from proxy.transport.hold_back import HoldBack
from proxy.transport.rtp.fec import parse_parity
from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.packet import begins_rtcp, is_rtcp, parse
from proxy.transport.selector import SourceSelector
from proxy.transport.settings import Address, Asking, Lane, MediaDescription, ReceiverSettings
from proxy.transport.source import AddressFilter, format_address
from proxy.transport.ts.framer import PACKET_BYTES, has_sync_bytes
from proxy.transport.ts.plain import PlainTsFlow
from proxy.units import Event


class Receiver:
    def __init__(self, settings: ReceiverSettings, stats: NetworkStats) -> None:
        self._context = Context(settings, stats)
        self._stats = stats
        self._selector = SourceSelector(self._context)
        self._filter = AddressFilter(settings.source, "--source") if settings.source else None
        self._refused: Address | None = None
        self._refused_at = -inf
        self._audio: AudioSession | None = None
        self._copies = Copies(self._context, self._selector)
        self._feedback = Feedback(stats)
        self._hold_back = None if settings.live else HoldBack()

    @property
    def deadline(self) -> float | None:
        """When to `poll` even if nothing arrives."""
        requester = self._copies.requester
        return earliest(self._selector.deadline, requester.deadline) if requester else self._selector.deadline

    @property
    def asks(self) -> bool:
        return self._context.settings.asks

    @property
    def trouble(self) -> str | None:
        """Why no units come out, where the input shows a reason."""
        return self.trouble_since(-inf)

    def trouble_since(self, time: float) -> str | None:
        """The same, leaving out the senders that have not been heard since then."""
        trouble = self._selector.trouble_since(time)
        if trouble is None and not self._selector.is_followed_since(time) and self._refused and self._refused_at > time:
            return f"packets come from {format_address(self._refused)}, which --source excludes"
        return trouble

    def push(
        self, data: bytes, now: float, source: Address | None = None, lane: Lane = Lane.MEDIA, link: int = 0
    ) -> None:
        stats = self._stats
        stats.packets_received += 1
        stats.bytes_received += len(data)
        if self._copies.are_expected and lane is Lane.MEDIA and data and self._admits(source):
            if self._copies.take(data, now, source, link):
                return
        if lane is not Lane.MEDIA or not data or not self._selector.push_own(data, now, source):
            self._push_unusual(data, now, source, lane)

    def poll(self, now: float) -> list[Event]:
        """The events so far. Call it after a batch of pushes, and at `deadline`."""
        if self._copies.are_expected:
            self._copies.poll(now)  # first, as it must see a gap before that is given up
        self._selector.poll(now)
        return self._take_events()

    def flush(self) -> list[Event]:
        """The input has ended: the remaining events."""
        self._copies.flush()
        self._selector.flush()
        return self._take_events()

    def describe(self, description: MediaDescription) -> None:
        """A new session begins, as after an RTSP reconnection."""
        self._copies.flush()
        self._selector.flush()
        self._context.describe(description)
        audio, wanted = description.audio, self._context.settings.audio
        self._audio = AudioSession(audio, self._stats, wanted) if audio else None
        self._selector = SourceSelector(self._context)
        self._copies = Copies(self._context, self._selector)

    def note_dropped(self, cause: str, count: int = 1, data: bytes | None = None) -> None:
        """Count datagrams that this host dropped, so that their gap is not counted again as the network's."""
        flow, losses = self._selector.flow, self._context.losses
        if data is None:
            losses.dropped(cause, count * (flow.demuxer.packets_per_datagram if isinstance(flow, PlainTsFlow) else 1))
        elif isinstance(flow, PlainTsFlow) or flow is None and has_sync_bytes(data):
            losses.dropped(cause, count * max(1, len(data) // PACKET_BYTES))
        elif not isinstance(flow, ElementaryFlow) and (packet := parse(data, 0.0)):
            if not isinstance(flow, RtpFlow) or packet.ssrc == flow.ssrc and not self._copies.is_answer(packet):
                losses.dropped_sequence(cause, packet.sequence, self._context.settings.links == 1)
        elif not isinstance(flow, RtpFlow) and not is_rtcp(data):
            losses.dropped(cause, count)

    def request_key_frame(self) -> None:
        """Have the next `feedback` ask for one, if the rate limit allows. Call it for as long as one is needed."""
        self._feedback.wants_key_frame = True

    def expects_healing(self, now: float) -> bool:
        """Whether the packets that are missing are on their way: asked for, or on a slower link."""
        return self._copies.expects_healing(now)

    def feedback(self, now: float) -> tuple[bytes, Address | None] | None:
        """RTCP that is due, and where the sender's own RTCP, or else its video, comes from. Call it until None."""
        return self._feedback.next(self._selector, self._copies.requester, now)

    def _take_events(self) -> list[Event]:
        events = self._context.events.take()
        events = self._audio.join(events) if self._audio else events
        return self._hold_back.take(events, self._audio is not None) if self._hold_back else events

    def _push_unusual(self, data: bytes, now: float, source: Address | None, lane: Lane) -> None:
        if lane is Lane.FEC:
            self._push_parity(data, now, source)
        elif lane is Lane.AUDIO:
            if self._audio and not (self._filter and source and self._filter.host not in (None, source[0])):
                self._audio.push(data, now)
        elif is_rtcp(data) or lane is Lane.RTCP and begins_rtcp(data):
            self._push_rtcp(data, now, source)
        elif lane is Lane.RTCP or not data:
            self._stats.packets_malformed += 1
        elif not self._admits(source):
            self._stats.packets_ignored["other_source"] += 1
            self._refused, self._refused_at = source, now
        elif self._copies.are_expected or not self._copies.take(data, now, source):
            self._selector.push_other(data, now, source)

    def _admits(self, source: Address | None) -> bool:
        return self._filter is None or self._filter.matches(source)

    def _push_parity(self, data: bytes, now: float, source: Address | None) -> None:
        parity, flow = parse_parity(data), self._rtp_flow_of(source)
        if parity is None:
            self._stats.packets_malformed += 1
        elif flow is None:
            self._stats.packets_ignored["other_source"] += 1
        else:
            flow.protect(parity, now)

    def _push_rtcp(self, data: bytes, now: float, source: Address | None) -> None:
        self._stats.packets_ignored["rtcp"] += 1
        if self._audio:
            self._audio.hear_video(data)
        flow = self._rtp_flow_of(source)
        if self._selector.flow is None or flow and int.from_bytes(data[4:8]) == flow.ssrc:
            self._feedback.reporter.hear(data, now, source)
        if self._context.settings.asking is Asking.RIST and not (self._filter and not self._filter.has_host(source)):
            self._feedback.greet(source, now)

    def _rtp_flow_of(self, source: Address | None) -> RtpFlow | None:
        flow, links = self._selector.flow, self._copies.links
        is_senders = self._selector.is_senders_host(source) or links and links.has_host(source)
        return flow if isinstance(flow, RtpFlow) and is_senders else None
