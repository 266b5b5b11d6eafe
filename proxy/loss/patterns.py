"""Which packets are lost. A pattern holds settings only; `start` gives one run of it."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Protocol

# Asked once for each packet, in order: is packet number `index`, sent `elapsed` seconds after the first, lost?
Dropper = Callable[[int, float], bool]


class Pattern(Protocol):
    def start(self, random: Random) -> Dropper: ...


@dataclass(frozen=True)
class Independent:
    rate: float

    def start(self, random: Random) -> Dropper:
        return lambda index, elapsed: random.random() < self.rate


@dataclass(frozen=True)
class GilbertElliott:
    """A Markov chain of a good and a bad state, set by the figures that can be measured on a link."""

    rate: float  # over both states
    burst_packets: float  # mean stay in the bad state
    rate_in_good: float = 0.0
    rate_in_bad: float = 1.0

    @property
    def bad_share(self) -> float:
        return (self.rate - self.rate_in_good) / (self.rate_in_bad - self.rate_in_good)

    def start(self, random: Random) -> Dropper:
        leave_bad = 1 / self.burst_packets
        enter_bad = leave_bad * self.bad_share / (1 - self.bad_share)
        bad = random.random() < self.bad_share

        def drops(index: int, elapsed: float) -> bool:
            nonlocal bad
            bad = random.random() >= leave_bad if bad else random.random() < enter_bad
            return random.random() < (self.rate_in_bad if bad else self.rate_in_good)

        return drops


@dataclass(frozen=True)
class Periodic:
    """The last `lost` packets of each `period`."""

    lost: int
    period: int

    def start(self, random: Random) -> Dropper:
        return lambda index, elapsed: index % self.period >= self.period - self.lost


@dataclass(frozen=True)
class Outage:
    """Everything for `length_s` from `start_s` on, and again every `period_s`."""

    length_s: float
    start_s: float
    period_s: float = float("inf")

    def start(self, random: Random) -> Dropper:
        return lambda index, elapsed: (
            elapsed >= self.start_s and (elapsed - self.start_s) % self.period_s < self.length_s
        )


@dataclass(frozen=True)
class Replay:
    """The packets that a trace lists."""

    runs: tuple[range, ...]  # rising and apart

    def start(self, random: Random) -> Dropper:
        starts = [run.start for run in self.runs]

        def drops(index: int, elapsed: float) -> bool:
            before = bisect_right(starts, index)
            return before > 0 and index in self.runs[before - 1]

        return drops
