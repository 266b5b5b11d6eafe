"""When each live frame should leave.

Frames of a stream with B pictures are decoded in clumps, and some senders and links deliver in bursts. Such frames
leave at their timestamp plus an offset, the least that made none of the recent ones late. The offset rises at once
and falls gradually. Every other stream is not held back at all, even after a stall or a loss.
"""

from collections import deque
from itertools import pairwise

from proxy.frame import Frame, FrameState

MAX_HOLD_SECONDS = 0.5
_MEMORY_SECONDS = 2.0  # longer than most groups of pictures, whose first picture is the slowest
_MEMORY_FRAMES = 512
_CATCH_UP = 0.08  # frames leave this much faster while the offset falls: too little to see
_MARGIN_SECONDS = 0.002


class BurstDetector:
    """Tells a stream that always arrives in bursts from one that was held up once."""

    _FRAMES = 64
    _CLOSE = 0.25  # of the time between two frames
    _LEAST_BURSTS, _ENTER_SHARE, _LEAVE_SHARE = 3, 0.3, 0.1
    _WHOLE = (FrameState.CLEAN, FrameState.INHERITED)  # a damaged picture waits for the next one's packets

    def __init__(self) -> None:
        self._bunched: deque[bool] = deque([False] * self._FRAMES, self._FRAMES)
        self._previous: tuple[float, float] | None = None  # timestamp and arrival, if that frame was whole
        self.bursty = False

    def observe(self, frame: Frame) -> None:
        whole, bunched = frame.state in self._WHOLE, False
        if self._previous and whole:
            timestamp, arrival = self._previous
            bunched = frame.arrival - arrival < self._CLOSE * (frame.timestamp - timestamp)
        self._previous = (frame.timestamp, frame.arrival) if whole else None
        self._bunched.append(bunched)
        share = sum(self._bunched) / self._FRAMES
        if self.bursty:
            self.bursty = share >= self._LEAVE_SHARE
        elif share >= self._ENTER_SHARE:
            self.bursty = sum(now and not before for before, now in pairwise(self._bunched)) >= self._LEAST_BURSTS


class Pacer:
    def __init__(self) -> None:
        self._bursts = BurstDetector()
        self._transits: deque[tuple[float, float]] = deque(maxlen=_MEMORY_FRAMES)  # timestamp, and time minus that
        self._offset = 0.0

    def due(self, frame: Frame, now: float, uneven: bool = False) -> float:
        """When the frame should leave. `uneven` says that the caller itself hands frames on in clumps."""
        self._bursts.observe(frame)
        if not (uneven or frame.reordered or self._bursts.bursty):
            self._transits.clear()
            return now
        transit = now - frame.timestamp
        if not self._transits or abs(self._offset - transit) > 2 * MAX_HOLD_SECONDS:  # a start, or a clock jumped
            self._transits.clear()
            self._offset, elapsed = transit, 0.0
        else:
            elapsed = frame.timestamp - self._transits[-1][0]
        self._transits.append((frame.timestamp, transit))
        while self._transits[0][0] < frame.timestamp - _MEMORY_SECONDS:
            self._transits.popleft()
        needed = max(transit for _, transit in self._transits) + _MARGIN_SECONDS
        self._offset = min(max(needed, self._offset - _CATCH_UP * elapsed), transit + MAX_HOLD_SECONDS)
        return frame.timestamp + self._offset
