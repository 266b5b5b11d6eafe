"""The worker's entry: transport events in, repaired frames out.

    assemble -> mend (read, complete, decode) -> DPB (paint) -> display (order, holes) -> present

All but the last start afresh with each source; the output's format and clock outlive them.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Protocol

from conceal.method import Effort
from conceal.registry import create
from metrics.repair import RepairStats
from proxy.codecs.self_check import check_write_through
from proxy.config.settings import NATIVE_METHOD, StreamSettings
from proxy.frame import Frame
from proxy.repair.healing import Healer
from proxy.repair.look_ahead import LookAhead
from proxy.repair.painter import Painter
from proxy.repair.present import Presenter
from proxy.repair.source import Source
from proxy.units import Audio, Checkpoint, Event, Lineup, Replay, Settled, Start, Track, Unit

_VIDEO_EVENTS = (Unit, Checkpoint, Replay, Settled)


class AudioSink(Protocol):
    @property
    def wants_audio(self) -> bool:
        """Whether `send_audio` is of use. The tracks are announced in any case."""

    def announce(self, tracks: tuple[Track, ...]) -> None: ...

    def expect_audio(self, expected: bool) -> None: ...

    def send_audio(self, audio: Audio) -> None: ...


class RepairLoop:
    def __init__(
        self,
        settings: StreamSettings,
        stats: RepairStats,
        emit: Callable[[Frame], None],
        audio: AudioSink | None = None,
        clock: Callable[[], float] | None = None,
        decoder_threads: int = 1,
        as_viewed: bool = False,
        has_kernels: Callable[[str], bool] = lambda codec: True,
    ) -> None:
        """A `clock`, the one that stamps arrivals, makes the loop live: it hurries, and keeps to the time budget.

        Without one, `as_viewed` releases each picture when a live loop would have. Until it `has_kernels` for a
        source's codec, libavcodec conceals.
        """
        check_write_through()
        self._stats = stats
        self._clock = clock
        self._live = clock is not None or as_viewed
        self._audio = audio
        self._mask = settings.mask
        self._threads = decoder_threads
        method = None if settings.painting_method == NATIVE_METHOD else create(settings.painting_method)
        holds = settings.on_damage == "hold"
        effort = Effort.MINIMAL if holds else Effort[settings.effort.upper()]
        self._painter = Painter(method, stats, settings.budget_ms / 1000, clock, effort)
        looks_ahead = effort is Effort.BEST and settings.method == "auto" and not self._live
        presenter = partial(LookAhead, self._painter) if looks_ahead else Presenter
        self._presenter = presenter(stats, holds, clock is not None, emit, settings.fixed_size)
        self._has_kernels, self._codec = has_kernels, ""
        self._healer: Healer | None = None

    @property
    def _source(self) -> Source | None:
        return self._healer.source if self._healer else None

    @property
    def trouble(self) -> str | None:
        """Why video that arrives gives no frames."""
        source = self._source
        if self._presenter.lacks_clean_frame and not self._painter.has_kernels:
            return "hold shows only frames that have been checked; wait until the kernels are compiled"
        if self._presenter.lacks_clean_frame:
            return "no key frame has come whole, and hold shows nothing else; use --on-damage conceal, or lose less"
        if source is None or source.random_access.joined:
            return None
        if source.assembler.refusal:
            return f"the video cannot be decoded: {source.assembler.refusal}"
        return "no key frame with its parameter sets has come; shorten the sender's key interval, or give its SDP"

    @property
    def wants_key_frame(self) -> bool:
        """Whether the decoder's references are inexact, or it has none yet."""
        return self._source is not None and not self._source.dpb.is_exact

    @property
    def may_heal(self) -> bool:
        """Whether they would be exact if the packets that are still worth having came."""
        return self._healer is not None and self._healer.may_heal

    def push(self, events: Iterable[Event]) -> None:
        for event in events:
            self.take(event)
        self.pause()

    def take(self, event: Event) -> None:
        for _ in self.taking(event):
            pass

    def taking(self, event: Event) -> Iterator[None]:
        """As `take`, a picture at a time. Run it to its end before anything else is asked of the loop."""
        if isinstance(event, _VIDEO_EVENTS):
            if isinstance(event, Replay):  # its sound comes too late to be heard, but a late table still holds
                for lineup in [each for each in event.events if isinstance(each, Lineup)][-1:]:
                    self.take(lineup)
            if self._healer is not None and (self._painter.has_kernels or self._may_go_on(self._healer.source, event)):
                self._healer.take(event)
                yield from self._healer.source.working()
        elif isinstance(event, Start):
            try:
                self.finish()
            finally:  # or one failure would leave the new source's units to the old one's codec
                self._codec = event.codec
                self._painter.use_kernels(self._has_kernels(event.codec))
                source = Source(
                    event, self._painter, self._presenter, self._stats, self._live, self._threads, self._mask
                )
                self._healer = Healer(source, self._painter, self._stats, self._clock)
                if self._audio is not None:
                    self._audio.expect_audio(event.has_audio)
        elif isinstance(event, Lineup) and self._audio is not None:
            self._presenter.in_turn(partial(self._audio.announce, event.tracks))
        elif isinstance(event, Audio) and self._audio is not None:
            self._presenter.in_turn(partial(self._audio.send_audio, event))

    def _may_go_on(self, source: Source, event: Event) -> bool:
        """Take up the kernels if they have come. Without them nothing can be healed, so no checkpoint is kept."""
        if self._has_kernels(self._codec):
            self._painter.use_kernels(True)
            source.take_up_kernels()
            return True
        return isinstance(event, Unit) or (isinstance(event, Replay) and not event.seamless)

    def pause(self) -> None:
        """Everything that has arrived has been taken."""
        if self._live and self._healer is not None:
            self._healer.source.pause(self._healer.is_expecting)

    def heal(self) -> bool:
        """Use a moment of a pause to catch up after late packets. False if there is nothing to do."""
        return self._healer is not None and self._healer.step()

    def idle(self) -> None:
        """Nothing has arrived for a while."""
        if self._source is not None:
            self._source.idle()

    def finish(self) -> None:
        """The source has ended: emit everything that is held."""
        if self._healer is not None:
            self._healer.catch_up()
            self._healer.source.finish()
