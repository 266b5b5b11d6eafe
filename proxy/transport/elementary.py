"""A bare elementary stream: start codes and nothing else, so no gap can be seen here."""

from proxy.transport.flow import Context, Flow
from proxy.transport.splitter import START_CODE, StartCodeSplitter
from proxy.units import LossSignal

# After such a pause the sender may be another program, and only a start code shows that it is not.
_PAUSE_SECONDS = 0.5


class ElementaryFlow(Flow):
    def __init__(self, context: Context, codec: str) -> None:
        context.events.start(codec, LossSignal.NONE)
        self._splitter = StartCodeSplitter(context, codec)
        self._stats = context.stats
        self._longest = 0
        self._last = float("inf")

    @property
    def deadline(self) -> float | None:
        return self._splitter.deadline

    def push(self, data: bytes, now: float) -> bool:
        if now - self._last > _PAUSE_SECONDS and not data.startswith((START_CODE, b"\0" + START_CODE)):
            return False
        self._last = now
        self._stats.packets_expected += 1
        self._splitter.feed(data, now)
        if len(data) < self._longest:
            self._splitter.hint_end()
        else:
            self._longest = len(data)
        return True

    def poll(self, now: float) -> None:
        self._splitter.poll(now)

    def flush(self) -> None:
        self._splitter.flush()
