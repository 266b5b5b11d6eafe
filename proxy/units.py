"""What the transport hands to the repair loop. Loss travels with the data that follows it."""

from dataclasses import dataclass

CLOCK_HZ = 90_000


@dataclass(slots=True)
class Start:
    """A source begins, or begins again: nothing after this refers to anything before it."""

    codec: str  # "h264", "h265" or "mpeg2"
    signals_loss: bool = True  # false for bare elementary streams, where only reading the slices shows a gap
    has_audio: bool = False  # Audio events will follow
    counts_loss: bool = True  # false for a transport stream, whose counters tell a gap's size only modulo 16


@dataclass(slots=True)
class Unit:
    """A NAL unit, or what follows an MPEG-2 start code prefix; without the 00 00 01, with any escapes."""

    data: bytes  # empty, to pass on a marker whose own data was of no use
    # In CLOCK_HZ, unwrapped. RTP stamps every unit. A PES header stamps every unit that begins in its packet,
    # up to a gap; it is true of the first picture among them only. None where unknown.
    timestamp: int | None = None
    arrival: float = 0.0  # when its last datagram came, in seconds
    lost_before: int = 0  # packets missing between the previous unit's data and this one's; at least 1 at any gap
    cut: bool = False  # a gap follows, and may have taken this unit's tail; the next unit has lost_before set
    marked: bool = False  # the sender hints that a picture ends here
    # The unit as far as it has come, offered early because it may be whole. It comes again, in its final form.
    provisional: bool = False


@dataclass(slots=True)
class Audio:
    """The payload of one whole PES packet of the programme's first audio stream."""

    codec: str  # FFmpeg's name for it
    data: bytes
    timestamp: int | None  # on the same clock as the units


Event = Start | Unit | Audio
