"""When each live frame should leave.

Frames of a stream with B pictures are decoded in clumps, and some senders and links deliver in bursts. Such frames
leave at their timestamp plus an offset, the least that made none of the recent ones late. The offset rises at once
and falls gradually. Every other stream is not held back at all, even after a stall or a loss.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from proxy.frame import Frame, FrameState

_MARGIN_SECONDS = 0.002


class PacingProfile(NamedTuple):
    max_hold_seconds: float
    memory_seconds: float
    catch_up: float  # frames leave this much faster while the offset falls


# Shown as it comes. The memory outlasts most groups of pictures, whose first is the slowest; 8 % is too little to see.
SILENT = PacingProfile(0.5, 2.0, 0.08)
# Played by the clock of its sound, so it cannot be hurried. One lost audio packet can hold frames up for 0.7 s.
WITH_SOUND = PacingProfile(1.0, 60.0, 0.01)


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
        # Recent timestamps, each with its transit: the time then, minus the timestamp. Only those that no later
        # one exceeds are kept, so the first is the slowest.
        self._slowest: deque[tuple[float, float]] = deque(maxlen=4096)
        self._offset = 0.0

    def due(self, frame: Frame, now: float, with_sound: bool = False) -> float:
        """When the frame should leave. Frames that have waited for their sound always come in clumps."""
        self._bursts.observe(frame)
        if not (with_sound or frame.reordered or self._bursts.bursty):
            self._slowest.clear()
            return now
        profile, transit = WITH_SOUND if with_sound else SILENT, now - frame.timestamp
        if not self._slowest or abs(self._offset - transit) > 2 * profile.max_hold_seconds:  # a start, or a jump
            self._slowest.clear()
            self._offset = transit
        else:
            self._offset -= profile.catch_up * (frame.timestamp - self._slowest[-1][0])
        needed = self._remember(frame.timestamp, transit, profile.memory_seconds) + _MARGIN_SECONDS
        self._offset = min(max(needed, self._offset), transit + profile.max_hold_seconds)
        return frame.timestamp + self._offset

    def _remember(self, timestamp: float, transit: float, memory_seconds: float) -> float:
        """Returns the longest transit in memory."""
        while self._slowest and self._slowest[-1][1] <= transit:
            self._slowest.pop()
        self._slowest.append((timestamp, transit))
        while self._slowest[0][0] < timestamp - memory_seconds:
            self._slowest.popleft()
        return self._slowest[0][1]
