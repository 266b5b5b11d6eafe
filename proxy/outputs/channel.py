"""The way to one reader.

Live, `put` never waits for a reader that is behind: packages queue for the channel's own thread, and the oldest
are dropped. From a file, `put` writes the package before it returns, and nothing is dropped.
Encoded video is of use only from a key frame on, so after the start and after a drop the channel waits for one.
"""

import errno
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from proxy.errors import MendcastError, log_bug
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.meter import Meter
from proxy.outputs.sinks.base import Sink, Unreachable

log = logging.getLogger(__name__)

PLAYER_MAX_LAG_SECONDS = 0.5  # a live picture older than this is of no use to a player
DISK_MAX_LAG_SECONDS = 10.0
QUEUE_BYTES = 256 << 20  # of frames; a second and a half of 1080p50
# A frame larger than the pipe needs the reader to make room. Waiting for that is quicker than waking a thread.
DIRECT_WAIT_SECONDS = 0.002
_WAKE_SECONDS = 0.05  # how often a stalled write looks whether to give up
_IDLE_SECONDS = 0.5  # how often, while no frames come, to look whether the reader has left
_COMPLAINT_SECONDS = 60.0  # how often the same failure to send is logged

EndHandler = Callable[[MendcastError | None], None]


def _explained(error: Exception, output: str) -> MendcastError:
    if isinstance(error, MendcastError):
        return error
    if not isinstance(error, OSError):
        log_bug(log, f"output {output} failed", error)
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    cause = getattr(error, "strerror", None) or repr(error)
    return MendcastError(f"cannot write {output}: {cause}; {'free some space' if full else 'choose another output'}")


class _ChannelState(Enum):
    """A channel only ever moves down this list, and may skip DRAINING."""

    OPEN = auto()
    DRAINING = auto()  # takes no more; writes what is queued, unpaced, until `_drain_deadline`
    STOPPED = auto()  # the reader has left, a write has failed or draining is over; the sink is yet to be closed
    CLOSED = auto()


class _Entry(NamedTuple):
    package: ContentPackage
    due: float


