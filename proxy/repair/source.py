"""The stages for one source, from its first unit until it ends or restarts."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from metrics.repair import RepairStats
from proxy.codecs.picture import CodedPicture
from proxy.codecs.registry import decoder_class, history_class, parser_class
from proxy.errors import log_bug
from proxy.frame import FrameState
from proxy.repair.allowance import Allowance
from proxy.repair.assemble import Arrived, Assembler
from proxy.repair.decoded import DecodedFrame
from proxy.repair.display import Display
from proxy.repair.doubt import Doubt
from proxy.repair.dpb import Dpb
from proxy.repair.holes import HoleFiller
from proxy.repair.losses import LossAccount
from proxy.repair.mend import Mender
from proxy.repair.outlet import Outlet
from proxy.repair.painter import Painter
from proxy.repair.present import Presenter
from proxy.repair.quarantine import Mended, Quarantine
from proxy.repair.random_access import RandomAccess
from proxy.snapshot import Flat
from proxy.system.allocator import keep_headroom
from proxy.units import CLOCK_HZ, LossSignal, Start, Unit

if TYPE_CHECKING:
    from proxy.repair.mask.tracer import Tracer

log = logging.getLogger(__name__)

# Of a frame period, by when the pause's work must be over. The next picture takes a while to come in.
_PAUSE_SHARE = 1.1


class Source(Flat):
    """In no reference cycle, so that its decoder and frames are freed as soon as the next source replaces it."""

    def __init__(
        self,
        start: Start,
        painter: Painter,
        presenter: Presenter,
        stats: RepairStats,
        live: bool,
        threads: int,
        mask: bool = False,
    ) -> None:
        parser, signal = parser_class(start.codec)(), start.loss_signal
        parser.clock.announced_rate = start.frame_rate
        parser.reads_slices = painter.has_kernels
        parser.gaps_show = signal is LossSignal.SEQUENCE_NUMBER
        # Not all damage leaves a gap. Where no invented sample may be shown, every picture is read for it.
        trusts_gaps = signal is not LossSignal.NONE and not presenter.holds
        strict = presenter.holds or signal is LossSignal.CONTINUITY_COUNTER
        self._one_packet = signal.gap(1).most
        self._has_spare_cores = threads > 1
        self._expects_late = start.expects_late
        self._clock = parser.clock
        self._painter = painter
        self._stats = stats
        self.assembler = Assembler(parser, signal, stats, live)
        self.dpb = Dpb(painter, history_class(start.codec)(), _tracer(start.codec) if mask else None)
        self.random_access = RandomAccess()
        self._allowance = Allowance()
        self._quarantine = Quarantine()
        self._signal = signal
        self._has_disposables = False  # pictures that are no references
        decoder, doubt = decoder_class(start.codec)(painter.native, threads), Doubt(parser.clock, strict)
        self._mender = Mender(
            decoder, self.dpb, painter, doubt, self._allowance, trusts_gaps and decoder.notices_splices
        )
        self._losses = LossAccount(parser.clock, self._allowance)
        self._holes = HoleFiller(parser.clock, self._losses, painter)
        self._display = Display(parser.clock, self._losses, self._holes, Outlet(presenter, parser.clock), stats, live)

    def seeding(self) -> Iterator[None]:
        """Let a copy go on alone: it shares the decoder of its original, which has moved on."""
        return self._mender.seeding()

    def take_up_kernels(self) -> None:
        """They are ready, and the painter uses them: go on with a decoder that leaves concealment to it."""
        self.assembler.start_reading()
        for _ in self.seeding():
            pass

    def push(self, unit: Unit) -> None:
        self.accept(unit)
        self._work()

    def accept(self, unit: Unit) -> None:
        """As `push`, but the pictures that it closes are left to `working`."""
        self._allowance.note_bytes(0 if unit.provisional else len(unit.data))
        self.assembler.push(unit)

    def working(self) -> Iterator[None]:
        """Yields after each picture, received or invented: one unit can show that many were lost."""
        while self.assembler.closed:
            for mended in self._take(self.assembler.closed.popleft()):
                self._pass_on(*mended)
                yield from self._display.releasing()
            yield

    def pause(self, awaits_healing: bool = False) -> None:
        """Use the wait for the next datagram. If it `awaits_healing`, that needs the time more than any repair."""
        self.assembler.pause()
        self._work()
        has_time = not (awaits_healing or self.assembler.open)
        self.dpb.use_pause(_PAUSE_SHARE * self._clock.period / CLOCK_HZ if has_time else 0.0)
        if self.assembler.open is not None:
            self._mender.advance(self.assembler.open)
            return
        self._mender.tidy()
        if self._has_spare_cores and has_time:
            self._mender.read_ahead()
        if self._painter.has_kernels:
            self.dpb.keep_up(self._expects_late)
        if has_time and not self.dpb.is_exact:
            keep_headroom()

    def idle(self) -> None:
        """The sender has fallen silent. That is no loss, but what a damaged picture lacks will not come now."""
        if self.assembler.open is not None and self.assembler.open.suspect:
            self.assembler.close()
        self._work()
        self._display.release_consecutive()

    def finish(self) -> None:
        self.assembler.finish()
        self._work()
        for mended in self._quarantine.release():
            self._pass_on(*mended)
        self._display.flush()

    def _work(self) -> None:
        for _ in self.working():
            pass

    def _take(self, arrived: Arrived) -> list[Mended]:
        """The pictures that may go on to display."""
        coded, mender = arrived.coded, self._mender
        self._allowance.note_picture(coded.sequence, arrived.arrival, not coded.invented)
        if arrived.gap or arrived.pictures_lost:
            self._note_gap(arrived.pictures_lost)
        if (self._painter.overloaded(arrived.arrival) and mender.can_skip(coded)) or not mender.can_afford(coded):
            mender.skip(arrived)
            if not coded.invented:
                self._drop("overload")
            return []
        mended = Mended(coded, frame := self._mend(arrived))
        if self.random_access.joined:
            return [mended]
        damaged = frame is not None and frame.lost is not None
        misread = damaged and not arrived.suspect and self._signal is not LossSignal.NONE
        return self._quarantine.passes(mended, misread, mender.has_proved(coded.sequence))

    def _mend(self, arrived: Arrived) -> DecodedFrame | None:
        if arrived.coded.is_key and not self.random_access.joined:
            self.dpb.forget_neighbours()
        try:
            return self._mender.mend(arrived)
        except Exception as error:
            log_bug(log, "a picture could not be repaired, and is treated as lost", error)
            self._stats.repairs_degraded["error"] += 1
            return None

    def _pass_on(self, coded: CodedPicture, frame: DecodedFrame | None) -> None:
        if not coded.shown:
            return
        if frame is None:
            if coded.ends_frame and not coded.invented:
                self._drop("decoder")
        elif not self.random_access.admits(frame):
            self._stats.pictures_dropped["no_key_frame"] += frame.state is not FrameState.LOST
        elif frame.state is FrameState.LOST:
            self._holes.offer(frame)
        else:
            self._has_disposables |= not coded.is_reference
            if frame.lost is not None and self._may_hide_pictures:
                self._note_gap(self._one_packet)
            self._losses.note_received()
            self._display.add(frame)

    @property
    def _may_hide_pictures(self) -> bool:
        """Whether damage may be all that shows of a loss of whole pictures, which no later header would reveal."""
        if self._signal is LossSignal.NONE:
            return self._has_disposables
        return self._signal is LossSignal.CONTINUITY_COUNTER

    def _drop(self, reason: str) -> None:
        self._stats.pictures_dropped[reason if self.random_access.joined else "no_key_frame"] += 1
        self._note_gap(self._one_packet)

    def _note_gap(self, pictures: int) -> None:
        if self.random_access.joined:
            self._losses.note_gap(pictures)


def _tracer(codec: str) -> "Tracer":
    from proxy.repair.mask.tracer import Tracer

    return Tracer(codec)
