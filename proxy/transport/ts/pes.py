"""PES packets (H.222.0, 2.4.3.6): video goes on to the splitter as it comes, audio when its packet is whole.

00 00 01 stream_id:8 packet_length:16 flags:8 has_pts:1 flags:7 header_length:8 [pts:40] ...
"""

from typing import NamedTuple

from proxy.transport.clock import Unwrapper
from proxy.transport.flow import Context
from proxy.transport.splitter import START_CODE, StartCodeSplitter
from proxy.transport.ts.tables import METADATA_TYPE
from proxy.units import METADATA, Audio, Track

_FIXED_BYTES = 9
_LENGTH_ENDS_AT = 6
_HAS_PTS = 0x80
_SCRAMBLING = 0x30
_STUFFINGS_TO_TRUST = 8
_MAX_AUDIO_BYTES = 1 << 17  # twice what the length field can say
_CELL_HEADER_BYTES = 5  # the last two give the length
_KLV_KEY = b"\x06\x0e\x2b\x34"  # begins every SMPTE universal label


class PesHeader(NamedTuple):
    size: int
    payload_bytes: int | None  # None if unbounded, or nonsense
    pts: int | None


def parse_header(data: bytes) -> PesHeader | None:
    """None until the whole header is there."""
    if len(data) < _FIXED_BYTES or len(data) < (size := _FIXED_BYTES + data[8]):
        return None
    payload_bytes = _LENGTH_ENDS_AT + int.from_bytes(data[4:6]) - size
    pts = None
    if data[7] & _HAS_PTS and size >= _FIXED_BYTES + 5:
        bits = int.from_bytes(data[9:14])  # 3, 15 and 15 bits, each followed by a marker bit
        pts = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
    return PesHeader(size, payload_bytes if payload_bytes > 0 else None, pts)


class VideoPes:
    """The packet length is only ever a hint, as most senders leave it zero and some get it wrong."""

    def __init__(self, context: Context, codec: str, unwrap: Unwrapper) -> None:
        self.splitter = StartCodeSplitter(context, codec)
        self.pts: int | None = None  # the latest, as sent
        self.scrambled = False
        self._stats = context.stats
        self._unwrap = unwrap
        self._header: bytes | None = None  # one that continues in the next packet
        self._remaining: int | None = None
        self._lengths_hold = False
        self._stuffed = False  # the latest packet was
        self._stuffings_right = 0  # how often a new picture followed stuffing
        self._stuffing_misleads = False

    def begin(self) -> None:
        if self._remaining is not None:
            if self._remaining > 0 and self._lengths_hold:  # a multiple of 16 packets is missing
                self._stats.ts_errors["pes"] += 1
                self.splitter.doubt()
            self._lengths_hold = self._remaining == 0
        self._header, self._remaining = b"", None

    def feed(self, data: bytes, now: float) -> None:
        if self._header is not None:
            data = self._after_header(self._header + data)
        elif self._stuffed:
            self._stuffing_misleads = True
        self._stuffed = False
        if data and not self.scrambled:
            self.splitter.feed(data, now)
            if self._remaining is not None:
                self._remaining -= len(data)
                if self._remaining == 0:
                    self.splitter.hint_end()

    def stuffed(self) -> None:
        """The packet just fed had room to spare, as a picture's last one mostly has."""
        self._stuffed = True
        if self._stuffings_right >= _STUFFINGS_TO_TRUST and not self._stuffing_misleads:
            self.splitter.mark_end()
        else:
            self.splitter.hint_end()

    def gap(self, packets: int) -> None:
        self._header = self._remaining = None
        self._stuffed = False
        self.splitter.gap(packets)

    def _after_header(self, data: bytes) -> bytes:
        if not START_CODE.startswith(data[:3]):
            self._stats.ts_errors["pes"] += 1
            self.gap(1)
            return b""
        header = parse_header(data)
        if header is None:
            self._header = data
            return b""
        self.scrambled = bool(data[6] & _SCRAMBLING)
        if self._stuffed:
            self._stuffings_right += 1
            self._stuffing_misleads |= header.pts in (None, self.pts)
        self._header, self._remaining = None, header.payload_bytes
        self.splitter.timestamp = None
        if header.pts is not None:
            self.pts, self.splitter.timestamp = header.pts, self._unwrap(header.pts)
        return data[header.size :]


class AudioPes:
    """Subtitles and metadata too."""

    def __init__(self, context: Context, track: Track, unwrap: Unwrapper, video: VideoPes) -> None:
        self.track = track
        self._video = video
        self._events = context.events
        self._unwrap = unwrap
        self._data = b""

    def push(self, unit_start: bool, payload: bytes) -> None:
        if unit_start:
            self.flush()
        elif not self._data:
            return
        self._data += payload
        length = int.from_bytes(self._data[4:6])
        if 0 < length <= len(self._data) - _LENGTH_ENDS_AT:
            self.flush()
        elif len(self._data) > _MAX_AUDIO_BYTES:
            self._data = b""

    def gap(self) -> None:
        """An audio packet holds many frames, and those before the gap are whole."""
        if self.track.is_audio:
            self.flush(cut=True)
        self._data = b""

    def flush(self, cut: bool = False) -> None:
        data, self._data = self._data, b""
        header = parse_header(data) if data.startswith(START_CODE) else None
        if header is None:
            return
        payload = data[header.size :][: header.payload_bytes]
        if payload and (cut or len(payload) == (header.payload_bytes or len(payload))):
            pts = header.pts
            if pts is None and self.track.codec in METADATA:  # asynchronous: it belongs to the picture sent with it
                pts = self._video.pts
            if self.track.codec == "klv" and self.track.table_entry[0] == METADATA_TYPE:
                payload = _without_cell_headers(payload)
            timestamp = None if pts is None else self._unwrap(pts)
            self._events.pending.append(Audio(self.track.codec, payload, timestamp, self.track, cut))


def _without_cell_headers(payload: bytes) -> bytes:
    """The data of a metadata access unit's cells (2.12.4). Some muxers announce cells and send bare KLV."""
    parts, at = [], 0
    while not payload.startswith(_KLV_KEY, at) and at < len(payload):
        start = at + _CELL_HEADER_BYTES
        at = start + int.from_bytes(payload[start - 2 : start])
        parts.append(payload[start:at])
    return b"".join(parts) + payload[at:]
