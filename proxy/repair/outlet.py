"""Lets each of a source's frames out once, though healing may make it again."""

from proxy.codecs.clock import PictureClock
from proxy.repair.decoded import DecodedFrame
from proxy.repair.present import Presenter
from proxy.snapshot import Flat, Shared


class _Sent(Shared):
    frames = 0
    timestamp: int | None = None


class Outlet(Flat):
    """Copies of it count for themselves, and share what has been sent."""

    def __init__(self, presenter: Presenter, clock: PictureClock) -> None:
        self._presenter = presenter
        self._clock = clock
        self._sent = _Sent()
        self._made = 0
        self._repeating = False

    def show(self, frame: DecodedFrame, reordered: bool) -> None:
        sent = self._sent
        if self._made < sent.frames:
            self._made, self._repeating = self._made + 1, True
        elif not (self._repeating and self._is_past(frame)):  # an outage that was not back-filled stays so
            sent.frames = self._made = self._made + 1
            sent.timestamp, self._repeating = frame.timestamp, False
            self._presenter.show(self._clock, frame, reordered)

    def flush(self) -> None:
        self._presenter.finish(self._clock)

    def _is_past(self, frame: DecodedFrame) -> bool:
        sent = self._sent.timestamp
        return sent is not None and frame.timestamp is not None and frame.timestamp < sent
