"""All the outputs of one stream."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from metrics.output import OutputStats
from proxy.errors import MendcastError
from proxy.frame import Frame
from proxy.outputs.channel import Channel
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.muxer import MUXERS
from proxy.outputs.meter import Meter
from proxy.outputs.pacing import Pacer
from proxy.outputs.sinks.base import Sink
from proxy.outputs.sinks.file import FileSink
from proxy.outputs.sinks.pipe import FifoSink, StdoutSink
from proxy.outputs.sinks.player import PlayerSink
from proxy.outputs.sinks.rtp import RtpSink
from proxy.outputs.sound.soundtrack import Soundtrack
from proxy.outputs.spec import Kind, OutputSpec, parse_output
from proxy.outputs.targets import check_targets
from proxy.outputs.tcp import TcpServer
from proxy.units import Audio

log = logging.getLogger(__name__)

Output = Channel | TcpServer


class _Feed:
    """Outputs that get the same packages at the same time."""

    def __init__(self, stats: OutputStats, live: bool) -> None:
        self.outputs: list[Output] = []
        self._stats = stats
        self._pacer = Pacer() if live else None

    def send(self, package: ContentPackage, direct: bool) -> None:
        due = 0.0
        if self._pacer:
            now = time.monotonic()
            due = self._pacer.due(package.frame, now, package.sound_wait_seconds if package.audio_format else None)
            self._stats.pacing_seconds = due - now
        for output in self.outputs:
            # Only the last may use this thread, when all the others are already on their way.
            output.put(package, due, direct and output is self.outputs[-1])


class OutputGroup:
    """Live, `send` never waits for a reader. Otherwise it waits for all of them, and no frame is dropped.

    `send`, `send_audio` and `close` are called by one thread at a time. `on_end` is called once, from any thread,
    if every output ends or fails before `close`. Files in `protected` are refused as outputs.
    """

    def __init__(
        self,
        specs: Sequence[str],
        stats: OutputStats,
        *,
        live: bool,
        protected: Sequence[Path] = (),
        play: bool = False,
        on_end: Callable[[], object] | None = None,
    ) -> None:
        parsed = [parse_output(text) for text in specs]
        check_targets(parsed, protected)
        self._stats, self._live, self._on_end = stats, live, on_end
        self._silent, self._with_sound = _Feed(stats, live), _Feed(stats, live)
        self._soundtrack = Soundtrack(stats)
        self._lock = threading.Lock()
        self._running = len(parsed) + play
        self._closed = self.ended = False
        self.failure: MendcastError | None = None  # the first
        try:
            for spec in reversed(parsed):  # so that the first one named is the quickest
                (self._with_sound if spec.format == "nut" else self._silent).outputs.append(self._open(spec))
            if play:
                self._with_sound.outputs.append(self._channel(PlayerSink(live), "player"))
        except BaseException:
            self.close()
            raise

    @property
    def wants_audio(self) -> bool:
        return bool(self._with_sound.outputs)

    def expect_audio(self, expected: bool) -> None:
        """Say whether the source has audio, which spares the first frames the wait to find out."""
        self._soundtrack.expected = expected

    def send(self, frame: Frame) -> None:
        if self._silent.outputs:
            self._silent.send(ContentPackage(frame), direct=not self.wants_audio)
        if self.wants_audio:
            self._send_with_sound(self._soundtrack.add_frame(frame))

    def send_audio(self, audio: Audio) -> None:
        if self.wants_audio:
            self._send_with_sound(self._soundtrack.add_audio(audio))

    def close(self) -> None:
        """Write what is left, and raise the first output's failure.

        Live, players get about a second to take it. Otherwise frames that wait for their audio are written as
        `send` would, unless an exception is on its way up, such as the interrupt that ended a wait for a reader.
        """
        if self._closed:
            return
        self._closed = True
        outputs = self._silent.outputs + self._with_sound.outputs
        try:
            if self._live or sys.exception() is None:
                self._send_with_sound(self._soundtrack.flush())
        finally:
            for output in outputs:
                output.finish()
            for output in outputs:
                output.join()
        if self.failure:
            raise self.failure

    def _send_with_sound(self, packages: list[ContentPackage]) -> None:
        for package in packages:
            self._with_sound.send(package, direct=True)

    def _open(self, spec: OutputSpec) -> Output:
        if spec.kind is Kind.TCP:
            return TcpServer(spec, Meter(self._stats, spec.text), self._live, self._output_ended)
        if spec.kind is Kind.RTP:
            return self._channel(RtpSink(spec, self._live), spec.text)
        muxer = MUXERS[spec.format]()
        if spec.path is None:
            return self._channel(StdoutSink(muxer), spec.text)
        return self._channel((FifoSink if spec.path.is_fifo() else FileSink)(muxer, spec.path), spec.text)

    def _channel(self, sink: Sink, name: str) -> Channel:
        return Channel(sink, Meter(self._stats, name), self._live, self._output_ended)

    def _output_ended(self, failure: MendcastError | None) -> None:
        with self._lock:
            self.failure = self.failure or failure
            self._running -= 1
            self.ended = last = not self._running
        if self._closed:
            return
        if failure and not last:
            log.warning("%s; the other outputs go on", failure)
        if last and self._on_end:
            self._on_end()
