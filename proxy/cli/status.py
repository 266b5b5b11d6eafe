"""What a person at the terminal sees: one line of status, and a log that does not flood."""

import asyncio
import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, TextIO

from metrics.stream import StreamStats
from metrics.summary import Totals, idle_outputs
from proxy.system.descriptors import allow_escape_codes, is_paused

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 0.5
_WINDOW_SECONDS = 3.0
_ERASE = "\x1b[K"


class Sample(NamedTuple):
    time: float
    totals: Totals


def describe(streams: Sequence[StreamStats], earlier: Sample, now: Sample) -> str:
    """Rates between the two samples, and counts since the start."""
    bad = [stream for stream in streams if not stream.health.state.is_up]
    if len(streams) == 1 and bad and not bad[0].health.state.is_spoilt:
        return str(bad[0].health)
    seconds, recent = max(now.time - earlier.time, 1e-3), now.totals.minus(earlier.totals)
    parts = [
        f"{recent.frames / seconds:.1f} fps",
        f"{recent.bytes_received * 8e-6 / seconds:.2f} Mbit/s",
        f"loss {recent.loss_ratio:.1%}",
        f"repaired {now.totals.frames_repaired}",
    ]
    if now.totals.frames_held:
        parts.append(f"held {now.totals.frames_held}")
    if now.totals.packets_healed:
        parts.append(f"healed {now.totals.packets_healed}")
    if recent.latency_count:
        parts.append(f"latency {1000 * recent.latency_seconds / recent.latency_count:.1f} ms")
    if now.totals.frames_dropped:
        parts.append(f"dropped {now.totals.frames_dropped}")
    if len(streams) == 1:
        state, reason = streams[0].health
        return "  ".join(filter(None, [state, *parts, reason, *idle_outputs(streams[0])]))
    names = ", ".join(f"{stream.name} {stream.health.state}" for stream in bad)
    return "  ".join([f"{len(streams) - len(bad)}/{len(streams)} streams up" + f" ({names})" * bool(bad), *parts])


class _OverStatus(logging.Formatter):
    """The cursor rests at the start of the status line, so a log line needs only to erase it."""

    def __init__(self, inner: logging.Formatter | None) -> None:
        super().__init__()
        self.inner = inner

    def format(self, record: logging.LogRecord) -> str:
        return _ERASE + (self.inner or logging.Formatter()).format(record)


class StatusLine:
    """On a terminal, a line that is redrawn. Anywhere, a log line when a stream's trouble changes."""

    def __init__(self, streams: Sequence[StreamStats], terminal: TextIO | None = None) -> None:
        self._streams = streams
        self._terminal = terminal or sys.stderr
        self._troubles: dict[str, str | None] = {}

    async def run(self) -> None:
        """Until cancelled."""
        drawing = self._terminal is not None and self._terminal.isatty() and os.environ.get("TERM") != "dumb"
        handlers = [h for h in logging.getLogger().handlers if drawing and getattr(h, "stream", None) is self._terminal]
        formatters = [handler.formatter for handler in handlers]
        if drawing:
            allow_escape_codes()
        for handler in handlers:
            handler.setFormatter(_OverStatus(handler.formatter))
        samples = deque([self._sample()], maxlen=round(_WINDOW_SECONDS / _REFRESH_SECONDS) + 1)
        counted = list(self._streams)
        try:
            while True:
                await asyncio.sleep(_REFRESH_SECONDS)
                if list(map(id, counted)) != list(map(id, self._streams)):  # a reload has changed them
                    counted = list(self._streams)
                    samples.clear()
                    self._troubles = {each.name: self._troubles.get(each.name) for each in self._streams}
                if drawing:
                    samples.append(self._sample())
                    self._draw(describe(self._streams, samples[0], samples[-1]))
                if not drawing or len(self._streams) > 1:
                    self._log_changes()
        finally:
            for handler, formatter in zip(handlers, formatters, strict=True):
                handler.setFormatter(formatter)
            if drawing:
                self._draw("")

    def _sample(self) -> Sample:
        return Sample(time.monotonic(), Totals.of(*self._streams))

    def _draw(self, text: str) -> None:
        try:
            if is_paused(self._terminal):
                return  # the event loop must not wait for it
            columns = os.get_terminal_size(self._terminal.fileno()).columns or 80
            text = "".join(character if character.isprintable() else " " for character in text)
            if len(text) >= columns and len(self._streams) == 1:
                self._log_changes()  # the remedy is at the end, where the line is cut
            self._terminal.write(f"{text[: columns - 1]}{_ERASE}\r")
            self._terminal.flush()
        except OSError:  # the terminal has gone; the video goes on
            pass

    def _log_changes(self) -> None:
        for stream in self._streams:
            trouble = str(stream.health) if stream.health.state.is_spoilt else stream.trouble
            if trouble != self._troubles.get(stream.name):
                self._troubles[stream.name] = trouble
                prefix = f"{stream.name}: " if len(self._streams) > 1 else ""
                log.info("%s%s", prefix, trouble or "video is flowing", extra={"subject": stream.name})


class RateLimit(logging.Filter):
    """Lets each kind of message through in a burst, then once in a while with the number left out.

    A kind is a line of source, and the record's `subject` if it has one.
    """

    _BURST = 20  # a line for each stream at start-up passes
    _REFILL_SECONDS = 10.0

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._lock = threading.Lock()
        self._kinds: dict[object, tuple[float, int]] = {}  # when its allowance is whole again, and messages left out

    def filter(self, record: logging.LogRecord) -> bool:
        kind, now = (record.pathname, record.lineno, getattr(record, "subject", None)), self._clock()
        with self._lock:
            whole_at, left_out = self._kinds.get(kind, (now, 0))
            if whole_at - now > (self._BURST - 1) * self._REFILL_SECONDS:
                self._kinds[kind] = whole_at, left_out + 1
                return False
            self._kinds[kind] = max(whole_at, now) + self._REFILL_SECONDS, 0
        if left_out:
            record.msg, record.args = f"{record.getMessage()} (and {left_out} more like it)", None
        return True


def limit_log_rate() -> None:
    for handler in logging.getLogger().handlers:
        if not any(isinstance(existing, RateLimit) for existing in handler.filters):
            handler.addFilter(RateLimit())
