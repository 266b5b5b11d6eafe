"""What a receiver is told before the first packet."""

from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import cached_property

Address = tuple[str, int]


class Lane(Enum):
    """Which of a stream's ports a datagram came to."""

    MEDIA = "media"
    FEC = "fec"
    RTCP = "rtcp"
    AUDIO = "audio"  # of a session of its own, with its RTCP


@dataclass(frozen=True)
class AudioDescription:
    """The audio stream of a session description."""

    codec: str  # FFmpeg's name, or the description's for one that cannot be read
    payload_type: int
    clock_hz: int
    channels: int = 1
    config: bytes = b""  # of AAC
    au_header_bits: tuple[int, int] = (13, 3)  # of AAC: for a frame's size, and for its index
    language: str = ""
    port: int = 0
    control: str | None = None


class Asking(Enum):
    """Whether lost packets are asked for."""

    NEVER = "never"  # there is no way back
    IF_OFFERED = "if offered"  # by the session description
    ALWAYS = "always"
    RIST = "rist"  # always, and the sender's RTCP is answered


@dataclass(frozen=True)
class MediaDescription:
    """The video stream of a session description."""

    encoding: str | None  # "h264", "h265", "mpeg2" or "ts"; None if it names none
    payload_type: int | None = None
    parameter_sets: tuple[bytes, ...] = ()
    host: str | None = None  # where the stream is sent
    port: int = 0
    senders: tuple[str, ...] = ()  # of a source-specific multicast
    control: str | None = None  # RTSP: the stream's URL, perhaps relative
    session_control: str | None = None
    audio: AudioDescription | None = field(default=None, compare=False)  # that goes with it
    frame_rate: Fraction | None = None  # as announced, which is often the most that the sender will do
    offers_nack: bool = False


@dataclass(frozen=True)
class ReceiverSettings:
    reorder_ms: float | None = None  # the wait at a gap; None adapts it to the network
    heal_ms: float | None = None  # how long a packet is still worth having after that; None adapts it
    program: int | None = None
    source: str | None = None  # HOST or HOST:PORT of the only sender to accept
    description: MediaDescription | None = None
    live: bool = False  # offer provisional units, and give up on a packet only when polled
    audio: bool = False
    fec: bool = False  # expect SMPTE 2022-1 packets, and wait for them even before the first has come
    asking: Asking = Asking.NEVER
    links: int = 1  # inputs that carry the same packets

    @cached_property
    def asks(self) -> bool:
        if self.asking is Asking.IF_OFFERED:
            return self.description is not None and self.description.offers_nack
        return self.asking is not Asking.NEVER

    @cached_property
    def hurries(self) -> bool:
        """Late packets are expected, and heal, so an adapted wait stays under a frame period."""
        return self.live and (self.asks or self.links > 1 if self.heal_ms is None else self.heal_ms > 0)
