"""Healing: when late packets have come, decode again from before their gap, so that the references are exact.

A checkpoint is a copy of the whole `Source`. It shares the frames, so it costs no samples. After a `Replay` that copy
gets a decoder of its own, seeded from its DPB, and works through the backlog in the pauses between pictures. The
running source goes on meanwhile, and is replaced when the copy has caught up. Frames that have left are not sent
again, and the copy's work is not counted again.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf

from metrics.repair import RepairStats
from proxy.errors import log_bug
from proxy.repair.painter import Painter
from proxy.repair.source import Source
from proxy.units import Checkpoint, Gap, Replay, Settled, Unit

log = logging.getLogger(__name__)

# The frames that checkpoints keep alive: as many as either limit allows. Beyond it the oldest gap cannot be healed.
MAX_KEPT_BYTES, MAX_KEPT_FRAMES = 128 << 20, 72  # a second of skew at 60 Hz, and a DPB
# Until a packet has come late: a round trip of 300 ms at 30 Hz, and a DPB.
FIRST_KEPT_BYTES, FIRST_KEPT_FRAMES = 48 << 20, 18
MAX_BEHIND_S = 3.0  # a copy that has not caught up in this time is not going to
_GAPS_TO_DOUBT = 8  # in a row without a late packet: then repairs are made to last again


@dataclass
class _CatchUp:
    source: Source
    missed_at: float
    seeding: Iterator[None]  # the steps that are left of it
    backlog: deque[Unit | Checkpoint] = field(default_factory=deque)


class Healer:
    """Owns the running `source`, and those that may replace it."""

    def __init__(self, source: Source, painter: Painter, stats: RepairStats, clock: Callable[[], float] | None) -> None:
        self.source = source
        self._stats = stats
        self._clock = clock
        uncounted = RepairStats()
        self._counted, self._aside = (stats, painter), (uncounted, painter.aside(uncounted))
        self._checkpoints: dict[int, Source] = {}  # in order
        self._catch_up: _CatchUp | None = None
        self._settled = -1
        self._has_replayed, self._gaps_since_replay = False, inf
        self._rewound_at = self._arrival = 0.0
        self._spoils_next = False  # the running source has had the start of the next unit already

    @property
    def may_heal(self) -> bool:
        """Whether the references would be exact if all that is outstanding came. Any thread may ask."""
        catch_up = self._catch_up
        return [*self._checkpoints.values(), catch_up.source if catch_up else self.source][0].dpb.is_exact

    @property
    def is_expecting(self) -> bool:
        """Whether what is repaired now is likely to be decoded again."""
        return self._gaps_since_replay <= _GAPS_TO_DOUBT and bool(self._checkpoints or self._catch_up)

    def take(self, event: Unit | Checkpoint | Replay | Settled) -> None:
        """What a unit completes is left to the running source's `working`."""
        self._gaps_since_replay += isinstance(event, Checkpoint)
        if isinstance(event, Unit):
            self._push(event)
        elif isinstance(event, Replay):
            self._rewind(event)
        elif isinstance(event, Settled):
            self._settled = event.checkpoint
            self._checkpoints = {key: each for key, each in self._checkpoints.items() if key > event.checkpoint}
        elif self._catch_up is not None:
            self._catch_up.backlog.append(event)
        else:
            self._save(event, _copy(self.source, self._counted, self._aside))

    def step(self) -> bool:
        """Catch up by one unit. False if there is nothing to do."""
        if self._catch_up is None:
            return False
        try:
            self._step(self._catch_up)
        except Exception as error:
            log_bug(log, "damage could not be healed", error)
            self._abandon("error")
        return True

    def catch_up(self) -> None:
        while self.step():
            pass

    def _push(self, unit: Unit) -> None:
        if self._clock is None:  # it is never short of time; waiting until now serves a burst of late packets at once
            self.catch_up()
        self._arrival = unit.arrival
        if self._spoils_next:
            unit, self._spoils_next = replace(unit, data=b"", gap=Gap(1, 1), provisional=False), unit.provisional
        if self._catch_up is not None:
            self._catch_up.backlog.append(unit)
            if self._clock and self._clock() - self._rewound_at > MAX_BEHIND_S:
                log.warning("there is no time left for healing; use fewer or smaller streams, or more cores")
                self._abandon("time")
        self.source.accept(unit)

    def _rewind(self, replay: Replay) -> None:
        self._has_replayed, self._gaps_since_replay = True, 0
        wanted, catch_up = Checkpoint(replay.checkpoint), self._catch_up
        if catch_up is not None and wanted in catch_up.backlog:
            while catch_up.backlog.pop() != wanted:
                pass
        elif source := self._checkpoints.get(replay.checkpoint):
            self._checkpoints = {key: each for key, each in self._checkpoints.items() if key < replay.checkpoint}
            catch_up = self._catch_up = _CatchUp(source, replay.missed_at, source.seeding())
            self._rewound_at = self._now()
        else:
            self._abandon("memory")
            self._spoils_next = not replay.seamless
            return
        catch_up.backlog.extend(event for event in replay.events if isinstance(event, Unit | Checkpoint))
        if not replay.seamless:
            self.catch_up()

    def _step(self, catch_up: _CatchUp) -> None:
        for _ in catch_up.seeding:
            return
        if catch_up.backlog:
            event = catch_up.backlog.popleft()
            if isinstance(event, Unit):
                catch_up.source.push(event)
            elif event.number > self._settled:
                self._save(event, _copy(catch_up.source, self._aside, self._aside))
        if not catch_up.backlog:
            self.source, self._catch_up = _copy(catch_up.source, self._aside, self._counted), None
            self._stats.heal_seconds.observe(max(0.0, self._now() - catch_up.missed_at))

    def _save(self, checkpoint: Checkpoint, source: Source) -> None:
        self._checkpoints[checkpoint.number] = source
        kept: dict[int, int] = {}
        most_bytes = MAX_KEPT_BYTES if self._has_replayed else FIRST_KEPT_BYTES
        most_frames = MAX_KEPT_FRAMES if self._has_replayed else FIRST_KEPT_FRAMES
        for key, each in reversed(list(self._checkpoints.items())):
            kept |= {id(frame): sum(plane.nbytes for plane in frame.memory) for frame in each.dpb.frames}
            if len(kept) > most_frames and sum(kept.values()) > most_bytes:
                del self._checkpoints[key]

    def _abandon(self, reason: str) -> None:
        self._stats.heals_abandoned[reason] += 1
        self._catch_up = None
        self._checkpoints.clear()

    def _now(self) -> float:
        return self._clock() if self._clock else self._arrival


def _copy(source: Source, old: tuple[object, ...], new: tuple[object, ...]) -> Source:
    """With `new` objects in the place of the `old`."""
    return deepcopy(source, {id(before): after for before, after in zip(old, new, strict=True)})
