"""What the transport hands to the repair loop. Loss travels with the data that follows it."""

from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction

from proxy.snapshot import Shared

CLOCK_HZ = 90_000
_UNCOUNTED_PACKETS = 240  # room for every picture of the longest outage that is back-filled
# The tracks that are not audio, by FFmpeg's name.
SUBTITLES = {"dvb_subtitle": "DVB subtitle", "dvb_teletext": "DVB teletext"}
METADATA = {"klv": "KLV metadata", "timed_id3": "ID3 metadata", "smpte_2038": "SMPTE 2038 data"}
_NOT_AUDIO = {**SUBTITLES, **METADATA, "scte_35": "SCTE-35 cues", "unknown": "the stream on PID {:#x}"}


@dataclass(frozen=True, slots=True)
class Gap(Shared):
    """Packets that are missing at one place in the stream. False if there are none."""

    least: int = 0
    most: int = 0

    def __bool__(self) -> bool:
        return self.most > 0

    def __add__(self, other: "Gap") -> "Gap":
        return Gap(self.least + other.least, self.most + other.most)


NO_GAP = Gap()


class LossSignal(Enum):
    """How a transport tells of loss."""

    SEQUENCE_NUMBER = "exactly"
    CONTINUITY_COUNTER = "modulo 16"  # a transport stream's, so a gap can also go unseen
    NONE = "not at all"  # a bare elementary stream: only reading the slices shows a gap

    def gap(self, packets: int) -> Gap:
        """What it means when this many are seen to be missing."""
        if not packets:
            return NO_GAP
        return Gap(packets, packets + _UNCOUNTED_PACKETS * (self is not LossSignal.SEQUENCE_NUMBER))


@dataclass(slots=True)
class Start:
    """A source begins, or begins again: nothing after this refers to anything before it."""

    codec: str  # "h264", "h265" or "mpeg2"
    loss_signal: LossSignal = LossSignal.SEQUENCE_NUMBER
    has_audio: bool = False  # Audio events will follow
    frame_rate: Fraction | None = None  # as an SDP announces it
    expects_late: bool = False  # lost packets are asked for, or come by another link


@dataclass(slots=True)
class Unit:
    """A NAL unit, or what follows an MPEG-2 start code prefix; without the 00 00 01, with any escapes."""

    data: bytes  # empty, to pass on a marker whose own data was of no use
    # In CLOCK_HZ, unwrapped. RTP stamps every unit. A PES header stamps every unit that begins in its packet,
    # up to a gap; it is true of the first picture among them only. None where unknown.
    timestamp: int | None = None
    arrival: float = 0.0  # when its last datagram came, in seconds
    gap: Gap = NO_GAP  # between the previous unit's data and this one's
    cut: bool = False  # a gap follows, and may have taken this unit's tail; the next unit carries it
    marked: bool = False  # the sender hints that a picture ends here
    # The unit as far as it has come, offered early because it may be whole. It comes again, in its final form.
    provisional: bool = False
    late: bool = False  # it may hold a packet that was sent again, so its picture is read before it is believed


@dataclass(frozen=True, slots=True)
class Track:
    """One of a programme's streams besides its video. It stays the same track when only its description changes."""

    number: int  # a transport stream's PID
    codec: str  # FFmpeg's name
    language: str = field(default="", compare=False)  # ISO 639-2
    table_entry: bytes = field(default=b"", compare=False)  # its part of the programme map table
    sample_rate_hz: int = 8000  # of G.711, which has no headers
    channels: int = 1

    @property
    def is_audio(self) -> bool:
        return self.codec not in _NOT_AUDIO

    @property
    def is_read(self) -> bool:
        """The others are only named, when an output leaves them out."""
        return self.is_audio or self.codec in SUBTITLES or self.codec in METADATA

    def __str__(self) -> str:
        name = f"{self.codec} audio" if self.is_audio else _NOT_AUDIO[self.codec].format(self.number)
        return f"{name} ({self.language})" if self.language else name


@dataclass(frozen=True, slots=True)
class Lineup:
    """The programme's tracks from now on. A `Start` without audio clears them."""

    tracks: tuple[Track, ...]


@dataclass(slots=True)
class Audio:
    """The payload of a track's PES packet, or the like from RTP."""

    codec: str  # FFmpeg's name for it
    data: bytes
    timestamp: int | None  # on the same clock as the units
    track: Track | None = None
    cut: bool = False  # it ends early, at a gap, so the next does not continue it


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """A gap follows that may yet be filled."""

    number: int  # rises


@dataclass(slots=True)
class Replay:
    """Late packets have come. These events replace the checkpoint and all since, which stay true as far as they go."""

    checkpoint: int
    events: list["Event"]
    seamless: bool  # the units to come continue the replaced ones too; false if a late packet's unit is unfinished
    missed_at: float  # when the first of them should have come


@dataclass(slots=True)
class Settled:
    """No replay will name this checkpoint, or an earlier one."""

    checkpoint: int


Event = Start | Unit | Lineup | Audio | Checkpoint | Replay | Settled
