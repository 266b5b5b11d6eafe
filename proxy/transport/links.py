"""The links that carry copies of one RTP stream (SMPTE 2022-7): who sends on each, how far behind, and its loss.

Loss is judged against the merged stream, once the slowest link has had its time. So a link that is down loses all.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf

from metrics.network import NetworkStats
from proxy.transport.rtp.jitter_buffer import JitterBuffer
from proxy.transport.settings import Address

MAX_SKEW_SECONDS = 2.0
_SILENT_SECONDS = 0.5  # a link is then not counted on, and another address may take it over
_JUDGE_EVERY_SECONDS = 0.25
_LAG_WEIGHT = 1 / 16


@dataclass
class _Link:
    label: str
    source: Address | None = None
    heard_at: float = -inf
    highest: int = -1
    judged: int | None = None  # up to this index; None until it has been heard, or has had its time
    brought: set[int] = field(default_factory=set)  # after `judged`
    lag: float = 0.0


class Links:
    """For one numbering of one source. A link is named by its place among the inputs, from 0."""

    def __init__(self, count: int, buffer: JitterBuffer, stats: NetworkStats, now: float) -> None:
        self._links = [_Link(str(number + 1)) for number in range(count)]
        self._buffer = buffer
        self._stats = stats
        self._start = buffer.highest  # what came before was not seen link by link
        self._marks = deque([(now, buffer.highest)])  # how far the stream had come, and when

    def has_source(self, number: int, source: Address | None) -> bool:
        link = self._links[number]
        return link.heard_at > -inf and link.source == source

    def has_host(self, address: Address | None) -> bool:
        return any(address and link.source and link.source[0] == address[0] for link in self._links)

    def is_vacant(self, number: int, now: float) -> bool:
        return now > self._links[number].heard_at + _SILENT_SECONDS

    def is_news(self, number: int, index: int) -> bool:
        """Whether the link has yet to get that far, so that the packet is not one that was sent again."""
        return index > self._links[number].highest

    def next_lag(self, leader: int, now: float) -> float | None:
        """How soon another link brings what the leader has brought. None if all others are silent."""
        others = (each for each in range(len(self._links)) if each != leader and not self.is_vacant(each, now))
        return min((self._links[each].lag for each in others), default=None)

    def note(self, number: int, index: int, source: Address | None, now: float, lag: float | None) -> None:
        """The link has brought a packet, `lag` after its first copy."""
        link = self._links[number]
        if lag is not None:
            link.lag += (lag - link.lag) * (1 if link.heard_at == -inf else _LAG_WEIGHT)
        if link.judged is None:
            link.judged = max(self._start, index - 1)
        self.count(number, index)
        link.source, link.heard_at, link.highest = source, now, max(link.highest, index)

    def count(self, number: int, index: int) -> None:
        link = self._links[number]
        if link.judged is not None and index > link.judged:
            link.brought.add(index)

    def poll(self, now: float) -> None:
        if now < self._marks[-1][0] + _JUDGE_EVERY_SECONDS:
            return
        self._marks.append((now, self._buffer.highest))
        while self._marks[0][0] < now - MAX_SKEW_SECONDS:
            _, index = self._marks.popleft()
            for link in self._links:
                self._judge(link, index)
        for link in self._links:
            link.highest = min(link.highest, self._buffer.highest)  # it may have been a wild number
            self._stats.link_lag_seconds[link.label] = link.lag

    def flush(self) -> None:
        for link in self._links:
            self._judge(link, min(link.highest, self._buffer.highest))

    def _judge(self, link: _Link, end: int) -> None:
        start = self._start if link.judged is None else link.judged
        later = {index for index in link.brought if index > end}
        expected = max(0, end - start)
        self._stats.link_packets_expected[link.label] += expected
        self._stats.link_packets_lost[link.label] += expected - (len(link.brought) - len(later))
        link.judged, link.brought = max(start, end), later
