"""Runs the concealment method: within the time budget, counted, and never at the cost of the stream."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

import numpy as np

from conceal.method import Effort, Method
from conceal.picture import Picture
from metrics.repair import RepairStats
from proxy.errors import log_bug
from proxy.snapshot import Shared

log = logging.getLogger(__name__)

_OVERLOAD_BUDGETS = 4  # this far behind, cheaper concealment has not been enough
_FIXED_COST_MACROBLOCKS = 100  # setting up a repair costs about as much as painting this many
_SMOOTHING = 0.25
_RETRY = 0.94  # on an expected cost each time it is passed over, so that one slow repair does not rule it out for good
# Of a picture's budget: for the finest hindsight, and for any if the picture needs the rest for its own repair.
_HINDSIGHT_SHARE = 0.2
_DRIFT_SHARE = 0.25  # of the budget: by then the work against drift must be done


class Painter(Shared):
    def __init__(
        self,
        method: Method | None,
        stats: RepairStats,
        budget_s: float,
        clock: Callable[[], float] | None,
        most: Effort = Effort.FULL,
    ) -> None:
        """Without a method libavcodec conceals. Without a clock there is no hurry, and results are repeatable."""
        self._method = self._chosen = method
        self._stats = stats
        self._budget_s = budget_s
        self._clock = clock
        self._macroblock_s = dict.fromkeys(Effort, 0.0)
        self._revise_s = dict.fromkeys(Effort, 0.0)  # for a macroblock, too
        self._extra_s = {"drift": 0.0, "steer": 0.0}  # for a picture
        self._most = most
        self.native = method is None
        self.has_kernels = True
        self.awaits_healing = False  # what it repairs now will be decoded again, which needs the time more

    def use_kernels(self, has_kernels: bool) -> None:
        """Until they are compiled libavcodec conceals, and no picture can be read."""
        self.has_kernels, self._method = has_kernels, self._chosen if has_kernels else None
        self.native = self._method is None

    def aside(self, stats: RepairStats) -> "Painter":
        """One for pictures that have been shown already: they are never late, and count elsewhere."""
        other = Painter(self._chosen, stats, self._budget_s, self._clock and (lambda: -inf), self._most)
        other.awaits_healing = self._clock is not None
        return other

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self._stats.stage_seconds[stage].observe(perf_counter() - start)

    def overloaded(self, arrival: float) -> bool:
        return self._lag_s(arrival) > _OVERLOAD_BUDGETS * self._budget_s

    def estimate(self, picture: Picture, neighbours: list[Picture]) -> None:
        if self._method is not None:
            with self._guarded():
                self._method.estimate(picture, neighbours)

    def conceal(self, picture: Picture, neighbours: list[Picture], arrival: float, counted: bool = True) -> None:
        macroblocks = int(np.count_nonzero(picture.syntax.lost))
        painted = {"ffmpeg": macroblocks}
        if self._method is not None:
            painted = {}
            with self._guarded(), self.timed("conceal"):
                painted = self._paint(self._method, picture, neighbours, macroblocks, arrival)
            if not painted:
                _copy_lost(picture, neighbours)
                painted = {"copy": macroblocks}
        if counted:
            self._stats.macroblocks_concealed.update(painted)

    def revises(self, picture: Picture) -> bool:
        return self._method is not None and self._method.revises(picture)

    def revise(self, picture: Picture, neighbours: list[Picture], later: Picture, arrival: float, first: bool) -> bool:
        """Whether the picture was painted. If this would be its `first` painting, leaving it out saves little."""
        work = int(np.count_nonzero(picture.syntax.lost)) + _FIXED_COST_MACROBLOCKS
        effort = self._hindsight_effort(work, arrival, _HINDSIGHT_SHARE if later.damaged and not first else 1)
        if self._method is None or effort is None:
            return False
        start, painted = perf_counter(), {}
        with self._guarded(), self.timed("revise"):
            painted = self._method.revise(picture, neighbours, later, effort)
        if painted:
            self._revise_s[effort] += _SMOOTHING * ((perf_counter() - start) / work - self._revise_s[effort])
        if first:
            self._stats.macroblocks_concealed.update(painted)
        return bool(painted)

    def counter_drift(
        self, picture: Picture, neighbours: list[Picture], arrival: float, is_reference: bool, may_change: bool
    ) -> np.ndarray | None:
        """The macroblocks that it changed, if any."""
        if self._method is None:
            return None
        worth_it = (is_reference or self._most is Effort.BEST) and not self.awaits_healing
        effort = self._most if worth_it and self._has_time("drift", arrival) else Effort.MINIMAL
        start, changed = perf_counter(), None
        with self._guarded(), self.timed("drift"):
            changed = self._method.counter_drift(picture, neighbours, effort, may_change)
        if effort > Effort.MINIMAL:
            self._extra_s["drift"] += _SMOOTHING * (perf_counter() - start - self._extra_s["drift"])
        return changed

    def steer(self, work: Callable[[], bool], arrival: float) -> None:
        """Have a picture's vectors put right, if there is time. `work` says whether there was anything to do."""
        start = perf_counter()
        if self._method is not None and self._most >= Effort.FULL and self._has_time("steer", arrival) and work():
            self._extra_s["steer"] += _SMOOTHING * (perf_counter() - start - self._extra_s["steer"])

    def _has_time(self, extra: str, arrival: float) -> bool:
        if self._clock is None or self._lag_s(arrival) + self._extra_s[extra] <= _DRIFT_SHARE * self._budget_s:
            return True
        self._extra_s[extra] *= _RETRY
        return False

    def look_back(self, pictures: list[Picture], exact: Picture | None) -> list[Picture]:
        """In display order. Those that a failure leaves out stay as they are."""
        better = pictures.copy()
        if self._method is not None:
            with self._guarded():
                for index, picture in enumerate(self._method.look_back(pictures, exact), 1):
                    better[-index] = picture
        return better

    def _hindsight_effort(self, work: int, arrival: float, most_share: float) -> Effort | None:
        if self._clock is None:
            return self._most
        for effort in sorted({self._most, min(self._most, Effort.FULL), min(self._most, Effort.REDUCED)}, reverse=True):
            share = _HINDSIGHT_SHARE if effort >= Effort.FULL else most_share
            if self._lag_s(arrival) + work * self._revise_s[effort] <= share * self._budget_s:
                return effort
            self._revise_s[effort] *= _RETRY
        self._stats.repairs_degraded["time"] += 1
        return None

    def _paint(
        self, method: Method, picture: Picture, neighbours: list[Picture], macroblocks: int, arrival: float
    ) -> dict[str, int]:
        effort, start = self._effort(macroblocks, arrival), perf_counter()
        painted = method.conceal(picture, neighbours, effort)
        cost_s = (perf_counter() - start) / (macroblocks + _FIXED_COST_MACROBLOCKS)
        self._macroblock_s[effort] += _SMOOTHING * (cost_s - self._macroblock_s[effort])
        for passed_over in Effort:
            if passed_over > effort:
                self._macroblock_s[passed_over] *= _RETRY
        return painted

    def _effort(self, macroblocks: int, arrival: float) -> Effort:
        if self._clock is None:
            return self._most
        left_s = self._budget_s - self._lag_s(arrival)
        work = macroblocks + _FIXED_COST_MACROBLOCKS
        fitting = (e for e in Effort if e <= self._most and work * self._macroblock_s[e] <= left_s)
        effort = max(fitting, default=Effort.MINIMAL)
        self._stats.repairs_degraded["time"] += effort is not self._most
        return effort

    def _lag_s(self, arrival: float) -> float:
        return 0.0 if self._clock is None else max(0.0, self._clock() - arrival)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._stats.repairs_degraded["error"] += 1
            log_bug(log, "a repair failed, and the picture is patched by copying", error)


def _copy_lost(picture: Picture, neighbours: list[Picture]) -> None:
    """The last resort, which needs no kernel: the nearest picture's samples, or mid-grey."""
    height, width = picture.planes[0].shape
    for index, plane in enumerate(picture.planes):
        rows = np.arange(plane.shape[0]) * height // plane.shape[0] // 16
        columns = np.arange(plane.shape[1]) * width // plane.shape[1] // 16
        source = neighbours[0].planes[index] if neighbours else plane.dtype.type(1 << picture.bit_depth - 1)
        np.copyto(plane, source, where=picture.syntax.lost[np.ix_(rows, columns)])
