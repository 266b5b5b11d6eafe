"""The first half of the pipeline, without I/O: datagrams, through the simulated link and the transport, to events."""

from collections.abc import Iterable
from math import inf
from operator import attrgetter

from metrics.network import NetworkStats
from proxy.config.settings import StreamSettings
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.transport.flow import earliest
from proxy.transport.receiver import Receiver
from proxy.transport.settings import Asking, Lane, MediaDescription, ReceiverSettings
from proxy.units import Event


class Intake:
    def __init__(
        self,
        settings: StreamSettings,
        stats: NetworkStats,
        description: MediaDescription | None = None,
        *,
        live: bool = False,
        audio: bool = False,
        asking: Asking = Asking.NEVER,
        links: int = 1,
    ) -> None:
        self.receiver = Receiver(
            ReceiverSettings(
                reorder_ms=settings.reorder_ms,
                heal_ms=settings.heal_ms,
                program=settings.program,
                source=settings.source,
                description=description,
                live=live,
                audio=audio,
                fec=settings.fec,
                asking=asking,
                links=links,
            ),
            stats,
        )
        self._earlier: list[Event] = []  # of a session that has ended since the last poll
        self._links: list[Link] = []  # simulated, one for each input
        if settings.loss:
            first = Link(parse_model(settings.loss), settings.seed, self._note_drop)
            self._links = [first, *(first.twin(f"link {number + 1}") for number in range(1, links))]

    @property
    def deadline(self) -> float | None:
        """When to `poll` even if nothing arrives."""
        return earliest(self.receiver.deadline, *(link.deadline for link in self._links))

    def push(self, datagrams: Iterable[Datagram]) -> None:
        for datagram in datagrams:
            if datagram.description:
                self._earlier += self.receiver.poll(datagram.time)
                self.receiver.describe(datagram.description)
            if self._links:
                self._links[datagram.link].push(datagram)
                self._deliver_due(datagram.time)
            else:
                self._deliver(datagram)

    def poll(self, now: float) -> list[Event]:
        self._deliver_due(now)
        return self._after_earlier(self.receiver.poll(now))

    def flush(self) -> list[Event]:
        """The input has ended: the remaining events."""
        self._deliver_due(inf)
        for link in self._links:
            link.close()
        return self._after_earlier(self.receiver.flush())

    def _after_earlier(self, events: list[Event]) -> list[Event]:
        earlier, self._earlier = self._earlier, []
        return earlier + events

    def _deliver_due(self, now: float) -> None:
        for datagram in sorted((each for link in self._links for each in link.poll(now)), key=attrgetter("time")):
            self._deliver(datagram)

    def _deliver(self, datagram: Datagram) -> None:
        self.receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane, datagram.link)

    def _note_drop(self, datagram: Datagram) -> None:
        if datagram.lane is Lane.MEDIA:
            self.receiver.note_dropped("simulated", data=datagram.data)
