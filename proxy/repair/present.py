"""Turns decoded frames into the output's: one format, one rising clock, counted, and held if so asked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metrics.repair import RepairStats
from proxy.codecs.clock import PictureClock
from proxy.frame import Frame, FrameState, VideoFormat
from proxy.rate import frame_rate
from proxy.repair.conform import crop, fit, fit_mask
from proxy.repair.decoded import DecodedFrame
from proxy.repair.output_clock import OutputClock
from proxy.snapshot import Shared

_FRAMES_TO_MEASURE_RATE = 12  # only a file can wait for them; the clock has then seen one more


class Presenter(Shared):
    def __init__(self, stats: RepairStats, hold: bool, live: bool, emit: Callable[[Frame], None]) -> None:
        self._stats = stats
        self.holds = hold
        self._emit = emit
        self._early: list[tuple[DecodedFrame, bool]] = []
        self._frames_to_wait = 1 if live else _FRAMES_TO_MEASURE_RATE
        self._format: VideoFormat | None = None
        self._output_clock = OutputClock()
        self._last_clean: Frame | None = None
        self._last_planes: tuple[np.ndarray, ...] = ()

    @property
    def lacks_clean_frame(self) -> bool:
        """Whether frames have come, and all were withheld."""
        return self.holds and self._format is not None and self._last_clean is None

    def show(self, clock: PictureClock, decoded: DecodedFrame, reordered: bool) -> None:
        if self._format is not None:
            self._present(decoded, self._format, reordered)
            return
        self._early.append((decoded, reordered))
        if len(self._early) >= self._frames_to_wait:
            self.flush(clock)

    def flush(self, clock: PictureClock) -> None:
        if not self._early:
            return
        first = self._early[0][0].coded
        sequence = first.sequence
        self._format = VideoFormat(
            *sequence.crop[2:],
            sequence.pixel_format,
            frame_rate(clock.period, sequence.rate),
            sequence.sample_aspect,
            first.field_order,
            sequence.full_range,
            *sequence.colour,
        )
        early, self._early = self._early, []
        for decoded, reordered in early:
            self._present(decoded, self._format, reordered)

    def _present(self, decoded: DecodedFrame, target: VideoFormat, reordered: bool) -> None:
        period_s = target.rate.denominator / target.rate.numerator
        planes = fit(crop(decoded.planes, decoded.coded.sequence), decoded.coded.sequence.pixel_format, target)
        for plane in planes:
            plane.flags.writeable = False
        mask = fit_mask(decoded.lost, decoded.coded.sequence, target)
        timestamp_s = self._output_clock.tick(decoded.timestamp, period_s)
        frame = Frame(planes, target, timestamp_s, decoded.state, mask, decoded.timestamp, decoded.arrival, reordered)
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
            clean, repeated = self._last_clean, True
            frame = replace(frame, planes=clean.planes, state=FrameState.HELD, concealed=clean.concealed)
        if repeated:
            self._stats.frozen_seconds += period_s
        elif decoded.lost is not None:
            self._stats.concealed_seconds += period_s
        self._stats.frames[frame.state.value] += 1
        self._emit(frame)
