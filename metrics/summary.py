"""The few counts that people watch, for the status line and the built-in page."""

from collections import Counter
from typing import NamedTuple

from metrics.stream import StreamStats


class Totals(NamedTuple):
    packets_expected: int = 0
    packets_lost: int = 0
    bytes_received: int = 0
    frames: int = 0
    frames_repaired: int = 0
    frames_dropped: int = 0  # by the proxy when overloaded, or by outputs
    latency_seconds: float = 0.0
    latency_count: int = 0
    packets_requested: int = 0
    packets_healed: int = 0
    heal_seconds: float = 0.0
    heal_count: int = 0
    frames_held: int = 0

    @classmethod
    def of(cls, *streams: StreamStats) -> "Totals":
        return cls(*map(sum, zip(*map(_totals, streams), strict=True)))

    def minus(self, earlier: "Totals") -> "Totals":
        return Totals._make(now - before for now, before in zip(self, earlier, strict=True))

    @property
    def loss_ratio(self) -> float:
        return self.packets_lost / max(1, self.packets_lost, self.packets_expected)


def links_of(stream: StreamStats) -> list[dict[str, float]]:
    """In the order of the inputs; none if there is just one."""
    network = stream.network
    return [
        {
            "packets_expected": network.link_packets_expected[link],
            "packets_lost": network.link_packets_lost[link],
            "lag_seconds": network.link_lag_seconds.get(link, 0.0),
        }
        for link in sorted(network.link_packets_expected)
    ]


def idle_outputs(stream: StreamStats) -> list[str]:
    """A line for each output that nobody gets."""
    idle = [name for name, players in list(stream.output.players.items()) if not players and name != "http"]
    return list(map(_why_idle, idle))


def _why_idle(output: str) -> str:
    if "tcp://" in output.lower():
        return f"no player is connected to {output}"
    return f"{output} cannot be reached" if "://" in output else f"{output} has closed"


def _sum(counts: Counter[str]) -> int:
    return sum(list(counts.values()))  # a copy, as another thread may add a key


def _totals(stream: StreamStats) -> Totals:
    return Totals(
        packets_expected=stream.network.packets_expected,
        packets_lost=_sum(stream.network.packets_lost),
        bytes_received=stream.network.bytes_received,
        frames=_sum(stream.repair.frames),
        frames_repaired=stream.repair.frames["concealed"] + stream.repair.frames["lost"],
        frames_dropped=stream.repair.pictures_shed + _sum(stream.output.frames_dropped),
        latency_seconds=stream.output.latency_seconds.sum,
        latency_count=sum(stream.output.latency_seconds.counts),
        packets_requested=stream.network.packets_requested,
        packets_healed=stream.network.packets_healed,
        heal_seconds=stream.repair.heal_seconds.sum,
        heal_count=sum(stream.repair.heal_seconds.counts),
        frames_held=stream.repair.frames["held"],
    )
