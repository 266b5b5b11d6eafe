"""What travels from the group to each output."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from proxy.frame import Frame
from proxy.units import Track


class AudioFormat(NamedTuple):
    codec: str  # FFmpeg's name
    sample_rate_hz: int
    channels: int
    layout: str  # FFmpeg's name


class AudioFrame(NamedTuple):
    data: bytes  # as the sender coded it
    timestamp: float  # seconds, on the clock of Frame.timestamp


class TrackData(NamedTuple):
    """What one track has to play during a frame, which may be nothing."""

    track: Track
    audio_format: AudioFormat | None  # None for subtitles and metadata
    frames: tuple[AudioFrame, ...]
    specimen: bytes = b""  # some frame of the audio, from which libavformat learns what a muxer must know


class EncodedPicture(NamedTuple):
    data: bytes
    timestamp: float  # both on the clock of Frame.timestamp
    decode_time: float
    key: bool
    template: Any  # the encoder's av.VideoStream, which describes the video to a muxer


@dataclass(frozen=True, slots=True)
class ContentPackage:
    """A frame and the sound that goes with it, as in MXF. It is written whole or dropped whole."""

    frame: Frame
    audio_format: AudioFormat | None = None  # the same for every package of a run
    audio: tuple[AudioFrame, ...] = ()
    sound_wait_seconds: float = 0.0  # the video that came while the frame waited for its sound
    # For encoded outputs. The frame then has no planes, and `tracks` take the place of `audio`.
    picture: EncodedPicture | None = None
    tracks: tuple[TrackData, ...] = ()

    @property
    def key(self) -> bool:
        """Whether a reader can begin with it."""
        return self.picture is None or self.picture.key

    @property
    def has_sound(self) -> bool:
        return self.audio_format is not None or any(data.audio_format for data in self.tracks)

    @property
    def size(self) -> int:
        """Bytes of video, and of the tracks beside a coded picture."""
        if self.picture is None:
            return sum(plane.nbytes for plane in self.frame.planes)
        return len(self.picture.data) + sum(len(frame.data) for data in self.tracks for frame in data.frames)
