"""What goes back to the sender, and to which address: reports, NACKs, key-frame requests and RIST's greeting."""

from collections import deque
from math import inf

from metrics.network import NetworkStats
from proxy.transport.retransmission.nack import MAX_SEQUENCES
from proxy.transport.retransmission.requester import Requester
from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.rtcp import RtcpReporter
from proxy.transport.selector import LONGEST_WAIT_SECONDS, SourceSelector
from proxy.transport.settings import Address

# A key picture is many times larger than the others: asking more often would add to the loss.
KEY_FRAME_REQUEST_SECONDS = 0.5
CONGESTED_KEY_FRAME_REQUEST_SECONDS = 4.0
_GREETINGS = 32  # a second, at most; a RIST sender's RTCP comes ten times a second on each link


class Feedback:
    def __init__(self, stats: NetworkStats) -> None:
        self.reporter = RtcpReporter()
        self.wants_key_frame = False
        self._stats = stats
        self._key_frame_requested_at = -inf
        self._to_greet: list[Address | None] = []
        self._greeted_at = deque([-inf], maxlen=_GREETINGS)

    def greet(self, peer: Address | None, now: float) -> None:
        """Answer a RIST sender's RTCP. librist sends no video until it hears some, and stops when it hears no more."""
        if peer not in self._to_greet and now >= self._greeted_at[0] + 1:
            self._greeted_at.append(now)
            self._to_greet.append(peer)

    def next(
        self, selector: SourceSelector, requester: Requester | None, now: float
    ) -> tuple[bytes, Address | None] | None:
        flow, reporter = selector.flow, self.reporter
        if self._to_greet:
            return reporter.greeting(), self._to_greet.pop()
        is_congested = requester is not None and requester.throttle.is_congested
        interval = CONGESTED_KEY_FRAME_REQUEST_SECONDS if is_congested else KEY_FRAME_REQUEST_SECONDS
        key_frame, self.wants_key_frame = self.wants_key_frame and now >= self._key_frame_requested_at + interval, False
        lost: list[int] = []
        if requester and requester.outbox:
            lost, requester.outbox = requester.outbox[:MAX_SEQUENCES], requester.outbox[MAX_SEQUENCES:]
        if not isinstance(flow, RtpFlow) or now - selector.heard_at > LONGEST_WAIT_SECONDS:
            return None
        data = reporter.compound(flow.ssrc, flow.buffer, self._stats.jitter_seconds, now, lost, key_frame)
        if data is None:
            return None
        self._stats.packets_requested += len(lost)
        if key_frame:
            self._stats.key_frame_requests += 1
            self._key_frame_requested_at = now
        return data, reporter.source_of(flow.ssrc, selector.source)
