"""One encoder, and the outputs that share it.

    frames -> a queue and a thread -> encoder -+-> outputs without sound, at once
    audio and subtitles -----------------------+-> programme -> outputs with sound

Live, an encoder that is too slow loses the oldest frames of its own queue; their sound goes with the next frame.
"""

import threading

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.channel import Channel, EndHandler
from proxy.outputs.content_package import CodedPicture, ContentPackage
from proxy.outputs.encoded.encoder import VideoEncoder, find_encoder
from proxy.outputs.encoded.programme import Programme
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.feed import Feed, Output
from proxy.outputs.meter import EncoderMeter
from proxy.outputs.sinks.base import Sink
from proxy.units import Audio, Track


class Encoding(Sink):
    """It encodes only while one of its outputs has a reader. `attach` and `detach` may be called from any thread."""

    def __init__(self, settings: EncoderSettings, stats: OutputStats, live: bool, on_end: EndHandler) -> None:
        self._stats = stats
        self._encoder = VideoEncoder(settings, live)
        self._silent, self._with_sound = Feed(stats, live), Feed(stats, live)
        self._programme = Programme(stats)
        self._lock = threading.Lock()  # for the programme and its feed, which the worker and our thread both drive
        self._frame: Frame | None = None
        self._channel = Channel(self, EncoderMeter(stats, find_encoder(settings.encoder).name), live, on_end)

    @property
    def recording(self) -> bool:  # type: ignore[override]
        return all(output.recording for output in self._outputs)

    @property
    def _outputs(self) -> list[Output]:
        return self._silent.outputs + self._with_sound.outputs

    def attach(self, output: Output, with_sound: bool) -> None:
        """The output gets coded packages from the next key frame on."""
        with self._lock:
            feed = self._with_sound if with_sound else self._silent
            feed.outputs = [*feed.outputs, output]

    def detach(self, output: Output) -> None:
        with self._lock:
            for feed in (self._silent, self._with_sound):
                feed.outputs = [each for each in feed.outputs if each is not output]

    def send(self, frame: Frame) -> None:
        if any(output.has_reader for output in self._outputs):
            self._channel.put(ContentPackage(frame))

    def announce(self, tracks: tuple[Track, ...]) -> None:
        with self._lock:
            self._pass_on(self._programme.announce(tracks))

    def send_audio(self, audio: Audio) -> None:
        if any(output.has_reader for output in self._with_sound.outputs):
            with self._lock:
                self._pass_on(self._programme.add(audio))

    def finish(self) -> None:
        """Hand the outputs everything that is queued or held."""
        self._channel.finish()
        self._channel.join()

    def load(self, package: ContentPackage) -> int:
        self._frame = package.frame
        return 0

    def pump(self, limit_seconds: float) -> bool:
        frame, self._frame = self._frame, None
        if frame is not None:
            self._distribute(self._encoder.encode(frame))
        return True

    def close(self) -> None:
        self._distribute(self._encoder.flush())
        with self._lock:
            self._pass_on(self._programme.flush())

    def _distribute(self, coded: list[tuple[Frame, CodedPicture]]) -> None:
        for frame, picture in coded:
            package = ContentPackage(frame, picture=picture)
            if self._silent.outputs:
                self._silent.send(package, direct=not self._with_sound.outputs)
            if self._with_sound.outputs:
                with self._lock:
                    self._pass_on(self._programme.add_picture(package))

    def _pass_on(self, packages: list[ContentPackage]) -> None:
        for package in packages:
            self._with_sound.send(package, direct=False)
