"""A simulated network link. It has no clock: it is given datagrams and the time, and says what has come out.

Each impairment draws from a generator of its own, for every packet. So the same seed drops the same packets
whatever else the model sets, and a replayed trace leaves the delays as they were when it was recorded.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import count
from math import inf
from random import Random

from proxy.inputs.datagram import Datagram
from proxy.loss.model import LossModel
from proxy.loss.patterns import Replay
from proxy.loss.trace import TraceWriter

# Ten seconds at 100 Mbit/s. Past either limit the link drops what comes, as a router does.
MAX_HELD_BYTES = 128 << 20
MAX_HELD_PACKETS = 200_000


class Link:
    def __init__(
        self, model: LossModel, seed: int | str = 0, on_drop: Callable[[Datagram], object] | None = None
    ) -> None:
        self.offered = 0
        self.dropped = 0
        self.bursts = 0  # runs of dropped packets
        self._model = model
        self._seed = seed
        self._on_drop = on_drop
        self._droppers = [each.start(Random(f"{seed} {type(each).__name__}")) for each in model.patterns]
        self._jitter, self._reorder, self._duplicate = (
            Random(f"{seed} {name}") for name in ("jitter", "reorder", "duplicate")
        )
        self._trace = TraceWriter(model.record) if model.record else None
        self._first_time: float | None = None
        self._last_due = -inf
        self._in_burst = False
        self._held: list[tuple[float, int, Datagram]] = []  # a heap by time due, then by order of entry
        self._held_bytes = 0
        self._entries = count()

    def push(self, datagram: Datagram) -> None:
        dues = self._delivery_times(datagram.time)
        if self._drops(datagram.time):
            if self._on_drop:
                self._on_drop(datagram)
            return
        for due in dues:
            heapq.heappush(self._held, (due, next(self._entries), datagram))
            self._held_bytes += len(datagram.data)

    def poll(self, now: float) -> list[Datagram]:
        """The datagrams that have arrived by `now`, each with its time of arrival."""
        arrived = []
        while self._held and self._held[0][0] <= now:
            due, _, datagram = heapq.heappop(self._held)
            self._held_bytes -= len(datagram.data)
            arrived.append(datagram if due == datagram.time else datagram._replace(time=due))
        return arrived

    @property
    def deadline(self) -> float | None:
        """When `poll` next has something."""
        return self._held[0][0] if self._held else None

    def flush(self) -> list[Datagram]:
        return self.poll(inf)

    def close(self) -> None:
        """Complete the recorded trace."""
        if self._trace:
            self._trace.close()

    def carry(self, datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
        """Pass a whole stream through, on its own clock, and close."""
        with closing(self):
            for datagram in datagrams:
                self.push(datagram)
                yield from self.poll(datagram.time)
            yield from self.flush()

    def twin(self, name: str) -> "Link":
        """A link like this one and on its clock, but with its own luck. A trace stays with this one."""
        patterns = tuple(pattern for pattern in self._model.patterns if not isinstance(pattern, Replay))
        twin = Link(replace(self._model, patterns=patterns, record=None), f"{self._seed} {name}", self._on_drop)
        twin._first_time = self._first_time
        return twin

    def summary(self) -> str:
        text = f"dropped {self.dropped} of {self.offered} packets"
        if self.dropped:
            text += f" ({self.dropped / self.offered:.2%}, mean burst {self.dropped / self.bursts:.1f})"
        return text

    def _drops(self, time: float) -> bool:
        if self._first_time is None:
            self._first_time = time
        # Rounded to a capture's resolution, so that an outage's edges do not hang on the clock's origin.
        elapsed = max(0.0, round(time - self._first_time, 6))
        verdicts = [drops(self.offered, elapsed) for drops in self._droppers]
        full = self._held_bytes >= MAX_HELD_BYTES or len(self._held) >= MAX_HELD_PACKETS
        dropped = full or (any(verdicts) and elapsed >= self._model.after_s)
        if self._trace:
            self._trace.note(self.offered, dropped)
        self.offered += 1
        self.dropped += dropped
        self.bursts += dropped and not self._in_burst
        self._in_burst = dropped
        return dropped

    def _delivery_times(self, time: float) -> list[float]:
        model = self._model
        due = time + model.delay_s
        if model.jitter_s:
            # Jitter is time spent in a queue, where no packet overtakes another.
            due = self._last_due = max(self._last_due, due + self._jitter.random() * model.jitter_s)
        if model.reorder_rate and self._reorder.random() < model.reorder_rate:
            due += model.hold_s
        return [due, due] if model.duplicate_rate and self._duplicate.random() < model.duplicate_rate else [due]
