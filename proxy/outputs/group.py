"""All the outputs of one stream."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from metrics.output import OutputStats
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError
from proxy.frame import Frame
from proxy.outputs.channel import Channel
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.choice import choose_encoder
from proxy.outputs.encoded.containers import CONTAINERS
from proxy.outputs.encoded.encoder import find_encoder
from proxy.outputs.encoded.encoding import Encoding
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.feed import Feed, Output
from proxy.outputs.meter import Meter
from proxy.outputs.omissions import Omissions
from proxy.outputs.opening import is_cut, open_output
from proxy.outputs.sinks.base import Sink
from proxy.outputs.sinks.player import PlayerSink
from proxy.outputs.sound.choice import arranged, usable
from proxy.outputs.sound.soundtrack import Soundtrack
from proxy.outputs.spec import Kind, OutputSpec, parse_output
from proxy.outputs.targets import check_targets
from proxy.units import Audio, Track

log = logging.getLogger(__name__)

# For an encoder's thread to wake and take the GIL, which the worker would keep through the chores of its pause.
_HAND_OVER_SECONDS = 0.0002
_PLAYER = OutputSpec("player", Kind.STDOUT, "nut")
_VIEWER = OutputSpec("http", Kind.TCP, "ts")


class OutputGroup:
    """Live, `send` never waits for a reader. Otherwise it waits for all of them, and no frame is dropped.

    `send`, `send_audio`, `announce` and `close` are called by one thread at a time. `on_end` is called once, from any
    thread, if every output ends or fails before `close`. Files in `protected` are refused as outputs.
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
        settings: StreamSettings | None = None,
        viewable: bool = False,
    ) -> None:
        parsed = [parse_output(text) for text in specs]
        check_targets(parsed, protected)
        self._stats, self._live, self._on_end = stats, live, on_end
        self._settings = settings or StreamSettings()
        self._silent, self._with_sound = Feed(stats, live), Feed(stats, live)
        self._soundtrack = Soundtrack(stats)
        self._encodings: dict[EncoderSettings, Encoding] = {}
        self._encoded: dict[OutputSpec, tuple[EncoderSettings, Output]] = {}
        self._viewable = viewable
        self._viewers: dict[Channel, EncoderSettings | None] = {}
        self._omissions: list[Omissions] = []
        self._tracks: list[Track] = []
        self._checked: tuple[object, ...] = ()  # what the omissions were last checked for
        self._lock = threading.Lock()
        self._running = {*parsed, *[_PLAYER] * play}
        self._closed = self.ended = False
        self.failure: MendcastError | None = None  # the first
        try:
            for spec in reversed(parsed):  # so that the first one named is the quickest
                self._add(spec)
            if play:
                ended = partial(self._output_ended, _PLAYER)
                self._with_sound.outputs.append(Channel(PlayerSink(live), Meter(stats, _PLAYER.text), live, ended))
        except BaseException:
            self.close()
            raise

    @property
    def wants_audio(self) -> bool:
        return self._viewable or bool(self._with_sound.outputs) or any(map(_has_sound, self._encoded))

    def expect_audio(self, expected: bool) -> None:
        """Say whether a new source has audio, which spares the first frames the wait to find out."""
        if not expected:
            self.announce(())
        self._soundtrack.expected = expected

    def announce(self, tracks: tuple[Track, ...]) -> None:
        with self._lock:  # so that an encoder that a viewer is starting hears of them one way or the other
            self._tracks = arranged(tracks, self._settings.audio)
        self._soundtrack.expected = self._lone_track is not None
        for encoding in self._encodings.values():
            encoding.announce(tuple(usable(self._tracks)))

    def send(self, frame: Frame) -> None:
        for encoding in self._encodings.values():
            encoding.send(frame)
        if self._silent.outputs:
            self._silent.send(ContentPackage(frame), direct=not self._with_sound.outputs)
        if self._with_sound.outputs:
            self._send_with_sound(self._soundtrack.add_frame(frame))
        if (state := (self._tracks, bool(frame.captions))) != self._checked:
            self._checked = state
            for omissions in self._omissions:
                omissions.check(self._tracks, frame)
        if self._live and self._encodings:
            time.sleep(_HAND_OVER_SECONDS)

    def send_audio(self, audio: Audio) -> None:
        for encoding in self._encodings.values():
            encoding.send_audio(audio)
        if self._with_sound.outputs and audio.track in (None, self._lone_track):
            self._send_with_sound(self._soundtrack.add_audio(audio))

    def viewers_encoder(self) -> EncoderSettings:
        return choose_encoder(_VIEWER, self._settings.encoding, self._live)

    @contextmanager
    def watch(self, sink: Sink, encoder: EncoderSettings | None = None) -> Iterator[None]:
        """From any thread: add a reader for a while, of frames or of an encoder's packages. It keeps nothing going."""
        with self._lock:
            if self._closed:
                raise MendcastError("the stream has ended")
            meter = Meter(self._stats if encoder else OutputStats(), _VIEWER.text)
            viewer = Channel(sink, meter, self._live, lambda failure: None)
            self._viewers[viewer] = encoder
            if encoding := encoder and self._encoding(encoder):
                encoding.attach(viewer, with_sound=True)
            else:
                self._silent.outputs = [viewer, *self._silent.outputs]
        try:
            yield
        finally:
            with self._lock:
                del self._viewers[viewer]
                self._silent.outputs = [output for output in self._silent.outputs if output is not viewer]
            if encoding:
                encoding.detach(viewer)
            viewer.finish()

    def close(self) -> None:
        """Write what is left, and raise the first output's failure.

        Live, players get about a second to take it. Otherwise frames that wait for their audio or in an encoder are
        written as `send` would, unless an exception is on its way up, such as the interrupt that ended a wait for a
        reader: then only files get them.
        """
        if self._closed:
            return
        with self._lock:
            self._closed = True
            outputs = [*self._silent.outputs, *self._with_sound.outputs, *self._viewers]
        outputs += [output for _, output in self._encoded.values()]
        try:
            if self._live or sys.exception() is None:
                self._send_with_sound(self._soundtrack.flush())
            else:
                for settings, output in self._encoded.values():
                    if not output.recording:
                        self._encodings[settings].detach(output)
            for encoding in self._encodings.values():
                encoding.finish()
        finally:
            for output in outputs:
                output.finish()
            for output in outputs:
                output.join()
        if self.failure:
            raise self.failure

    @property
    def _lone_track(self) -> Track | None:
        """That of raw outputs with sound."""
        return next((track for track in usable(self._tracks) if track.is_audio), None)

    def _send_with_sound(self, packages: list[ContentPackage]) -> None:
        for package in packages:
            self._with_sound.send(package, direct=True)

    def _add(self, spec: OutputSpec) -> None:
        settings = choose_encoder(spec, self._settings.encoding, self._live) if spec.container else None
        codec = find_encoder(settings.encoder).canonical_name if settings else None
        meter, ended = Meter(self._stats, spec.text), partial(self._output_ended, spec)
        output = open_output(replace(spec, codec=codec), meter, self._live, ended, self._settings.cutting)
        self._omissions.insert(0, Omissions(spec, codec))
        if settings is None:
            (self._with_sound if _has_sound(spec) else self._silent).outputs.append(output)
            return
        self._encoded[spec] = settings, output
        follows_size = CONTAINERS[spec.format].follows_size or is_cut(spec, self._settings.cutting)
        self._encoding(settings).attach(output, _has_sound(spec), follows_size)

    def _encoding(self, settings: EncoderSettings) -> Encoding:
        if settings not in self._encodings:
            encoding = Encoding(settings, self._stats, self._live, partial(self._encoder_ended, settings))
            encoding.announce(tuple(usable(self._tracks)))
            self._encodings = {**self._encodings, settings: encoding}  # the worker may be going through the old one
        return self._encodings[settings]

    def _encoder_ended(self, settings: EncoderSettings, failure: MendcastError | None) -> None:
        if failure and self._viewable:
            with self._lock:  # the next viewer starts another
                self._encodings = {key: each for key, each in self._encodings.items() if key != settings}
                for viewer in (viewer for viewer, own in self._viewers.items() if own == settings):
                    log.warning("a viewer's video ends: %s", failure)
                    viewer.finish()
        for spec, (own, _) in self._encoded.items():
            if failure and own == settings:
                self._output_ended(spec, MendcastError(f"output {spec.text}: {failure}"))

    def _output_ended(self, spec: OutputSpec, failure: MendcastError | None) -> None:
        with self._lock:
            self.failure = self.failure or failure
            if spec not in self._running:
                return
            self._running.remove(spec)
            self.ended = last = not self._running
        if self._closed:
            return
        if failure and not last:
            log.warning("%s; the other outputs go on", failure)
        if last and self._on_end:
            self._on_end()


def _has_sound(spec: OutputSpec) -> bool:
    return bool(spec.container.audio) if spec.container else spec.format == "nut"
