"""What travels from the group to each output."""

from dataclasses import dataclass
from typing import NamedTuple

from proxy.frame import Frame


class AudioFormat(NamedTuple):
    codec: str  # FFmpeg's name
    sample_rate_hz: int
    channels: int
    layout: str  # FFmpeg's name


class AudioFrame(NamedTuple):
    data: bytes  # as the sender coded it
    timestamp: float  # seconds, on the clock of Frame.timestamp


@dataclass(frozen=True, slots=True)
class ContentPackage:
    """A frame and the sound that goes with it, as in MXF. It is written whole or dropped whole."""

    frame: Frame
    audio_format: AudioFormat | None = None  # the same for every package of a run
    audio: tuple[AudioFrame, ...] = ()
    sound_wait_seconds: float = 0.0  # the video that came while the frame waited for its sound
