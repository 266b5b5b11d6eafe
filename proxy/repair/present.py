"""Turns decoded frames into the output's: one format, one rising clock, counted, and held if so asked."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metrics.repair import RepairStats
from proxy.codecs.clock import PictureClock
from proxy.codecs.sequence import Sequence
from proxy.frame import Frame, FrameState, VideoFormat
from proxy.rate import frame_rate
from proxy.repair.conform import Fitter, format_of, resized, shown
from proxy.repair.decoded import DecodedFrame
from proxy.repair.output_clock import OutputClock
from proxy.snapshot import Shared

log = logging.getLogger(__name__)

_FRAMES_TO_MEASURE_RATE = 12  # only a file can wait for them; the clock has then seen one more


class Presenter(Shared):
    def __init__(
        self, stats: RepairStats, hold: bool, live: bool, emit: Callable[[Frame], None], size: tuple[int, int] | None
    ) -> None:
        self._stats = stats
        self.holds = hold
        self._emit = emit
        self._early: list[tuple[DecodedFrame, bool]] = []
        self._live = live
        self._size = size
        self._sequence: Sequence | None = None  # of the last frame
        self._fitter: Fitter | None = None  # from its format to the output's
        self._output_clock = OutputClock()
        self._last_clean: Frame | None = None
        self._last_planes: tuple[np.ndarray, ...] = ()

    @property
    def lacks_clean_frame(self) -> bool:
        """Whether frames have come, and all were withheld."""
        return self.holds and self._fitter is not None and self._last_clean is None

    def show(self, clock: PictureClock, decoded: DecodedFrame, reordered: bool) -> None:
        if self._fitter is not None:
            self._present(clock, decoded, self._fitter, reordered)
            return
        self._early.append((decoded, reordered))
        live_wait = 1 if decoded.coded.sequence.rate else 2
        if len(self._early) >= (live_wait if self._live else _FRAMES_TO_MEASURE_RATE):
            self.flush(clock)

    def in_turn(self, send: Callable[[], None]) -> None:
        """Have something sent that belongs after the frames so far."""
        send()

    def finish(self, clock: PictureClock) -> None:
        """The source has ended."""
        self.flush(clock)

    def flush(self, clock: PictureClock) -> None:
        if not self._early:
            return
        first = self._early[0][0].coded
        video = format_of(first, frame_rate(clock.period, first.sequence.rate))
        self._fitter = Fitter(video, resized(video, self._size) if self._size else video)
        early, self._early = self._early, []
        for decoded, reordered in early:
            self._present(clock, decoded, self._fitter, reordered)

    def _follow(self, clock: PictureClock, decoded: DecodedFrame, fitter: Fitter) -> Fitter:
        """The fitter for a frame with other parameter sets than the last, which may say the same."""
        old = fitter.source
        new = format_of(decoded.coded, frame_rate(clock.period, decoded.coded.sequence.rate))
        if replace(new, rate=old.rate, field_order=old.field_order) == old:
            return fitter
        self._stats.format_changes += 1
        log.warning(
            "the video has changed from %s to %s; outputs of a fixed size stay at %dx%d, which --size can set",
            *(_described(old), _described(new), fitter.target.width, fitter.target.height),
        )
        return Fitter(new, fitter.target)

    def _frame(self, decoded: DecodedFrame, fitter: Fitter, timestamp_s: float, reordered: bool) -> Frame:
        sequence = decoded.coded.sequence
        planes = fitter.planes(shown(decoded.planes, sequence))
        for plane in planes:
            plane.flags.writeable = False
        mask = fitter.mask(decoded.lost, sequence)
        traced = None if decoded.inexact is None else fitter.mask(decoded.inexact, sequence)
        original = None
        if self._size is None and fitter.source != fitter.target:
            original = self._frame(decoded, Fitter(fitter.source, fitter.source), timestamp_s, reordered)
        timing = decoded.timestamp, decoded.arrival, reordered
        return Frame(
            planes,
            fitter.target,
            timestamp_s,
            decoded.state,
            mask,
            *timing,
            original=original,
            captions=decoded.captions,
            traced=traced,
        )

    def _present(self, clock: PictureClock, decoded: DecodedFrame, fitter: Fitter, reordered: bool) -> None:
        if decoded.coded.sequence is not self._sequence:
            self._sequence, self._fitter = decoded.coded.sequence, (fitter := self._follow(clock, decoded, fitter))
        period_s = fitter.source.rate.denominator / fitter.source.rate.numerator
        frame = self._frame(decoded, fitter, self._output_clock.tick(decoded.timestamp, period_s), reordered)
        repeated, self._last_planes = decoded.planes is self._last_planes, decoded.planes
        if decoded.lost is not None:
            self._stats.pictures_damaged += 1
            self._stats.impaired_seconds += period_s
        if self.holds and frame.state is FrameState.CLEAN:
            self._last_clean = frame
        elif self.holds:
            if self._last_clean is None:
                self._stats.pictures_dropped["no_key_frame"] += 1
                return
            frame, repeated = _held(self._last_clean, frame), True
        if repeated:
            self._stats.frozen_seconds += period_s
        elif decoded.lost is not None:
            self._stats.concealed_seconds += period_s
        if not self._stats.frames.total():
            self._stats.first_source_timestamp = frame.source_timestamp
        self._stats.frames[frame.state.value] += 1
        self._emit(frame)


def _held(clean: Frame, instead_of: Frame) -> Frame:
    original = clean.original and _held(clean.original, instead_of)
    held = replace(instead_of, state=FrameState.HELD, original=original)
    return replace(held, planes=clean.planes, format=clean.format, concealed=clean.concealed, traced=None)


def _described(video: VideoFormat) -> str:
    shape = video.width * (video.sample_aspect or 1) / video.height
    colour = f"{video.colour_primaries}/{video.transfer_characteristics}/{video.matrix_coefficients}"
    levels = "full" if video.full_range else "limited"
    return f"{video.width}x{video.height} ({float(shape):.2f}:1, {video.pixel_format}, {levels} range, colour {colour})"
