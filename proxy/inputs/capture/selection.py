"""Picks the video out of a capture that holds several flows. A flow is all that is sent to one address and port.

The capture is read once, so that it can come from a pipe: its start is kept in memory until the choice is made.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain

from metrics.network import NetworkStats
from proxy.errors import MendcastError
from proxy.inputs.capture.announcement import with_descriptions
from proxy.inputs.datagram import Datagram
from proxy.transport.flow import Context
from proxy.transport.probation import Probation
from proxy.transport.rtp.fec import PORT_OFFSETS, parse_parity
from proxy.transport.settings import Address, Lane, MediaDescription, ReceiverSettings
from proxy.transport.source import AddressFilter, format_address

log = logging.getLogger(__name__)

_SURVEY_SECONDS = 2.0  # after the first video is seen, for other flows to show themselves
_MAX_KEPT_BYTES = 32 << 20
_OVERHEAD_BYTES = 200  # of a datagram kept in memory
_MAX_PROBES = 64
_MAX_PROBED_DATAGRAMS = 256  # then a flow's probe starts afresh, which bounds its memory
_MAX_LISTED = 8


class Selection:
    """The flow to `wanted` or the described port, else the heaviest that carries video, with its FEC flows.

    A capture that --record made is all of one stream, and is taken whole unless a flow is wanted.
    """

    def __init__(
        self,
        datagrams: Iterator[Datagram],
        wanted: str | None,
        source: str | None,
        description: MediaDescription | None,
    ) -> None:
        self._rest = with_descriptions(datagrams, ignore=description is not None)
        self._wanted = AddressFilter(wanted, "--flow") if wanted else None
        self._source = AddressFilter(source, "--source") if source else None
        self._description = description
        self._kept: deque[Datagram] = deque()
        self._bytes: Counter[Address] = Counter()  # of the datagrams kept
        self._probes: dict[Address, tuple[Probation, int]] = {}
        self._video: dict[Address, str] = {}
        self._survey()
        self._recorded_links = 0 if wanted or not self._kept else self._kept[0].recorded_links
        self.links = self._recorded_links or 1
        self.destination = self._choose()
        host, port = self.destination
        self._fec_destinations = {(host, port + offset) for offset in PORT_OFFSETS}
        self.fec = any(map(self._is_parity, self._kept))

    def __iter__(self) -> Iterator[Datagram]:
        kept = (self._kept.popleft() for _ in range(len(self._kept)))
        description = None  # it waits for a datagram that is of use
        for datagram in chain(kept, self._rest):
            description = datagram.description or description
            if not 0 < datagram.recorded_links <= self._recorded_links:
                if datagram.destination != self.destination:
                    if not self._is_parity(datagram):
                        continue
                    datagram = datagram._replace(lane=Lane.FEC)
                datagram = datagram._replace(link=0) if datagram.link else datagram
            yield datagram._replace(description=description) if description else datagram
            description = None

    def _is_parity(self, datagram: Datagram) -> bool:
        return datagram.destination in self._fec_destinations and parse_parity(datagram.data) is not None

    def _survey(self) -> None:
        kept_bytes, end = 0, float("inf")
        for datagram in self._rest:
            assert datagram.destination is not None
            self._description = datagram.description or self._description
            self._kept.append(datagram)
            self._bytes[datagram.destination] += len(datagram.data) + _OVERHEAD_BYTES
            kept_bytes += len(datagram.data) + _OVERHEAD_BYTES
            if datagram.destination not in self._video and self._probe(datagram, datagram.destination):
                end = min(end, datagram.time + _SURVEY_SECONDS)
            if self._video and (datagram.time > end or kept_bytes > _MAX_KEPT_BYTES):
                return
            while kept_bytes > _MAX_KEPT_BYTES:
                kept_bytes -= self._forget_oldest()

    def _forget_oldest(self) -> int:
        datagram = self._kept.popleft()
        assert datagram.destination is not None
        size = len(datagram.data) + _OVERHEAD_BYTES
        self._bytes[datagram.destination] -= size
        if not self._bytes[datagram.destination]:
            del self._bytes[datagram.destination]
        return size

    def _probe(self, datagram: Datagram, destination: Address) -> bool:
        if not datagram.data or self._wanted and not self._wanted.matches(destination):
            return False
        if self._source and not self._source.matches(datagram.source) or parse_parity(datagram.data):
            return False
        probation, count = self._probes.pop(destination, (None, 0))
        if probation is None or count >= _MAX_PROBED_DATAGRAMS:
            probation, count = Probation(Context(ReceiverSettings(description=self._description), NetworkStats())), 0
        probation.admit(datagram.data, datagram.time, datagram.source)
        if probation.candidates:
            self._video[destination] = str(probation.candidates[0].encoding)
            return True
        self._probes[destination] = probation, count + 1
        if len(self._probes) > _MAX_PROBES:
            del self._probes[next(iter(self._probes))]
        return False

    def _choose(self) -> Address:
        """Without any video, the heaviest flow: the receiver will say what is wrong with it."""
        flows = [flow for flow, _ in self._bytes.most_common()]
        allowed = [flow for flow in flows if self._wanted is None or self._wanted.matches(flow)]
        if not allowed:
            raise MendcastError(f"the capture has no such flow; give --flow one of: {self._listing(flows)}")
        videos = [flow for flow in allowed if flow in self._video]
        described = [flow for flow in videos if self._description and flow[1] == self._description.port]
        chosen = (described or videos or allowed)[0]
        if len(videos) > 1 and not (described or self._recorded_links):
            log.warning(
                "using the video sent to %s; --flow chooses from: %s", format_address(chosen), self._listing(videos)
            )
        return chosen

    def _listing(self, flows: list[Address]) -> str:
        names = [format_address(flow) + (f" ({self._video[flow]})" if flow in self._video else "") for flow in flows]
        return ", ".join(names[:_MAX_LISTED]) + ", ..." * (len(names) > _MAX_LISTED)
