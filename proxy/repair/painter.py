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

_NO_HURRY_S = 1.0  # with such a budget nothing is put off or left out, so the frames are those of a file
_OVERLOAD_BUDGETS = 4  # this far behind, cheaper concealment has not been enough
# Setting up a repair costs about as much as painting this many macroblocks, and this share of the picture's.
_FIXED_COST_MACROBLOCKS, _FIXED_COST_SHARE = 50, 1 / 8
_SMOOTHING = 0.25
_RETRY = 0.98  # on an expected cost each time it is passed over, so that one slow repair does not rule it out for good
# Shares of a picture's budget, by when work that it can leave without must be over.
_PROMPT_SHARE = 0.25  # its own painting, if stand-ins can be shown in its place; and steering
_HINDSIGHT_SHARE, _FIRST_SHARE = 0.2, 0.5  # hindsight; and that which saves a painting without it
_FINE_TO_COARSE = 2.5  # the finest hindsight costs at least this many times the next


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
        self._budget_s, self._prompt_s = budget_s, _PROMPT_SHARE * budget_s
        self._clock = clock if budget_s < _NO_HURRY_S else None
        self._macroblock_s = dict.fromkeys(Effort, 0.0)
        self._revise_s = dict.fromkeys(Effort, 0.0)  # for a macroblock, too
        self._extra_s = {"drift": 0.0, "steer": 0.0}  # for a picture
        self._most = most
        self._has_kernels = True

    @property
    def has_kernels(self) -> bool:
        return self._has_kernels

    @property
    def native(self) -> bool:
        """Whether libavcodec conceals."""
        return self._method is None

    def use_kernels(self, has_kernels: bool) -> None:
        """Until they are compiled libavcodec conceals, and no picture can be read."""
        self._has_kernels, self._method = has_kernels, self._chosen if has_kernels else None

    def aside(self, stats: RepairStats) -> "Painter":
        """One for pictures that have been shown already: they are never late, and count elsewhere."""
        return Painter(self._chosen, stats, self._budget_s, self._clock and (lambda: -inf), self._most)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self._stats.stage_seconds[stage].observe(perf_counter() - start)

    def overloaded(self, arrival: float) -> bool:
        return self._lag_s(arrival) > _OVERLOAD_BUDGETS * self._budget_s

    def skims(self, macroblocks: int, intra: bool) -> bool:
        return self._method is not None and self._most < Effort.BEST and self._method.skims(macroblocks, intra)

    @property
    def is_live(self) -> bool:
        return self._clock is not None

    def would_delay(self, picture: Picture, arrival: float) -> bool:
        """Whether painting it is better left until it has been shown."""
        if not self.is_live or self._lag_s(arrival) + _work(picture) * self._macroblock_s[self._most] <= self._prompt_s:
            return False
        self._macroblock_s[self._most] *= _RETRY
        return True

    def estimate(self, picture: Picture, neighbours: list[Picture]) -> bool:
        estimated = False
        if self._method is not None:
            with self._guarded():
                estimated = self._method.estimate(picture, neighbours)
        return estimated

    def conceal(self, picture: Picture, neighbours: list[Picture], arrival: float, counted: bool = True) -> None:
        macroblocks = int(np.count_nonzero(picture.syntax.lost))
        painted = {"ffmpeg": macroblocks}
        if self._method is not None:
            painted = {}
            with self._guarded(), self.timed("conceal"):
                painted = self._paint(self._method, picture, neighbours, arrival)
            if not painted:
                _copy_lost(picture, neighbours)
                painted = {"copy": macroblocks}
        if counted:
            self._stats.macroblocks_concealed.update(painted)

    def refine(self, picture: Picture, neighbours: list[Picture], arrival: float, within_s: float) -> bool:
        """Paint it finely, if that should be over `within_s` of its arrival. It costs what reduced hindsight does."""
        work = _work(picture)
        if self._method is None or self._most < Effort.FULL or not self.is_live:
            return False
        if self._lag_s(arrival) + work * self._revise_s[Effort.REDUCED] > within_s:
            self._revise_s[Effort.REDUCED] *= _RETRY
            return False
        start, painted = perf_counter(), {}
        with self._guarded(), self.timed("conceal"):
            painted = self._method.refine(picture, neighbours)
        self._note_revision(Effort.REDUCED, (perf_counter() - start) / work)
        self._stats.macroblocks_concealed.update(painted)
        return bool(painted)

    def revises(self, picture: Picture) -> bool:
        return self._method is not None and self._method.revises(picture)

    def revise(self, picture: Picture, neighbours: list[Picture], later: Picture, arrival: float, first: bool) -> bool:
        """Whether the picture was painted. If this would be its `first` painting, leaving it out saves little."""
        work = _work(picture)
        effort = self._hindsight_effort(work, arrival, _FIRST_SHARE if first else _HINDSIGHT_SHARE)
        if self._method is None or effort is None:
            return False
        start, painted = perf_counter(), {}
        with self._guarded(), self.timed("revise"):
            painted = self._method.revise(picture, neighbours, later, effort)
        if painted:
            self._note_revision(effort, (perf_counter() - start) / work)
        if first:
            self._stats.macroblocks_concealed.update(painted)
        return bool(painted)

    def note_exact(self, picture: Picture, neighbours: list[Picture]) -> None:
        if self._method is not None:
            self._method.note_exact(picture, neighbours, self._most)

    def counter_drift(
        self, picture: Picture, neighbours: list[Picture], is_reference: bool, may_change: bool
    ) -> np.ndarray | None:
        """The macroblocks that it changed, if any. Live, it does only the least."""
        worth_it = not self.is_live and (is_reference or self._most is Effort.BEST)
        return self._counter_drift(picture, neighbours, self._most if worth_it else Effort.MINIMAL, may_change)

    def puts_off_drift(self, picture: Picture) -> bool:
        """Whether `counter_drift` leaves something to `counter_drift_later`. Holes need the time more."""
        method = self._method if self.is_live and not (picture.intra or picture.damaged) else None
        return method is not None and method.follows_drift(picture, self._most)

    def counter_drift_later(
        self, picture: Picture, neighbours: list[Picture], may_change: bool, arrival: float, within_s: float
    ) -> np.ndarray | None:
        """Nothing is done unless it should be over `within_s` of the picture's arrival."""
        if not self._has_time("drift", arrival, within_s):
            return None
        start, changed = perf_counter(), self._counter_drift(picture, neighbours, self._most, may_change)
        self._extra_s["drift"] = _smoothed(self._extra_s["drift"], perf_counter() - start)
        return changed

    def steer(self, work: Callable[[], bool], arrival: float) -> None:
        """Have a picture's vectors put right, if there is time. `work` says whether there was anything to do."""
        start, wanted = perf_counter(), self._method is not None and self._most >= Effort.FULL
        if wanted and self._has_time("steer", arrival, self._prompt_s) and work():
            self._extra_s["steer"] = _smoothed(self._extra_s["steer"], perf_counter() - start)

    def _counter_drift(
        self, picture: Picture, neighbours: list[Picture], effort: Effort, may_change: bool
    ) -> np.ndarray | None:
        changed = None
        if self._method is not None:
            with self._guarded(), self.timed("drift"):
                changed = self._method.counter_drift(picture, neighbours, effort, may_change)
        return changed

    def _has_time(self, extra: str, arrival: float, within_s: float) -> bool:
        if self._clock is None or self._lag_s(arrival) + self._extra_s[extra] <= within_s:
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

    def _note_revision(self, effort: Effort, macroblock_s: float) -> None:
        self._revise_s[effort] = _smoothed(self._revise_s[effort], macroblock_s)

    def _hindsight_effort(self, work: float, arrival: float, most_share: float) -> Effort | None:
        if self._clock is None:
            return self._most
        for effort in sorted({self._most, min(self._most, Effort.FULL), min(self._most, Effort.REDUCED)}, reverse=True):
            share, cost_s = most_share, self._revise_s[effort]
            if effort >= Effort.FULL:
                share, cost_s = _HINDSIGHT_SHARE, max(cost_s, _FINE_TO_COARSE * self._revise_s[Effort.REDUCED])
            if self._lag_s(arrival) + work * cost_s <= share * self._budget_s:
                return effort
            self._revise_s[effort] *= _RETRY
        self._stats.repairs_degraded["time"] += 1
        return None

    def _paint(self, method: Method, picture: Picture, neighbours: list[Picture], arrival: float) -> dict[str, int]:
        work = _work(picture)
        effort, start = self._effort(work, arrival), perf_counter()
        painted = method.conceal(picture, neighbours, effort)
        self._macroblock_s[effort] = _smoothed(self._macroblock_s[effort], (perf_counter() - start) / work)
        for passed_over in Effort:
            if passed_over > effort:
                self._macroblock_s[passed_over] *= _RETRY
        return painted

    def _effort(self, work: float, arrival: float) -> Effort:
        if self._clock is None:
            return self._most
        left_s = self._budget_s - self._lag_s(arrival)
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


def _work(picture: Picture) -> float:
    """Of repairing it, in macroblocks."""
    lost = picture.syntax.lost
    return int(np.count_nonzero(lost)) + _FIXED_COST_MACROBLOCKS + _FIXED_COST_SHARE * lost.size


def _smoothed(expected_s: float, taken_s: float) -> float:
    return expected_s + _SMOOTHING * (taken_s - expected_s)


def _copy_lost(picture: Picture, neighbours: list[Picture]) -> None:
    """The last resort, which needs no kernel: the nearest picture's samples, or mid-grey."""
    height, width = picture.planes[0].shape
    for index, plane in enumerate(picture.planes):
        rows = np.arange(plane.shape[0]) * height // plane.shape[0] // 16
        columns = np.arange(plane.shape[1]) * width // plane.shape[1] // 16
        source = neighbours[0].planes[index] if neighbours else plane.dtype.type(1 << picture.bit_depth - 1)
        np.copyto(plane, source, where=picture.syntax.lost[np.ix_(rows, columns)])
