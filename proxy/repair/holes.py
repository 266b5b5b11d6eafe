"""One frame for each picture that was wholly lost.

Only at display time is it clear where pictures are missing. A step in the timestamps, or else in picture
order, is a hole only if packets were lost near it: a sender that pauses has lost nothing. The hole gets the
stand-in that the decoder was given, if its guessed place was right, or else a picture painted from both sides.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from proxy.frame import FrameState
from proxy.repair.decoded import Decoded, neighbours
from proxy.repair.mend import blank_picture
from proxy.repair.painter import Painter
from proxy.repair.timeline import OUTAGE_TICKS, Timeline

_REORDER_REACH = 18  # frames: a lost reference is displayed after at most this many that were coded later
_MAX_STAND_INS = 16


@dataclass(slots=True)
class _Loss:
    pictures: int  # the most that it can have taken
    position: int  # frames that had been received before it


class HoleFiller:
    def __init__(self, timeline: Timeline, painter: Painter) -> None:
        self._timeline = timeline
        self._painter = painter
        self._losses: deque[_Loss] = deque(maxlen=4 * _REORDER_REACH)
        self._stand_ins: deque[Decoded] = deque(maxlen=_MAX_STAND_INS)
        self._shown: deque[Decoded] = deque(maxlen=3)
        self._received = 0
        self._released = 0
        self._unplaced: Decoded | None = None  # the latest stand-in, until any hole is filled

    def note_loss(self, pictures: int) -> None:
        self._losses.append(_Loss(pictures, self._received))

    def note_received(self) -> None:
        self._received += 1

    def offer(self, stand_in: Decoded) -> None:
        self._stand_ins.append(stand_in)
        self._unplaced = stand_in

    def before(self, frame: Decoded, later: list[Decoded], reordered: bool) -> Iterator[Decoded]:
        """Frames for the pictures missing between the one shown last and this."""
        guessed = False
        if self._shown:
            last = self._shown[-1]
            missing = self._count_missing(last, frame) if self._losses else 0
            if frame.timestamp is None and last.timestamp is not None:
                frames = max(missing + 1, round((frame.time - last.time) / self._timeline.step))
                frame.timestamp = last.timestamp + round(frames * self._timeline.period)
                guessed = True  # only the next true timestamp can show all that was lost
            for index in range(1, missing + 1):
                filler = self._fill(last, frame, index / (missing + 1), later)
                self._shown.append(filler)
                yield filler
        self._shown.append(frame)
        self._released += 1
        horizon = self._released - (_REORDER_REACH if reordered else 0)
        while not guessed and self._losses and self._losses[0].position < horizon:
            self._losses.popleft()
        if self._stand_ins:
            self._stand_ins = deque((s for s in self._stand_ins if s.time > frame.time), _MAX_STAND_INS)

    def after_last(self) -> list[Decoded]:
        """The source has ended on pictures that are shown before the lost reference they predict from."""
        return [frame for frame in self._stand_ins if frame is self._unplaced and self._losses]

    def _count_missing(self, last: Decoded, frame: Decoded) -> int:
        timeline = self._timeline
        possible = sum(loss.pictures for loss in self._losses)
        by_order = max(0, round((frame.time - last.time) / timeline.step) - 1)
        missing = by_order
        if last.timestamp is not None and frame.timestamp is not None:
            ticks = frame.timestamp - last.timestamp
            if ticks - timeline.period > OUTAGE_TICKS or (-OUTAGE_TICKS < ticks <= 0 and timeline.stamps_are_regular):
                return 0
            by_stamps = round(ticks / timeline.period) - 1
            if ticks > 0 and timeline.stamps_are_regular:
                missing = by_stamps if by_stamps <= possible else min(by_stamps, by_order)
            elif frame.epoch != last.epoch:
                missing = sum(last.time < stand_in.time < frame.time for stand_in in self._stand_ins)
        elif by_order * timeline.period > OUTAGE_TICKS:
            return 0
        # A transport stream's counter wraps, so it may have lost more packets than it says.
        return max(0, missing if missing == by_order and frame.epoch == last.epoch else min(missing, possible))

    def _fill(self, last: Decoded, frame: Decoded, share: float, later: list[Decoded]) -> Decoded:
        time = last.time + round(share * (frame.time - last.time))
        timestamp = None
        if last.timestamp is not None and frame.timestamp is not None:
            timestamp = last.timestamp + round(share * (frame.timestamp - last.timestamp))
        self._unplaced = None
        for stand_in in reversed(self._stand_ins):
            if stand_in.time == time:
                stand_in.timestamp = timestamp
                return stand_in
        previous = self._shown[-1]
        picture = blank_picture(previous.sequence, time)
        around = [*self._stand_ins, *later, *self._shown, frame]
        for other in around:
            other.settle()
        others = neighbours(around, previous.sequence, time)
        if self._painter.native or not others or self._painter.overloaded(frame.arrival):
            picture.planes = previous.planes
        else:
            self._painter.conceal(picture, others, frame.arrival)
        return replace(
            previous,
            planes=picture.planes,
            pictures=[picture],
            time=time,
            timestamp=timestamp,
            arrival=frame.arrival,
            state=FrameState.LOST,
            lost=picture.syntax.lost,
            may_change=picture.planes is previous.planes and previous.may_change,
            _views={},
        )
