"""Decides which sender to follow.

One is followed at a time. Any other is on probation, and takes over only when the current one has fallen silent:
soon if it looks like the same sender restarted, later if it is a rival. A sender whose stream shows no video
counts as silent. An RTP stream that only changes its labels is no new sender, and keeps its decoder.
"""

from math import inf

from proxy.transport.elementary import ElementaryFlow
from proxy.transport.flow import Context, Flow, Stage, earliest
from proxy.transport.probation import HeldDatagram, Probation, Sender, SenderKey
from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.packet import parse
from proxy.transport.settings import Address
from proxy.transport.ts.plain import PlainTsFlow

SUCCESSOR_WAIT_SECONDS = 0.25
RIVAL_WAIT_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 2.5  # either wait grows to twice the pauses of a slow stream, up to this
_PAUSE_HALF_LIFE_SECONDS = 10.0


class SourceSelector(Stage):
    def __init__(self, context: Context) -> None:
        self.flow: Flow | None = None
        self.source: Address | None = None
        self.heard_at = -inf
        self._context = context
        self._probation = Probation(context)
        self._chosen_at = -inf
        self._earlier_starts = context.events.starts
        self._pause = 0.0  # the longest between two of the flow's datagrams, of late
        self._pause_halved_at = -inf

    @property
    def deadline(self) -> float | None:
        own = self.flow.deadline if self.flow else None
        if self._probation.deadline is None:
            return own
        return earliest(own, self._probation.deadline, *map(self._takeover_time, self._probation.candidates))

    def is_followed_since(self, time: float) -> bool:
        return self.flow is not None and self.heard_at > time

    def trouble_since(self, time: float) -> str | None:
        return self.flow.trouble if self.flow and self.heard_at > time else self._probation.trouble_since(time)

    def push_own(self, data: bytes, now: float, source: Address | None) -> bool:
        """False if the datagram is not of the current stream."""
        if self.flow is None or source != self.source or not self.flow.push(data, now):
            return False
        if self._pause < now - self.heard_at < LONGEST_WAIT_SECONDS:
            self._pause = now - self.heard_at
        self.heard_at = now
        return True

    def push_other(self, data: bytes, now: float, source: Address | None) -> None:
        if self._runs_on(data, now, source):
            self.source, self.heard_at = source, now
        else:
            self.put_on_probation(data, now, source)

    def put_on_probation(self, data: bytes, now: float, source: Address | None) -> None:
        self._probation.admit(data, now, source)
        self._consider_takeover(now)

    def poll(self, now: float) -> None:
        if self._probation.deadline is not None:
            self._consider_takeover(now)
            self._probation.expire(now)
        if self.flow:
            self.flow.poll(now)
        if self.heard_at > self._pause_halved_at + _PAUSE_HALF_LIFE_SECONDS:
            self._pause, self._pause_halved_at = self._pause / 2, self.heard_at

    def flush(self) -> None:
        while successor := next(
            (sender for sender in self._probation.candidates if sender.first_seen > self.heard_at), None
        ):
            self._follow(successor)
        if self.flow:
            self.flow.flush()
        self._probation.expire(inf)

    def is_senders_host(self, address: Address | None) -> bool:
        return (address and address[0]) == (self.source and self.source[0])

    def _runs_on(self, data: bytes, now: float, source: Address | None) -> bool:
        """Take a packet that continues the RTP stream under a new SSRC, or from another address, as a NAT may give."""
        flow, packet = self.flow, parse(data, now)
        if not isinstance(flow, RtpFlow) or packet is None:
            return False
        if packet.ssrc == flow.ssrc:
            return source != self.source and flow.continues(packet) and flow.push(data, now)
        is_new = not self._probation.knows(SenderKey(source, packet.ssrc, packet.payload_type))
        return is_new and self.is_senders_host(source) and flow.adopt(packet) and flow.push(data, now)

    def _is_successor(self, sender: Sender) -> bool:
        return self.is_senders_host(sender.key.source) and sender.first_seen >= self.heard_at

    @property
    def _alive_at(self) -> float:
        return self.heard_at if self._context.events.starts > self._earlier_starts else self._chosen_at

    def _takeover_time(self, sender: Sender) -> float | None:
        if sender.last_seen <= self._alive_at:
            return None
        wait = max(SUCCESSOR_WAIT_SECONDS if self._is_successor(sender) else RIVAL_WAIT_SECONDS, 2 * self._pause)
        return self._alive_at + min(wait, LONGEST_WAIT_SECONDS)

    def _consider_takeover(self, now: float) -> None:
        for sender in self._probation.candidates:
            if (time := self._takeover_time(sender)) is not None and now >= time:
                self._follow(sender)
                return

    def _follow(self, sender: Sender) -> None:
        waiting = self._probation.take(sender, since=self._alive_at - SUCCESSOR_WAIT_SECONDS)
        flow = self.flow
        if flow is None or not self._passes_to(sender, waiting):
            if flow:
                flow.flush()
            self._earlier_starts = self._context.events.starts
            self._context.wait.note_new_sender()
            self.flow = flow = self._open(sender)
        self.source, self._pause = sender.key.source, 0.0
        self._chosen_at = self.heard_at = sender.last_seen
        for held in waiting:
            if not flow.push(held.data, held.time):
                self._probation.count_unused(held)

    def _passes_to(self, sender: Sender, waiting: list[HeldDatagram]) -> bool:
        first = next((parse(held.data, held.time) for held in waiting if held.sender is sender), None)
        if not (isinstance(self.flow, RtpFlow) and first and sender.encoding and self._is_successor(sender)):
            return False
        return self.flow.pass_to(first, sender.encoding)

    def _open(self, sender: Sender) -> Flow:
        assert sender.encoding is not None
        if sender.packet:
            return RtpFlow(self._context, sender.encoding, sender.packet)
        if sender.encoding == "ts":
            return PlainTsFlow(self._context, sender.first_seen)
        return ElementaryFlow(self._context, sender.encoding)
