"""One stream's turn on the shared pool of threads.

A stream has at most one job of its own in the pool. A job works for one slice of time and then goes to the back of
the pool's line, so a heavy stream cannot starve a light one. The queue in front of it is bounded in bytes and in age.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future

from metrics.repair import RepairStats
from proxy.errors import log_bug
from proxy.repair.loop import RepairLoop
from proxy.transport.detect import begins_picture
from proxy.units import Checkpoint, Event, Lineup, LossSignal, Replay, Start, Unit

log = logging.getLogger(__name__)

MAX_QUEUED_BYTES = 64 << 20  # two of the largest pictures, or five seconds at 100 Mbit/s
# Longer than the longest outage that is back-filled, so that shedding the queue makes no new work.
MAX_QUEUED_S = 1.5
FINISH_S = 1.0  # so that the program stops within two seconds
_TIME_SLICE_S = 0.005
_KEPT_AFTER_START = 4  # parameter sets, which may never come again


class Worker:
    def __init__(self, loop: RepairLoop, pool: Executor, stats: RepairStats) -> None:
        self._loop = loop
        self._pool = pool
        self._stats = stats
        self._lock = threading.Lock()
        self._queue: deque[tuple[float, Event]] = deque()  # each with the time that it was queued
        self._queued_bytes = 0
        self._shed = 0  # units dropped, and not yet reported to the loop as a gap
        self._codec, self._signal = "", LossSignal.SEQUENCE_NUMBER
        self._scheduled = False
        self._idle = False
        self._healing = False  # the loop has more to do in this pause
        self._under_way: Iterator[None] | None = None  # the rest of an event's work
        self._give_up_at = 0.0
        self._finished: Future[None] | None = None

    def submit(self, events: list[Event]) -> None:
        now = time.monotonic()
        with self._lock:
            if self._queue and (now - self._queue[0][0] > MAX_QUEUED_S or self._queued_bytes > MAX_QUEUED_BYTES):
                self._shed_queue(now)
            for event in events:
                if isinstance(event, Start):
                    self._codec, self._signal = event.codec, event.loss_signal
                elif self._shed and isinstance(event, Checkpoint):
                    continue  # a replay from here would know nothing of what was shed
                elif self._shed and isinstance(event, Unit) and not event.provisional:
                    event.gap, self._shed = event.gap + self._signal.gap(self._shed), 0
                self._queue.append((now, event))
                self._queued_bytes += _size(event)
            self._stats.queue_units = len(self._queue)
            self._idle = False
            self._schedule()

    def note_silence(self) -> None:
        with self._lock:
            self._idle = True
            self._schedule()

    def finish(self) -> Future[None]:
        """Work off the queue and emit every frame that is held, as far as that can be done in a moment."""
        with self._lock:
            self._give_up_at = time.monotonic() + FINISH_S
            self._finished = Future()
            self._finished.set_running_or_notify_cancel()
            self._schedule()
            return self._finished

    def _schedule(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            self._pool.submit(self._run)

    def _shed_queue(self, now: float) -> None:
        events = [event for _, event in self._queue]
        starts = [index for index, event in enumerate(events) if isinstance(event, Start)]
        kept = events[starts[-1] :][: 1 + _KEPT_AFTER_START] if starts else []
        kept += [event for event in events[max(starts, default=0) + len(kept) :] if isinstance(event, Lineup)][-1:]
        self._shed += len(events) - len(kept)
        self._stats.units_rejected["overload"] += len(events) - len(kept)
        self._stats.pictures_dropped["shed"] += self._pictures_in(events) - self._pictures_in(kept)
        self._queue = deque((now, event) for event in kept)
        self._queued_bytes = sum(map(_size, kept))
        log.warning("the worker is too far behind, and video is dropped; use fewer or smaller streams, or more cores")

    def _pictures_in(self, events: list[Event]) -> int:
        units = (event for event in events if isinstance(event, Unit) and not event.provisional)
        return sum(begins_picture(self._codec, unit.data) for unit in units)

    def _run(self) -> None:
        try:
            self._work()
        except Exception as error:
            self._stats.repairs_degraded["error"] += 1
            log_bug(log, "a picture could not be handled", error)
        with self._lock:
            self._stats.queue_units = len(self._queue)
            self._scheduled = False
            unfinished = self._finished and not self._finished.done()
            if self._queue or self._under_way or self._idle or self._healing or unfinished:
                self._schedule()

    def _work(self) -> None:
        start, self._healing = time.monotonic(), False
        with self._lock:
            if self._queue:
                self._stats.stage_seconds["queue"].observe(max(0.0, start - self._queue[0][0]))
        if self._finished is not None and start > self._give_up_at:
            self._give_up(self._finished)
            return
        while self._advance():
            if (self._queue or self._under_way) and time.monotonic() - start > _TIME_SLICE_S:
                return
        if self._finished is not None and not self._queue:
            self._idle = False
            try:
                self._loop.finish()
            finally:
                self._finished.set_result(None)
            return
        if self._idle:
            self._idle = False
            self._loop.idle()
        else:
            self._loop.pause()
        while not self._queue and time.monotonic() - start < _TIME_SLICE_S:
            if not self._loop.heal():
                return
        self._healing = True

    def _advance(self) -> bool:
        """Do the next piece of work, if there is any."""
        if self._under_way is None:
            if (event := self._next()) is None:
                return False
            self._under_way = self._loop.taking(event)
        under_way, self._under_way = self._under_way, None
        for _ in under_way:
            self._under_way = under_way
            break
        return True

    def _give_up(self, finished: Future[None]) -> None:
        with self._lock:
            self._stats.units_rejected["overload"] += len(self._queue)
            self._stats.pictures_dropped["shed"] += self._pictures_in([event for _, event in self._queue])
            self._queue.clear()
            self._under_way, self._idle = None, False
        if not finished.done():
            finished.set_result(None)

    def _next(self) -> Event | None:
        with self._lock:
            if not self._queue:
                return None
            _, event = self._queue.popleft()
            self._queued_bytes -= _size(event)
            return event


def _size(event: Event) -> int:
    overhead = 200  # of the Python objects, so that a flood of tiny units is bounded too
    return overhead + (sum(map(_size, event.events)) if isinstance(event, Replay) else len(getattr(event, "data", "")))
