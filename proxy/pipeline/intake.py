"""The first half of the pipeline, without I/O: datagrams, through the simulated link and the transport, to events."""

from collections.abc import Iterable

from metrics.network import NetworkStats
from proxy.config.settings import StreamSettings
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.transport.receiver import Receiver
from proxy.transport.settings import Lane, MediaDescription, ReceiverSettings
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
    ) -> None:
        self.receiver = Receiver(
            ReceiverSettings(
                reorder_ms=settings.reorder_ms,
                heal_ms=settings.heal_ms,
                hurries=live and bool(settings.heal_ms),
                program=settings.program,
                source=settings.source,
                description=description,
                live=live,
                audio=audio,
                fec=settings.fec,
            ),
            stats,
        )
        self._earlier: list[Event] = []  # of a session that has ended since the last poll
        self._link = Link(parse_model(settings.loss), settings.seed, self._note_drop) if settings.loss else None

    @property
    def deadline(self) -> float | None:
        """When to `poll` even if nothing arrives."""
        deadlines = (self.receiver.deadline, self._link.deadline if self._link else None)
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    def push(self, datagrams: Iterable[Datagram]) -> None:
        for datagram in datagrams:
            if datagram.description:
                self._earlier += self.receiver.poll(datagram.time)
                self.receiver.describe(datagram.description)
            if self._link is None:
                self.receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane)
            else:
                self._link.push(datagram)
                self._deliver(self._link.poll(datagram.time))

    def poll(self, now: float) -> list[Event]:
        if self._link is not None:
            self._deliver(self._link.poll(now))
        return self._after_earlier(self.receiver.poll(now))

    def flush(self) -> list[Event]:
        """The input has ended: the remaining events."""
        if self._link is not None:
            self._deliver(self._link.flush())
            self._link.close()
        return self._after_earlier(self.receiver.flush())

    def _after_earlier(self, events: list[Event]) -> list[Event]:
        earlier, self._earlier = self._earlier, []
        return earlier + events

    def _deliver(self, datagrams: Iterable[Datagram]) -> None:
        for datagram in datagrams:
            self.receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane)

    def _note_drop(self, datagram: Datagram) -> None:
        if datagram.lane is Lane.MEDIA:
            self.receiver.note_dropped("simulated", data=datagram.data)
