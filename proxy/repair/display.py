"""Puts frames into display order.

A frame leaves once more are waiting than the stream's reorder depth: at once, in a low-delay stream.
"""

from collections import deque
from collections.abc import Callable
from math import inf

from metrics.repair import RepairStats
from proxy.repair.decoded import Decoded
from proxy.repair.holes import HoleFiller
from proxy.repair.timeline import OUTAGE_TICKS, Timeline

MAX_DEPTH = 16
# Live, a stream that declares no depth is given a small one until this many frames have shown its own.
_PROBE_FRAMES, _PROBE_DEPTH = 8, 2
_DOUBTFUL_FRAMES = 4 * MAX_DEPTH  # after a loss, during which picture order may be misread


class Display:
    def __init__(
        self,
        timeline: Timeline,
        holes: HoleFiller,
        stats: RepairStats,
        live: bool,
        show: Callable[[Decoded, bool], None],
    ) -> None:
        """`show` is also told whether the stream reorders its pictures."""
        self._timeline = timeline
        self._holes = holes
        self._stats = stats
        self._live = live
        self._show = show
        self._waiting: list[Decoded] = []
        self._last: Decoded | None = None
        self._recent: deque[tuple[int, int]] = deque(maxlen=MAX_DEPTH)  # epoch and time, in coding order
        self._depth_seen = 0
        self._since_loss = _DOUBTFUL_FRAMES
        self._sure_epochs: deque[int] = deque(maxlen=MAX_DEPTH + 1)  # those that surely follow all before them
        self.reordered = False

    def note_loss(self) -> None:
        self._since_loss = 0

    def add(self, frame: Decoded) -> None:
        if self._recent and frame.epoch != self._recent[-1][0] and self._starts_afresh(frame):
            self._sure_epochs.append(frame.epoch)
        depth = self._depth(frame)
        if depth and self._last is not None and self._comes_too_late(frame, self._last):
            self._stats.pictures_dropped["out_of_order"] += 1
            return
        self._waiting.append(frame)
        while len(self._waiting) > depth:
            self._release(self._next())

    def release_consecutive(self) -> None:
        """The sender has paused: show the frames that nothing still to come can precede."""
        if self._last is None and self._waiting and self._next().sequence.reorder_depth is None:
            self._release(self._next())  # a still scene may send no second picture for a long time
        while self._waiting and self._last and (frame := self._next()).time - self._last.time <= self._timeline.step:
            self._release(frame)

    def flush(self) -> None:
        while self._waiting:
            self._release(self._next())
        for frame in self._holes.after_last():
            self._show(frame, self.reordered)

    def _depth(self, frame: Decoded) -> int:
        ahead = sum(epoch == frame.epoch and time > frame.time for epoch, time in self._recent)
        self._recent.append((frame.epoch, frame.time))
        self._since_loss += 1
        if self._since_loss > MAX_DEPTH:  # after a loss, order may be misread, and would add delay for good
            self._depth_seen = max(self._depth_seen, ahead)
        depth = frame.sequence.reorder_depth
        self.reordered = bool(depth or self._depth_seen or (depth is None and ahead))
        if depth is None:
            self._depth_seen = max(self._depth_seen, min(ahead, _PROBE_DEPTH))
            if not self._live:
                depth = frame.sequence.max_reorder_depth
            else:
                depth = _PROBE_DEPTH if len(self._recent) <= _PROBE_FRAMES else 0
        return max(depth, self._depth_seen)

    def _starts_afresh(self, frame: Decoded) -> bool:
        """Whether a new epoch is more than a guess: its key picture came, or the sender's clock has gone back."""
        shown = self._last.timestamp if self._last else None
        return frame.pictures[0].intra or (
            shown is not None and frame.timestamp is not None and frame.timestamp < shown
        )

    def _stamps_decide(self, frames: list[Decoded]) -> bool:
        """After a loss, picture order can be misread. Timestamps cannot, if they are all there and close together."""
        if not self._timeline.stamps_give_order or self._since_loss > _DOUBTFUL_FRAMES:
            return False
        stamps = [frame.timestamp for frame in frames if frame.timestamp is not None]
        return len(stamps) == len(frames) and max(stamps) - min(stamps) <= 2 * OUTAGE_TICKS

    def _next(self) -> Decoded:
        first = min(self._waiting, key=lambda frame: (frame.epoch, frame.time))
        barrier = min((epoch for epoch in self._sure_epochs if epoch > first.epoch), default=inf)
        rivals = [frame for frame in self._waiting if frame.epoch < barrier]
        if len(rivals) > 1 and self._stamps_decide(rivals):
            return min(rivals, key=lambda frame: frame.timestamp or 0)
        return first

    def _comes_too_late(self, frame: Decoded, last: Decoded) -> bool:
        if frame.epoch != last.epoch or frame.time >= last.time:
            return False
        if self._stamps_decide([frame, last]):
            return (frame.timestamp or 0) < (last.timestamp or 0)
        return last.time - frame.time <= MAX_DEPTH * self._timeline.step  # further back, order has restarted

    def _release(self, frame: Decoded) -> None:
        self._waiting.remove(frame)
        for filler in self._holes.before(frame, self._waiting, self.reordered):
            self._show(filler, self.reordered)
        self._last = frame
        self._show(frame, self.reordered)
