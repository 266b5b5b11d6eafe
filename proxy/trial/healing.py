"""What a viewer sees when the sender resends what the link lost, and no picture waits for it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from heapq import heapify, heappop, heappush
from operator import attrgetter
from typing import Any

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.frame import FrameState
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import CLOCK_HZ, Carrier
from proxy.loss.link import Link
from proxy.loss.model import LossModel
from proxy.loss.rtp import MP2T_TYPE, RtpSource
from proxy.pipeline.offline import repair_datagrams
from proxy.transport.reorder_wait import SHORTEST_SECONDS
from proxy.trial.clip import Planes
from proxy.trial.transmission import Transmission

HEAL_S = 2.0  # the proxy's own default
AS_VIEWED: dict[str, Any] = {"reorder_ms": 1000 * SHORTEST_SECONDS, "heal_ms": 1000 * HEAL_S}  # settings


class Healed:
    """The same packets are lost as on `Link(model, seed)`."""

    def __init__(self, sent: Transmission, model: LossModel, seed: int, round_trip_ms: int) -> None:
        self.round_trip_ms = round_trip_ms
        self._sent = sent
        self._stats = StreamStats()
        numbered, model = _in_rtp(sent), replace(model, record=None)
        self._received = with_resends(numbered.datagrams, numbered.through, model, seed, round_trip_ms / 1000)

    def shown(self, method: str) -> Iterator[Planes]:
        settings = StreamSettings(method=method, **AS_VIEWED)
        self._stats = StreamStats()
        return self._sent.repaired(repair_datagrams(self._received, settings, self._stats))

    @property
    def clean_share(self) -> float:
        """Of the clip's frames, once they have been `shown`."""
        return min(1.0, self._stats.repair.frames[FrameState.CLEAN] / len(self._sent.clip.frames))


def _in_rtp(sent: Transmission) -> Transmission:
    """Only a numbered packet can be asked for, so `relay --resend` wraps a plain transport stream too."""
    if sent.scenario.carrier is not Carrier.TS:
        return sent
    source = RtpSource(MP2T_TYPE, ssrc=1)
    wrapped = [each._replace(data=source.packet(each.data, round(each.time * CLOCK_HZ))) for each in sent.datagrams]
    return replace(sent, datagrams=wrapped)


def with_resends(
    sent: list[Datagram], through: Callable[[Link], list[Datagram]], model: LossModel, seed: int, round_trip_s: float
) -> list[Datagram]:
    """A packet is missed when a later one arrives. It comes a round trip later, or is lost and asked for again."""
    lost: list[Datagram] = []
    link = Link(model, seed, on_drop=lost.append)
    received = through(link)
    gone, requests, missed_at = set(map(id, lost)), [], 0.0
    for index, each in reversed(list(enumerate(sent))):
        if id(each) in gone:
            requests.append((missed_at + round_trip_s, missed_at + HEAL_S, index))
        else:
            missed_at = each.time + model.delay_s
    heapify(requests)
    again = link.twin("resent")
    while requests:
        due, last, index = heappop(requests)
        again.push(sent[index]._replace(time=due - model.delay_s))
        if again.flush():
            received.append(sent[index]._replace(time=due))
        elif due + round_trip_s <= last:
            heappush(requests, (due + round_trip_s, last, index))
    return sorted(received, key=attrgetter("time"))