class Channel:
    def __init__(
        self, sink: Sink, meter: Meter, live: bool, on_end: EndHandler, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`on_end` is called once, from any thread, when the sink is closed; with the failure, if there was one."""
        self._sink, self._meter, self._live, self._on_end, self._clock = sink, meter, live, on_end, clock
        self._changed = threading.Condition()
        self._queue: deque[_Entry] = deque()
        self._current: ContentPackage | None = None  # in the sink, partly written
        self._current_bytes = self._queued_bytes = 0
        self._in_doubt: list[int] = []  # the sizes of packages that are written, and not yet counted
        self._joined = self._unbroken = False  # a key frame has been taken; and nothing dropped since the last
        self._complaint = "", -inf  # the latest, and when it was made
        self._sink_in_use = False  # by the channel's thread or a direct write, whatever the state
        self._state, self._drain_deadline = _ChannelState.OPEN, inf
        self._failure: MendcastError | None = None
        self._connected = False
        self._note_connected(True)
        self._thread = threading.Thread(target=self._run, name=f"output {meter.name}", daemon=True)
        if live:
            self._thread.start()

    @property
    def ended(self) -> bool:
        return self._state is _ChannelState.CLOSED

    @property
    def recording(self) -> bool:
        return self._sink.recording

    @property
    def has_reader(self) -> bool:
        return self._state is _ChannelState.OPEN

    @property
    def _max_lag(self) -> float:
        return DISK_MAX_LAG_SECONDS if self._sink.recording else PLAYER_MAX_LAG_SECONDS

    def put(self, package: ContentPackage, due: float = 0.0, direct: bool = False) -> None:
        """Write the package at the monotonic time `due`. With `direct`, on this thread if the reader is ready."""
        if package.key:
            self._joined = self._unbroken = True
        elif not self._unbroken:
            self._meter.dropped("slow", self._joined and self.has_reader)
            return
        if not self._live:
            self._put_and_wait(package)
            return
        now = self._clock()
        due = now if self._sink.recording else max(due, now)
        with self._changed:
            if self._state is not _ChannelState.OPEN:
                return
            idle = not (self._sink_in_use or self._queue or self._current)
            if not (direct and idle and due == now and self._sink.nonblocking):
                self._queue.append(_Entry(package, due))
                self._queued_bytes += package.size
                self._meter.queued(+1)
                self._drop_stale(now)
                self._changed.notify()
                return
            self._sink_in_use = True
        self._write(package, DIRECT_WAIT_SECONDS)
        with self._changed:
            self._sink_in_use = False
            if self._current or self._state is not _ChannelState.OPEN:
                self._changed.notify()

    def finish(self) -> None:
        """Take no more, and give the reader a last while for what is queued."""
        with self._changed:
            if self._state is _ChannelState.OPEN:
                self._state, self._drain_deadline = _ChannelState.DRAINING, self._clock() + 2 * self._max_lag
            self._changed.notify()

    def join(self) -> None:
        if self._live:
            # Only a disk that does not answer outlasts this.
            self._thread.join(2 * self._max_lag + 5)
        elif not self.ended:
            self._end()

    def _put_and_wait(self, package: ContentPackage) -> None:
        if self.ended:
            return
        self._write(package, _WAKE_SECONDS)
        while self._current and self._state is not _ChannelState.STOPPED:
            self._write(None, _WAKE_SECONDS)
        if self._state is _ChannelState.STOPPED:
            self._end()

    def _drop_stale(self, now: float) -> None:
        while len(self._queue) > 1 and (now - self._queue[0].due > self._max_lag or self._queued_bytes > QUEUE_BYTES):
            self._pop()
            self._meter.dropped("slow")
            while self._queue and not self._queue[0].package.key:
                self._pop()
                self._meter.dropped("slow")
            self._unbroken = bool(self._queue)

    def _pop(self) -> ContentPackage:
        package = self._queue.popleft().package
        self._queued_bytes -= package.size
        self._meter.queued(-1)
        return package

    def _run(self) -> None:
        try:
            while self._step():
                pass
        finally:
            self._end()

    def _step(self) -> bool:
        """Wait for something to write, and write for a while. False when the channel is done."""
        with self._changed:
            now, package = self._clock(), None
            if self._sink_in_use:
                self._changed.wait(_WAKE_SECONDS)
                return True
            if self._state is _ChannelState.STOPPED or now > self._drain_deadline:
                return False
            if self._current is None:
                if not self._queue and (self._state is _ChannelState.DRAINING or self._sink.reader_left()):
                    self._state = _ChannelState.STOPPED
                    return False
                if not self._queue or self._queue[0].due > now and self._state is _ChannelState.OPEN:
                    self._changed.wait(self._queue[0].due - now if self._queue else _IDLE_SECONDS)
                    return True
                package = self._pop()
            self._sink_in_use = True
        self._write(package, _WAKE_SECONDS)
        self._sink_in_use = False
        return True

    def _write(self, package: ContentPackage | None, limit_seconds: float) -> None:
        """Begin a package, or with None go on with the current one."""
        try:
            if package is not None:
                self._current = package
                self._current_bytes = self._sink.load(package)
            if self._current and self._sink.pump(limit_seconds):
                self._in_doubt.append(self._current_bytes)
                while self._in_doubt and not self._sink.in_doubt:
                    self._note_connected(True)
                    self._meter.written(self._in_doubt.pop(), self._current.frame.arrival if self._live else None)
                self._current = None
        except Unreachable as error:
            if str(error) != self._complaint[0] or self._clock() - self._complaint[1] > _COMPLAINT_SECONDS:
                self._complaint = str(error), self._clock()
                log.warning("cannot send to %s: %s", self._meter.name, error)
            self._note_connected(False)
            self._meter.dropped("unreachable", 1 + len(self._in_doubt))
            self._current, self._in_doubt = None, []
        except Exception as error:  # whatever it is, it ends this output alone
            self._stop(error)

    def _note_connected(self, connected: bool) -> None:
        if connected != self._connected:
            self._connected = connected
            self._meter.connected(+1 if connected else -1)

    def _stop(self, error: Exception) -> None:
        with self._changed:
            self._state = _ChannelState.STOPPED
        if self._failure is None and not isinstance(error, ConnectionError):  # a reader may leave
            self._failure = _explained(error, self._meter.name)

    def _write_rest(self) -> None:
        """From a file, this waits for the reader as `put` does, unless that wait has been interrupted."""
        deadline = self._drain_deadline if self._live or sys.exception() else inf
        try:
            if self._failure is None and self._current is None and self._sink.load_rest():
                while not self._sink.pump(_WAKE_SECONDS) and self._clock() < deadline:
                    pass
        except Exception as error:
            self._stop(error)

    def _end(self) -> None:
        self._write_rest()
        with self._changed:
            self._state = _ChannelState.STOPPED
            self._meter.queued(-len(self._queue))
            self._meter.dropped("closed", len(self._queue) + len(self._in_doubt) + (self._current is not None))
            self._queue.clear()
            self._current = None
        try:
            self._sink.close()
        except Exception as error:
            self._stop(error)
        self._note_connected(False)
        self._state = _ChannelState.CLOSED
        self._on_end(self._failure)
