"""Several inputs that carry one stream."""

from collections import Counter
from collections.abc import Sequence
from heapq import merge
from operator import attrgetter

from proxy.inputs.base import Batch, LiveInput
from proxy.inputs.udp import UdpInput
from proxy.transport.settings import Address


class LinkedInputs(LiveInput):
    """Each datagram bears the number of its link. They are read in order of arrival."""

    def __init__(self, links: Sequence[UdpInput]) -> None:
        super().__init__()
        self.links = len(links)
        self.is_rist = any(link.is_rist for link in links)
        self._links = links
        self._set_name()
        for number, link in enumerate(links):
            link.become_link(number, self._ready)

    async def start(self) -> None:
        self._links[0].wants_audio = self.wants_audio
        for link in self._links:
            await link.start()
        self._set_name()

    async def close(self) -> None:
        for link in self._links:
            await link.close()

    async def send_rtcp(self, data: bytes, peer: Address | None) -> None:
        """Over the link that heard the peer last."""
        await max(self._links, key=lambda link: link.heard_at(peer)).send_rtcp(data, peer)

    def collect_drops(self) -> None:
        """Each link does so for its own batch."""

    def take(self) -> Batch:
        batches = [link.take() for link in self._links]
        return Batch(
            next((batch.description for batch in batches if batch.description), None),
            sum((Counter(batch.dropped) for batch in batches), Counter()),
            list(merge(*(batch.datagrams for batch in batches), key=attrgetter("time"))),
        )

    def _set_name(self) -> None:
        self.name = " and ".join(link.name for link in self._links)
