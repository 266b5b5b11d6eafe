"""One frame for each picture that was wholly lost.

A hole gets the stand-in that the decoder was given, if its guessed place was right, or else a picture painted from
both sides.
"""

from collections import deque
from collections.abc import Iterator

from proxy.codecs.clock import PictureClock
from proxy.frame import FrameState
from proxy.repair.decoded import DecodedFrame, blank_picture, neighbours
from proxy.repair.losses import Instant, LossAccount
from proxy.repair.painter import Painter
from proxy.snapshot import Flat

_MAX_STAND_INS = 16


class HoleFiller(Flat):
    def __init__(self, clock: PictureClock, losses: LossAccount, painter: Painter) -> None:
        self._clock = clock
        self._losses = losses
        self._painter = painter
        self._stand_ins: deque[DecodedFrame] = deque(maxlen=_MAX_STAND_INS)
        self._unplaced: DecodedFrame | None = None  # the latest stand-in, until any hole is filled
        self._shown: deque[DecodedFrame] = deque(maxlen=3)
        self.last: Instant | None = None  # of the frame shown last

    def offer(self, stand_in: DecodedFrame) -> None:
        self._stand_ins.append(stand_in)
        self._unplaced = stand_in

    def up_to(self, frame: DecodedFrame, later: list[DecodedFrame], reordered: bool) -> Iterator[DecodedFrame]:
        """A frame for each picture missing since the one shown last, and then this one; all ready for display."""
        last, this = self.last, Instant(frame.coded.epoch, frame.time, frame.timestamp)
        if last is not None:
            invented = sum(last.time < stand_in.time < this.time for stand_in in self._stand_ins)
            near = [each for each in (*later, *self._shown) if each.state is not FrameState.LOST]
            misplaced = sum(each.coded.epoch == this.epoch and last.time < each.time < this.time for each in near)
            missing = self._losses.missing_between(last, this, invented, self._place(frame), misplaced)
            if this.timestamp is None and last.timestamp is not None:
                frames = max(missing + 1, round((this.time - last.time) / self._clock.step))
                this = this._replace(timestamp=last.timestamp + round(frames * self._clock.period))
            for index in range(1, missing + 1):
                _, time, timestamp = _between(last, this, index / (missing + 1))
                self._shown.append(self._fill(time, frame, later))
                yield self._shown[-1].frozen(timestamp)
        self.last = this
        self._shown.append(frame)
        self._losses.note_displayed(reordered, timestamp_guessed=this.timestamp != frame.timestamp)
        if self._stand_ins:
            self._stand_ins = deque((s for s in self._stand_ins if s.time > frame.time), _MAX_STAND_INS)
        yield frame.frozen(this.timestamp)

    def after_last(self) -> list[DecodedFrame]:
        """The source has ended on pictures that are shown before the lost reference they predict from."""
        return [s.frozen(s.timestamp) for s in self._stand_ins if s is self._unplaced and self._losses.is_open]

    def _place(self, frame: DecodedFrame) -> int:
        """In its epoch, if that began with an invented picture."""
        times = [each.time for each in self._stand_ins if each.coded.epoch == frame.coded.epoch]
        return max(0, round((frame.time - min(times, default=frame.time)) / self._clock.step))

    def _fill(self, time: int, frame: DecodedFrame, later: list[DecodedFrame]) -> DecodedFrame:
        self._unplaced = None
        for stand_in in reversed(self._stand_ins):
            if stand_in.time == time:
                return stand_in
        previous = self._shown[-1]
        picture = blank_picture(previous.coded.sequence, time)
        others = neighbours([*self._stand_ins, *later, *self._shown, frame], previous.coded.sequence, time)
        if self._painter.native or not others or self._painter.overloaded(frame.arrival):
            picture.planes = previous.frozen(None).planes
        else:
            self._painter.conceal(picture, others, frame.arrival)
        lost = picture.syntax.lost
        return DecodedFrame(picture.planes, previous.coded, [picture], time, None, frame.arrival, FrameState.LOST, lost)


def _between(last: Instant, this: Instant, share: float) -> Instant:
    timestamp = None
    if last.timestamp is not None and this.timestamp is not None:
        timestamp = last.timestamp + round(share * (this.timestamp - last.timestamp))
    return Instant(last.epoch, last.time + round(share * (this.time - last.time)), timestamp)
