"""The stages for one source, from its first unit until it ends or restarts."""

import logging
import weakref
from functools import partial

from metrics.repair import RepairStats
from proxy.codecs.base import CodedPicture, Structure
from proxy.codecs.registry import codec_class
from proxy.frame import FrameState
from proxy.repair.assemble import Arrived, Assembler
from proxy.repair.decoded import Decoded
from proxy.repair.display import Display
from proxy.repair.holes import HoleFiller
from proxy.repair.mend import Mender
from proxy.repair.painter import Painter
from proxy.repair.present import Presenter
from proxy.repair.timeline import Timeline
from proxy.units import Start

log = logging.getLogger(__name__)

# Some senders refresh the picture bit by bit and never say so. After this many pictures, show what there is.
PATIENCE_PICTURES = 150
# A gap of unknown size is taken to have room for this many more: every picture of the longest outage that is filled.
_UNCOUNTED_PACKETS = 240


class Source:
    """In no reference cycle, so that its decoder and frames are freed as soon as the next source replaces it."""

    def __init__(
        self, start: Start, painter: Painter, presenter: Presenter, stats: RepairStats, live: bool, threads: int
    ) -> None:
        codec = codec_class(start.codec)(painter.native, threads)
        self._uncounted = codec.uncounted_packets = 0 if start.counts_loss else _UNCOUNTED_PACKETS
        self._has_spare_cores = threads > 1
        self._painter = painter
        self._presenter = presenter
        self._stats = stats
        self._timeline = timeline = Timeline(codec.usual_order_step)
        self.assembler = Assembler(codec, stats, live, partial(Source._take, weakref.proxy(self)))
        # A counter that wraps hides some gaps. Where no invented sample may be shown, every picture is read for them.
        trusts_gaps = start.signals_loss and (start.counts_loss or not presenter.holds)
        self._mender = Mender(codec, painter, timeline, trusts_gaps)
        self._holes = HoleFiller(timeline, painter)
        self._display = Display(timeline, self._holes, stats, live, partial(presenter.show, timeline))
        self._first: CodedPicture | None = None  # the current frame's first field, or the frame picture
        self._joined_at: int | None = None  # the time of the first frame worth showing
        self._footing: set[int] | None = None  # the orders that a leading picture may use, while one may come
        self._passed_over = 0
        self.exact = False  # the latest reference frame is what was sent

    @property
    def joined(self) -> bool:
        return self._joined_at is not None

    def pause(self) -> None:
        """Use the wait for the next datagram."""
        self.assembler.pause()
        self._mender.settle()
        if self.assembler.open is not None:
            self._mender.advance(self.assembler.open)
        elif self._has_spare_cores:
            self._mender.read_ahead()

    def idle(self) -> None:
        """The sender has fallen silent. That is no loss, but what a damaged picture lacks will not come now."""
        if self.assembler.open is not None and self.assembler.open.suspect:
            self.assembler.close()
        self._display.release_consecutive()

    def finish(self) -> None:
        self.assembler.finish()
        self._display.flush()
        self._presenter.flush(self._timeline)

    def _take(self, arrived: Arrived) -> None:
        coded = arrived.coded
        if arrived.packets_lost:
            self._note_loss(arrived.packets_lost)
        if self._painter.overloaded(arrived.arrival) and self._mender.can_skip(coded):
            self._drop("overload")
            return
        if not coded.second_field:
            self._first = coded
            if not self.joined and coded.intra and not coded.invented:
                self._mender.forget()
        try:
            frame = self._mender.mend(arrived)
        except Exception as error:
            log.warning("a picture could not be repaired, and is treated as lost: %r", error)
            self._stats.repairs_degraded["error"] += 1
            frame = None
        if self._first is None or not self._first.shown:
            return
        if frame is not None:
            self._place(frame, self._first)
        elif coded.invented:
            self._note_loss(1)
        elif coded.structure is Structure.FRAME or coded.second_field:
            self._drop("decoder")

    def _place(self, frame: Decoded, first: CodedPicture) -> None:
        if first.is_reference:
            self.exact = frame.state is FrameState.CLEAN
        if not self._worth_showing(frame, first):
            if frame.state is not FrameState.LOST:
                self._stats.pictures_dropped["no_key_frame"] += 1
        elif frame.state is FrameState.LOST:
            self._note_loss(1)
            self._holes.offer(frame)
        else:
            self._holes.note_received()
            self._display.add(frame)

    def _worth_showing(self, frame: Decoded, first: CodedPicture) -> bool:
        """Not before a key picture or the end of a refresh, nor pictures that lean on what came before those."""
        if self._joined_at is not None:
            return not self._leans_on_the_past(frame, first, self._joined_at)
        self._passed_over += 1
        key = first.intra and not first.invented
        if key or frame.state is FrameState.CLEAN or self._passed_over > PATIENCE_PICTURES:
            self._joined_at = frame.time
            self._footing = {first.order, first.order + len(frame.pictures) - 1}
        return self.joined

    def _leans_on_the_past(self, frame: Decoded, first: CodedPicture, joined_at: int) -> bool:
        """Only leading pictures can: those that come right after the first frame, and are shown before it."""
        if frame.time >= joined_at and not first.invented:
            self._footing = None
        if self._footing is None or frame.time >= joined_at:
            return False
        if frame.state is not FrameState.CLEAN and (first.invented or not self._footing.issuperset(first.references)):
            return True
        if len(self._footing) < PATIENCE_PICTURES:
            self._footing |= {first.order, first.order + len(frame.pictures) - 1}
        return False

    def _note_loss(self, pictures: int) -> None:
        if self.joined:
            self._holes.note_loss(pictures + self._uncounted)
            self._display.note_loss()

    def _drop(self, reason: str) -> None:
        self._stats.pictures_dropped[reason if self.joined else "no_key_frame"] += 1
        self._note_loss(1)
