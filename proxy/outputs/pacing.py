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
_MEMORY_SECONDS = 2.0  # outlasts most groups of pictures, whose first is the slowest
# A lost audio packet can hold frames up for 0.7 s. That will happen again, and each time a player would run dry.
_SOUND_MEMORY_SECONDS = 60.0


class PacingProfile(NamedTuple):
    max_hold_seconds: float
    catch_up: float  # frames leave this much faster while the offset falls


SILENT = PacingProfile(0.5, 0.08)  # 8 % is too little to see
WITH_SOUND = PacingProfile(1.0, 0.2)  # a player keeps to the clock of its sound, so none of this is seen


class _Peak:
    """The greatest of the values of the last `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._unbeaten: deque[tuple[float, float]] = deque(maxlen=4096)  # time and value, where none later is greater

    def after(self, time: float, value: float) -> float:
        while self._unbeaten and self._unbeaten[-1][1] <= value:
            self._unbeaten.pop()
        self._unbeaten.append((time, value))
        while self._unbeaten[0][0] < time - self._seconds:
            self._unbeaten.popleft()
        return self._unbeaten[0][1]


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


class _Schedule:
    """The offset of one unbroken run of paced frames. A transit is the time at hand minus a frame's timestamp."""

    def __init__(self, timestamp: float, transit: float) -> None:
        self.offset = transit
        self._timestamp = timestamp
        self._sound_wait = 0.0
        self._slowest, self._quickest = _Peak(_MEMORY_SECONDS), _Peak(_MEMORY_SECONDS)
        self._longest_sound_wait = _Peak(_SOUND_MEMORY_SECONDS)

    def advance(self, timestamp: float, transit: float, sound_wait: float, profile: PacingProfile) -> None:
        """Waits for sound are remembered apart from the link's delays, which are soon forgotten."""
        # Only the first frame of a clump tells how long the wait was. One too long to be covered is an outage.
        tells = self._sound_wait + _MARGIN_SECONDS < sound_wait <= profile.max_hold_seconds
        link = -self._quickest.after(timestamp, sound_wait - transit)
        for_sound = link + self._longest_sound_wait.after(timestamp, sound_wait if tells else 0.0)
        needed = max(self._slowest.after(timestamp, transit), for_sound) + _MARGIN_SECONDS
        lowered = self.offset - profile.catch_up * (timestamp - self._timestamp)
        self.offset = min(max(needed, lowered), transit + profile.max_hold_seconds)
        self._timestamp, self._sound_wait = timestamp, sound_wait


class Pacer:
    def __init__(self) -> None:
        self._bursts = BurstDetector()
        self._schedule: _Schedule | None = None

    def due(self, frame: Frame, now: float, sound_wait: float | None = None) -> float:
        """When the frame should leave. Frames that have waited for their sound always come in clumps."""
        self._bursts.observe(frame)
        if sound_wait is None and not (frame.reordered or self._bursts.bursty):
            self._schedule = None
            return now
        profile, transit = SILENT if sound_wait is None else WITH_SOUND, now - frame.timestamp
        if self._schedule is None or abs(self._schedule.offset - transit) > 2 * profile.max_hold_seconds:  # a jump
            self._schedule = _Schedule(frame.timestamp, transit)
        self._schedule.advance(frame.timestamp, transit, sound_wait or 0.0, profile)
        return frame.timestamp + self._schedule.offset
