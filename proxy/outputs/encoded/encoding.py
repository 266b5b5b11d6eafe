"""One encoder, and the outputs that share it.

    frames -> a queue and a thread -> encoder -+-> outputs without sound, at once
    frames, audio and subtitles -> programme --+-> outputs with sound

Live, an encoder that is too slow loses the oldest frames of its own queue; their sound goes with the next frame.
While the sender's size is not the run's, the outputs that can follow it have an encoder of their own.
"""

import threading

from metrics.output import OutputStats
from proxy.frame import Frame
from proxy.outputs.channel import Channel, EndHandler
from proxy.outputs.content_package import ContentPackage, EncodedPicture
from proxy.outputs.encoded.encoder import VideoEncoder, find_encoder
from proxy.outputs.encoded.programme import Programme
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.feed import Feed, Output
from proxy.outputs.meter import EncoderMeter
from proxy.outputs.sinks.base import Sink
from proxy.units import Audio, Track


class _Branch:
    """Outputs that get the same pictures."""

    def __init__(self, stats: OutputStats, live: bool) -> None:
        self.silent, self.with_sound = Feed(stats, live), Feed(stats, live)
        self.lock = threading.Lock()  # the worker brings the sound, and the encoder's thread the pictures
        self._stats = stats
        self._tracks: tuple[Track, ...] = ()
        self._programme: Programme | None = None  # only while somebody listens, so that none of it is stale

    @property
    def has_reader(self) -> bool:
        return self.silent.has_reader or self.with_sound.has_reader

    def announce(self, tracks: tuple[Track, ...]) -> None:
        with self.lock:
            self._tracks = tracks
            self._pass_on(self._programme.announce(tracks) if self._programme else [])

    def add_audio(self, audio: Audio) -> None:
        with self.lock:
            if programme := self.programme():
                self._pass_on(programme.add_audio(audio))

    def add_frame(self, frame: Frame) -> None:
        with self.lock:
            if programme := self.programme():
                self._pass_on(programme.add_frame(frame))

    def add_pictures(self, coded: list[tuple[Frame, EncodedPicture]]) -> None:
        for frame, picture in coded:
            package = ContentPackage(frame, picture=picture)
            if self.silent.outputs:
                self.silent.send(package, direct=not self.with_sound.outputs)
            with self.lock:
                if programme := self.programme():
                    self._pass_on(programme.add_picture(package))

    def flush(self) -> None:
        with self.lock:
            self._pass_on(self._programme.flush() if self._programme else [])

    def programme(self) -> Programme | None:
        if not self.with_sound.has_reader:
            self._programme = None
        elif self._programme is None:
            self._programme = Programme(self._stats)
            self._programme.announce(self._tracks)
        return self._programme

    def _pass_on(self, packages: list[ContentPackage]) -> None:
        for package in packages:
            self.with_sound.send(package, direct=False)


class Encoding(Sink):
    """It encodes only while one of its outputs has a reader. `attach` and `detach` may be called from any thread."""

    def __init__(self, settings: EncoderSettings, stats: OutputStats, live: bool, on_end: EndHandler) -> None:
        self._encoder, self._follower = VideoEncoder(settings, live), VideoEncoder(settings, live)
        self._branches = self._fixed, self._following = _Branch(stats, live), _Branch(stats, live)
        self._apart = False  # the two branches have an encoder each
        self._frame: Frame | None = None
        self._channel = Channel(self, EncoderMeter(stats, find_encoder(settings.encoder).name), live, on_end)

    @property
    def recording(self) -> bool:  # type: ignore[override]
        feeds = [feed for branch in self._branches for feed in (branch.silent, branch.with_sound)]
        return all(output.recording for feed in feeds for output in feed.outputs)

    def attach(self, output: Output, with_sound: bool, follows_size: bool = True) -> None:
        """The output gets coded packages from the next key frame on."""
        branch = self._following if follows_size else self._fixed
        with branch.lock:
            feed = branch.with_sound if with_sound else branch.silent
            feed.outputs = [*feed.outputs, output]

    def detach(self, output: Output) -> None:
        for branch in self._branches:
            with branch.lock:
                for feed in (branch.silent, branch.with_sound):
                    feed.outputs = [each for each in feed.outputs if each is not output]
                branch.programme()

    def send(self, frame: Frame) -> None:
        if self._channel.has_reader and (self._fixed.has_reader or self._following.has_reader):
            for branch in self._branches:
                branch.add_frame(frame)
            self._channel.put(ContentPackage(frame))

    def announce(self, tracks: tuple[Track, ...]) -> None:
        for branch in self._branches:
            branch.announce(tracks)

    def send_audio(self, audio: Audio) -> None:
        for branch in self._branches:
            branch.add_audio(audio)

    def finish(self) -> None:
        """Hand the outputs everything that is queued or held."""
        self._channel.finish()
        self._channel.join()

    def load(self, package: ContentPackage) -> int:
        self._frame = package.frame
        return 0

    def pump(self, limit_seconds: float) -> bool:
        frame, self._frame = self._frame, None
        assert frame is not None
        if self._apart != (frame.original is not None):
            self._empty_encoders()
            self._apart = not self._apart
        if frame.original and self._following.has_reader:
            self._following.add_pictures(self._follower.encode(frame.original))
        if not self._apart or self._fixed.has_reader:
            self._distribute(self._encoder.encode(frame))
        return True

    def close(self) -> None:
        try:
            self._empty_encoders()
        finally:
            for branch in self._branches:
                branch.flush()

    def _empty_encoders(self) -> None:
        self._distribute(self._encoder.flush())
        self._following.add_pictures(self._follower.flush())

    def _distribute(self, coded: list[tuple[Frame, EncodedPicture]]) -> None:
        for branch in (self._fixed,) if self._apart else (self._following, self._fixed):
            branch.add_pictures(coded)
