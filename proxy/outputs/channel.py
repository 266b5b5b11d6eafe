"""The way to one reader.

Live, `put` never waits for a reader that is behind: parcels queue for the channel's own thread, and the oldest
are dropped. From a file, `put` writes the parcel before it returns, and nothing is dropped.
"""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from proxy.errors import MendcastError
from proxy.outputs.meter import Meter
from proxy.outputs.parcel import Parcel
from proxy.outputs.sinks.base import Sink, Unreachable

log = logging.getLogger(__name__)

PLAYER_PATIENCE_SECONDS = 0.5  # a live picture older than this is of no use to a player
DISK_PATIENCE_SECONDS = 10.0
QUEUE_BYTES = 256 << 20  # of frames; a second and a half of 1080p50
# A frame larger than the pipe needs the reader to make room. Waiting for that is quicker than waking a thread.
DIRECT_WAIT_SECONDS = 0.002
_WAKE_SECONDS = 0.05  # how often a stalled write looks whether to give up
_IDLE_SECONDS = 0.5  # how often, while no frames come, to look whether the reader has left

EndHandler = Callable[[MendcastError | None], None]


def _explained(error: Exception, output: str) -> MendcastError:
    if isinstance(error, MendcastError):
        return error
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    cause = getattr(error, "strerror", None) or repr(error)
    return MendcastError(f"cannot write {output}: {cause}; {'free some space' if full else 'choose another output'}")


class _Entry(NamedTuple):
    parcel: Parcel
    due: float


class Channel:
    def __init__(self, sink: Sink, meter: Meter, live: bool, on_end: EndHandler) -> None:
        """`on_end` is called once, from any thread, when the sink is closed; with the failure, if there was one."""
        self._sink, self._meter, self._live, self._on_end = sink, meter, live, on_end
        self._patience = DISK_PATIENCE_SECONDS if sink.recording else PLAYER_PATIENCE_SECONDS
        self._changed = threading.Condition()
        self._queue: deque[_Entry] = deque()
        self._current: Parcel | None = None  # in the sink, partly written
        self._current_bytes = 0
        self._busy = False  # some thread is using the sink
        self._give_up_at: float | None = None  # set by `finish`
        self._failure: MendcastError | None = None
        self._broken = False
        self.ended = False
        meter.connected(+1)
        self._thread = threading.Thread(target=self._run, name=f"output {meter.name}", daemon=True)
        if live:
            self._thread.start()

    def put(self, parcel: Parcel, due: float = 0.0, direct: bool = False) -> None:
        """Write the parcel at the monotonic time `due`. With `direct`, on this thread if the reader is ready."""
        if not self._live:
            self._put_and_wait(parcel)
            return
        now = time.monotonic()
        due = now if self._sink.recording else max(due, now)
        with self._changed:
            if self._broken or self._give_up_at is not None:
                return
            idle = not (self._busy or self._queue or self._current)
            if not (direct and idle and due == now and self._sink.nonblocking):
                self._queue.append(_Entry(parcel, due))
                self._meter.queued(+1)
                self._drop_stale(now)
                self._changed.notify()
                return
            self._busy = True
        self._write(parcel, DIRECT_WAIT_SECONDS)
        with self._changed:
            self._busy = False
            if self._current or self._broken or self._give_up_at is not None:
                self._changed.notify()

    def finish(self) -> None:
        """Take no more, and give the reader a last while for what is queued."""
        with self._changed:
            if self._give_up_at is None:
                self._give_up_at = time.monotonic() + 2 * self._patience
            self._changed.notify()

    def join(self) -> None:
        if self._live:
            # Only a disk that does not answer outlasts this.
            self._thread.join(2 * self._patience + 5)
        elif not self.ended:
            self._end()

    def _put_and_wait(self, parcel: Parcel) -> None:
        if self.ended:
            return
        self._write(parcel, _WAKE_SECONDS)
        while self._current and not self._broken:
            self._write(None, _WAKE_SECONDS)
        if self._broken:
            self._end()

    def _drop_stale(self, now: float) -> None:
        frame_bytes = sum(plane.nbytes for plane in self._queue[-1].parcel.frame.planes)
        while len(self._queue) > 1 and (
            now - self._queue[0].due > self._patience or len(self._queue) * frame_bytes > QUEUE_BYTES
        ):
            self._queue.popleft()
            self._meter.queued(-1)
            self._meter.dropped("slow")

    def _run(self) -> None:
        try:
            while self._step():
                pass
        finally:
            self._end()

    def _step(self) -> bool:
        """Wait for something to write, and write for a while. False when the channel is done."""
        with self._changed:
            now, parcel = time.monotonic(), None
            if self._busy:
                self._changed.wait(_WAKE_SECONDS)
                return True
            if self._broken or (self._give_up_at is not None and now > self._give_up_at):
                return False
            if self._current is None:
                if not self._queue:
                    return self._idle()
                if self._queue[0].due > now and self._give_up_at is None:
                    self._changed.wait(self._queue[0].due - now)
                    return True
                parcel = self._queue.popleft().parcel
                self._meter.queued(-1)
            self._busy = True
        self._write(parcel, _WAKE_SECONDS)
        self._busy = False
        return True

    def _idle(self) -> bool:
        if self._give_up_at is not None or self._sink.reader_left():
            self._broken = True
        else:
            self._changed.wait(_IDLE_SECONDS)
        return not self._broken

    def _write(self, parcel: Parcel | None, limit_seconds: float) -> None:
        """Begin a parcel, or with None go on with the current one."""
        try:
            if parcel is not None:
                self._current = parcel
                self._current_bytes = self._sink.load(parcel)
            if self._current and self._sink.pump(limit_seconds):
                self._meter.written(self._current_bytes, self._current.frame.arrival if self._live else None)
                self._current = None
        except Unreachable as error:
            log.warning("cannot send to %s: %s; check the route", self._meter.name, error)
            self._meter.dropped("unreachable")
            self._current = None
        except Exception as error:  # whatever it is, it ends this output alone
            self._note(error)

    def _note(self, error: Exception) -> None:
        self._broken = True
        if self._failure is None and not isinstance(error, ConnectionError):  # a reader may leave
            self._failure = _explained(error, self._meter.name)

    def _end(self) -> None:
        with self._changed:
            self._broken = True
            self._meter.queued(-len(self._queue))
            self._meter.dropped("closed", len(self._queue) + (self._current is not None))
            self._queue.clear()
            self._current = None
        try:
            self._sink.close()
        except Exception as error:
            self._note(error)
        self._meter.connected(-1)
        self.ended = True
        self._on_end(self._failure)
