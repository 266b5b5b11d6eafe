"""Turns datagrams into events. It does no I/O, and is told the time.

One sender is followed at a time. Any other waits in the lobby, and takes over only when the current one has fallen
silent: soon if it looks like the same sender restarted, later if it is a rival.
"""

from dataclasses import replace
from math import inf

from metrics.network import NetworkStats
from proxy.transport.elementary import ElementaryFlow
from proxy.transport.flow import Context, Flow, earliest
from proxy.transport.lobby import Lobby, Sender
from proxy.transport.rtp.fec import parse_parity
from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.packet import is_rtcp, parse
from proxy.transport.rtp.rtcp import Reporter
from proxy.transport.settings import Address, Description, Lane, ReceiverSettings
from proxy.transport.source import AddressFilter, format_address
from proxy.transport.ts.framer import PACKET_BYTES
from proxy.transport.ts.plain import PlainTsFlow
from proxy.units import Event

__all__ = ["Lane", "Receiver", "ReceiverSettings"]

SUCCESSOR_WAIT_SECONDS = 0.25
RIVAL_WAIT_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 2.5  # either wait grows to twice the pauses of a slow stream, up to this
_PAUSE_HALF_LIFE_SECONDS = 10.0


class Receiver:
    def __init__(self, settings: ReceiverSettings, stats: NetworkStats) -> None:
        self._context = Context(settings, stats)
        self._stats = stats
        self._lobby = Lobby(self._context)
        self._filter = AddressFilter(settings.source, "--source") if settings.source else None
        self._refused: Address | None = None
        self._reporter = Reporter()
        self._wants_key_frame = False
        self._flow: Flow | None = None
        self._source: Address | None = None
        self._chosen_at = self._heard_at = -inf
        self._pause = 0.0  # the longest between two of the flow's datagrams, of late
        self._pause_halved_at = -inf

    @property
    def deadline(self) -> float | None:
        """When to `poll` even if nothing arrives."""
        own = self._flow.deadline if self._flow else None
        if self._lobby.deadline is None:
            return own
        return earliest(own, self._lobby.deadline, *map(self._takeover_time, self._lobby.candidates))

    @property
    def trouble(self) -> str | None:
        """Why no units come out, where the input shows a reason."""
        if self._flow:
            return self._flow.trouble
        if self._lobby.trouble is None and self._refused:
            return f"packets come from {format_address(self._refused)}, which --source excludes"
        return self._lobby.trouble

    def push(self, data: bytes, now: float, source: Address | None = None, lane: Lane = Lane.MEDIA) -> None:
        stats = self._stats
        stats.packets_received += 1
        stats.bytes_received += len(data)
        if lane is not Lane.MEDIA:
            self._push_aside(data, now, source, lane)
        elif self._flow and source == self._source and data and self._flow.push(data, now):
            if self._pause < now - self._heard_at < _LONGEST_WAIT_SECONDS:
                self._pause = now - self._heard_at
            self._heard_at = now
        else:
            self._push_stranger(data, now, source)

    def poll(self, now: float) -> list[Event]:
        """The events so far. Call it after a batch of pushes, and at `deadline`."""
        if self._lobby.deadline is not None:
            self._consider_takeover(now)
            self._lobby.expire(now)
        if self._flow:
            self._flow.poll(now)
        if self._heard_at > self._pause_halved_at + _PAUSE_HALF_LIFE_SECONDS:
            self._pause, self._pause_halved_at = self._pause / 2, self._heard_at
        return self._context.sink.take()

    def flush(self) -> list[Event]:
        """The input has ended: the remaining events."""
        while successor := next((s for s in self._lobby.candidates if s.first_seen > self._heard_at), None):
            self._follow(successor)
        if self._flow:
            self._flow.flush()
        self._lobby.expire(inf)
        return self._context.sink.take()

    def note_dropped(self, cause: str, count: int = 1, data: bytes | None = None) -> None:
        """Count datagrams that this host dropped, so that their gap is not counted again as the network's."""
        flow, losses = self._flow, self._context.losses
        if isinstance(flow, PlainTsFlow) or flow is None and data and not data[::PACKET_BYTES].strip(b"\x47"):
            usual = flow.demuxer.packets_per_datagram if isinstance(flow, PlainTsFlow) else 1
            losses.dropped(cause, count * (max(1, len(data) // PACKET_BYTES) if data else usual))
            return
        packet = parse(data, 0.0) if data and not isinstance(flow, ElementaryFlow) else None
        if packet and (not isinstance(flow, RtpFlow) or packet.ssrc == flow.ssrc):
            losses.dropped_sequence(cause, packet.sequence)
        elif data is None or not (isinstance(flow, RtpFlow) or is_rtcp(data)):
            losses.dropped(cause, count)

    def describe(self, description: Description) -> None:
        """A new session begins, as after an RTSP reconnection."""
        self._context.settings = replace(self._context.settings, description=description)
        if self._flow:
            self._flow.flush()
        self._flow, self._source, self._chosen_at, self._heard_at = None, None, -inf, -inf
        self._lobby.expire(inf)
        self._lobby = Lobby(self._context)

    def request_key_frame(self) -> None:
        """Have the next `feedback` ask for one, if the rate limit allows. Call it for as long as one is needed."""
        self._wants_key_frame = True

    def feedback(self, now: float) -> tuple[bytes, Address | None] | None:
        """RTCP that is due, and where the sender's own RTCP, or else its video, comes from."""
        flow, reporter = self._flow, self._reporter
        request, self._wants_key_frame = self._wants_key_frame and reporter.may_request(now), False
        if not isinstance(flow, RtpFlow) or now - self._heard_at > _LONGEST_WAIT_SECONDS:
            return None
        data = reporter.compound(flow.ssrc, flow.buffer, self._stats.jitter_seconds, request, now)
        if data is None:
            return None
        self._stats.key_frame_requests += request
        is_senders = reporter.source_ssrc == flow.ssrc and self._is_senders_host(reporter.source)
        return data, reporter.source if is_senders else self._source

    def _is_senders_host(self, address: Address | None) -> bool:
        return (address and address[0]) == (self._source and self._source[0])

    def _push_aside(self, data: bytes, now: float, source: Address | None, lane: Lane) -> None:
        flow = self._flow if isinstance(self._flow, RtpFlow) and self._is_senders_host(source) else None
        if lane is Lane.RTCP and is_rtcp(data):
            self._stats.packets_ignored["rtcp"] += 1
            if self._flow is None or flow and int.from_bytes(data[4:8]) == flow.ssrc:
                self._reporter.hear(data, now, source)
        elif lane is Lane.RTCP or (parity := parse_parity(data)) is None:
            self._stats.packets_malformed += 1
        elif flow:
            flow.protect(parity, now)
        else:
            self._stats.packets_ignored["other_source"] += 1

    def _push_stranger(self, data: bytes, now: float, source: Address | None) -> None:
        if not data:
            self._stats.packets_malformed += 1
        elif self._filter and not self._filter.matches(source):
            self._stats.packets_ignored["other_source"] += 1
            self._refused = source
        elif is_rtcp(data) and 4 * int.from_bytes(data[2:4]) < len(data):
            self._push_aside(data, now, source, Lane.RTCP)
        elif source != self._source and self._has_moved(data, now):
            self._source, self._heard_at = source, now
        else:
            self._lobby.admit(data, now, source)
            self._consider_takeover(now)

    def _has_moved(self, data: bytes, now: float) -> bool:
        """Take a packet that continues the RTP stream from another address: a new NAT binding, or a second path."""
        flow, packet = self._flow, parse(data, now)
        return isinstance(flow, RtpFlow) and packet is not None and flow.continues(packet) and flow.push(data, now)

    def _alive_at(self) -> float:
        return self._chosen_at if self._flow and self._flow.trouble else self._heard_at

    def _takeover_time(self, sender: Sender) -> float:
        is_successor = self._is_senders_host(sender.key.source) and sender.first_seen >= self._heard_at
        wait = max(SUCCESSOR_WAIT_SECONDS if is_successor else RIVAL_WAIT_SECONDS, 2 * self._pause)
        alive_at = self._alive_at()
        if sender.last_seen <= alive_at:
            return sender.last_seen + 2 * _LONGEST_WAIT_SECONDS  # by when the lobby has forgotten it
        return alive_at + min(wait, _LONGEST_WAIT_SECONDS)

    def _consider_takeover(self, now: float) -> None:
        for sender in self._lobby.candidates:
            if sender.last_seen > self._alive_at() and now >= self._takeover_time(sender):
                self._follow(sender)
                return

    def _follow(self, sender: Sender) -> None:
        waiting = self._lobby.take(sender, since=self._alive_at() - SUCCESSOR_WAIT_SECONDS)
        if self._flow:
            self._flow.flush()
        self._flow = flow = self._open(sender)
        self._source, self._pause = sender.key.source, 0.0
        self._chosen_at = self._heard_at = sender.last_seen
        for held in waiting:
            if not flow.push(held.data, held.time):
                self._lobby.count_unused(held)

    def _open(self, sender: Sender) -> Flow:
        assert sender.encoding is not None
        if sender.packet:
            return RtpFlow(self._context, sender.encoding, sender.packet)
        if sender.encoding == "ts":
            return PlainTsFlow(self._context, sender.first_seen)
        return ElementaryFlow(self._context, sender.encoding)
