"""Puts frames into display order.

A frame leaves once more are waiting than the stream's reorder depth: at once, in a low-delay stream.
"""

from collections import deque
from collections.abc import Iterator
from math import inf

from metrics.repair import RepairStats
from proxy.codecs.clock import OUTAGE_TICKS, PictureClock
from proxy.repair.decoded import DecodedFrame
from proxy.repair.holes import HoleFiller
from proxy.repair.losses import Instant, LossAccount
from proxy.repair.outlet import Outlet
from proxy.repair.seen_depth import SeenDepth
from proxy.snapshot import Flat

MAX_DEPTH = 16
# Live, a stream that declares no depth is given a small one until this many frames have shown its own.
_PROBE_FRAMES, _PROBE_DEPTH = 8, 2
_DOUBTFUL_FRAMES = 4 * MAX_DEPTH  # after a loss, during which POC may be misread


class Display(Flat):
    def __init__(
        self,
        clock: PictureClock,
        losses: LossAccount,
        holes: HoleFiller,
        outlet: Outlet,
        stats: RepairStats,
        live: bool,
    ) -> None:
        self._clock = clock
        self._losses = losses
        self._holes = holes
        self._stats = stats
        self._live = live
        self._outlet = outlet
        self._waiting: list[DecodedFrame] = []
        self._recent: deque[tuple[int, int]] = deque(maxlen=MAX_DEPTH)  # epoch and time, in coding order
        self._held_back = 0  # frames, as the latest one's depth has it
        self._seen = SeenDepth()
        self._sure_epochs: deque[int] = deque(maxlen=MAX_DEPTH + 1)  # those that surely follow all before them
        self._reordered = False

    def add(self, frame: DecodedFrame) -> None:
        if self._recent and frame.coded.epoch != self._recent[-1][0] and self._starts_afresh(frame):
            self._sure_epochs.append(frame.coded.epoch)
        depth = self._depth(frame)
        if depth and self._holes.last is not None and self._comes_too_late(frame, self._holes.last):
            self._stats.pictures_dropped["out_of_order"] += 1
            return
        self._waiting.append(frame)
        self._held_back = depth

    def releasing(self) -> Iterator[None]:
        """Show the frames that are due. Yields after each, as painting those for a long hole takes time."""
        while len(self._waiting) > self._held_back:
            yield from self._releasing(self._next())

    def release_consecutive(self) -> None:
        """The sender has paused: show the frames that nothing still to come can precede."""
        if self._holes.last is None and self._waiting and self._next().coded.sequence.reorder_depth is None:
            self._release(self._next())  # a still scene may send no second picture for a long time
        while (
            self._waiting
            and (last := self._holes.last)
            and (frame := self._next()).time - last.time <= self._clock.step
        ):
            self._release(frame)
        self._outlet.flush()

    def flush(self) -> None:
        while self._waiting:
            self._release(self._next())
        for frame in self._holes.after_last():
            self._outlet.show(frame, self._reordered)
        self._outlet.flush()

    def _depth(self, frame: DecodedFrame) -> int:
        ahead = sum(epoch == frame.coded.epoch and time > frame.time for epoch, time in self._recent)
        self._recent.append((frame.coded.epoch, frame.time))
        depth = frame.coded.sequence.reorder_depth
        if self._losses.is_within(MAX_DEPTH):  # order may be misread then: believe only what is known, or usual
            ahead = min(ahead, max(self._seen.depth, _PROBE_DEPTH if depth is None else 0))
        self._seen.note(ahead)
        self._reordered = bool(depth or self._seen.depth)
        if depth is None:
            if not self._live:
                depth = frame.coded.sequence.max_reorder_depth
            else:
                depth = _PROBE_DEPTH if len(self._recent) <= _PROBE_FRAMES else 0
        return max(depth, self._seen.depth)

    def _starts_afresh(self, frame: DecodedFrame) -> bool:
        """Whether a new epoch is more than a guess: its key picture came, or the sender's clock has gone back."""
        shown = self._holes.last.timestamp if self._holes.last else None
        return frame.pictures[0].intra or (
            shown is not None and frame.timestamp is not None and frame.timestamp < shown
        )

    def _stamps_decide(self, timestamps: list[int | None]) -> bool:
        """After a loss, POC can be misread. Timestamps cannot, if they are all there and close together."""
        if not self._clock.stamps_give_order or not self._losses.is_within(_DOUBTFUL_FRAMES) or self._clock.has_slipped:
            return False
        stamps = [stamp for stamp in timestamps if stamp is not None]
        return len(stamps) == len(timestamps) and max(stamps) - min(stamps) <= 2 * OUTAGE_TICKS

    def _next(self) -> DecodedFrame:
        first = min(self._waiting, key=lambda frame: (frame.coded.epoch, frame.time))
        barrier = min((epoch for epoch in self._sure_epochs if epoch > first.coded.epoch), default=inf)
        rivals = [frame for frame in self._waiting if frame.coded.epoch < barrier]
        if len(rivals) > 1 and self._stamps_decide([frame.timestamp for frame in rivals]):
            earliest, shown = min(rivals, key=lambda frame: frame.timestamp or 0), self._holes.last
            if shown is None or (earliest.timestamp or 0) > (shown.timestamp or -inf):  # or the clock has gone back
                return earliest
        return first

    def _comes_too_late(self, frame: DecodedFrame, last: Instant) -> bool:
        if frame.coded.epoch != last.epoch or frame.time >= last.time:
            return False
        if self._stamps_decide([frame.timestamp, last.timestamp]):
            return (frame.timestamp or 0) < (last.timestamp or 0)
        return last.time - frame.time <= MAX_DEPTH * self._clock.step  # further back, order has restarted

    def _release(self, frame: DecodedFrame) -> None:
        for _ in self._releasing(frame):
            pass

    def _releasing(self, frame: DecodedFrame) -> Iterator[None]:
        self._waiting.remove(frame)
        for shown in self._holes.up_to(frame, self._waiting, self._reordered):
            self._outlet.show(shown, self._reordered)
            yield
