"""NUT, version 3: raw video beside the sender's own audio.

libavformat's muxer would copy each picture and hold it until a later packet comes. This one does neither. Every
frame is a key frame after a syncpoint of its own, with its whole timestamp and size, so any may be left out.

    file:    file_id_string main_header stream_header... info_packet (syncpoint frame)... [index]
    packet:  startcode u(64)  forward_ptr v  body  checksum u(32)
    frame:   frame_code u(8)  stream_id v  coded_pts v  data_size_msb v  checksum u(32)  data
"""

import logging
from itertools import pairwise

from proxy.frame import VideoFormat
from proxy.outputs.content_package import AudioFormat, ContentPackage
from proxy.outputs.formats.nut_coding import packet, v, vb, with_checksum
from proxy.outputs.formats.planes import Chunk, plane_chunks, sampling_of
from proxy.units import CLOCK_HZ

log = logging.getLogger(__name__)

_FILE_ID = b"nut/multimedia container\0"
_MAIN_STARTCODE = bytes.fromhex("4e4d7a561f5f04ad")
_STREAM_STARTCODE = bytes.fromhex("4e5311405bf2f9db")
_SYNCPOINT_STARTCODE = bytes.fromhex("4e4be4adeeca4569")
_INFO_STARTCODE = bytes.fromhex("4e49ab68b596ba78")
_INDEX_STARTCODE = bytes.fromhex("4e58dd672f23e64e")
_FLAG_KEY, _FLAG_CODED_PTS, _FLAG_STREAM_ID, _FLAG_SIZE_MSB, _FLAG_CHECKSUM = 1, 8, 16, 32, 64
_FLAG_INVALID = 8192
_VERSION, _MAX_DISTANCE, _MSB_PTS_SHIFT = 3, 32767, 7
_FRAME_CODE = b"\x01"  # the only valid one
_VIDEO, _AUDIO = 0, 1  # as stream_id and as stream_class

_FOURCC_8_BIT = {"400": b"Y800", "411": b"Y41B", "420": b"I420", "422": b"Y42B", "440": b"440P", "444": b"444P"}
_FOURCC_DEEP = {"400": b"Y1\x00", "420": b"Y3\x0b", "422": b"Y3\x0a", "444": b"Y3\x00"}  # then the bit depth
_WAVE_FORMAT_TAGS = {
    "pcm_alaw": 0x06,
    "pcm_mulaw": 0x07,
    "mp2": 0x50,
    "mp3": 0x55,
    "aac": 0xFF,
    "aac_latm": 0x1602,
    "ac3": 0x2000,
    "eac3": 0x2000,
    "dts": 0x2001,
}


def _frame_codes(flags: int, count: int) -> bytes:
    fields = (0, 1, 0, 0, 0, count)  # pts_delta, data_size_mul, stream_id, data_size_lsb, reserved_count, count
    return v(flags, len(fields), *fields)


def _main_header(stream_count: int) -> bytes:
    flags = _FLAG_KEY | _FLAG_CODED_PTS | _FLAG_STREAM_ID | _FLAG_SIZE_MSB | _FLAG_CHECKSUM
    table = _frame_codes(_FLAG_INVALID, 1) + _frame_codes(flags, 1) + _frame_codes(_FLAG_INVALID, 253)  # "N" is skipped
    time_bases, elision_headers = v(1, 1, CLOCK_HZ), v(0)
    return packet(_MAIN_STARTCODE, v(_VERSION, stream_count, _MAX_DISTANCE) + time_bases + table + elision_headers)


def _stream_header(stream: int, fourcc: bytes, details: bytes) -> bytes:
    time_base_id, max_pts_distance, decode_delay, stream_flags = 0, CLOCK_HZ, 0, 0
    timing = v(time_base_id, _MSB_PTS_SHIFT, max_pts_distance, decode_delay, stream_flags)
    return packet(_STREAM_STARTCODE, v(stream, stream) + vb(fourcc) + timing + vb(b"") + details)


def _video_header(video: VideoFormat) -> bytes:
    chroma, bit_depth = sampling_of(video.pixel_format)
    fourcc = _FOURCC_8_BIT[chroma] if bit_depth == 8 else _FOURCC_DEEP[chroma] + bytes([bit_depth])
    aspect = video.sample_aspect.as_integer_ratio() if video.sample_aspect else (0, 0)
    colorspace_type = 0  # unknown: the other values also name a matrix, and no reader uses them
    return _stream_header(_VIDEO, fourcc, v(video.width, video.height, *aspect, colorspace_type))


def _audio_header(audio: AudioFormat) -> bytes:
    if audio.codec == "eac3":
        log.warning("NUT has one tag for AC-3 and E-AC-3: players cope, but to copy this sound, write .ts or .mkv")
    fourcc = _WAVE_FORMAT_TAGS[audio.codec].to_bytes(4, "little")
    return _stream_header(_AUDIO, fourcc, v(audio.sample_rate_hz, 1, audio.channels))


def _rate_info(video: VideoFormat) -> bytes:
    chapter_id, chapter_start, chapter_len, count, type_utf8 = 0, 0, 0, 1, 2
    rate = f"{video.rate.numerator}/{video.rate.denominator}".encode()
    entry = vb(b"r_frame_rate") + v(type_utf8) + vb(rate)
    return packet(_INFO_STARTCODE, v(_VIDEO + 1, chapter_id, chapter_start, chapter_len, count) + entry)


def _header(video: VideoFormat, audio: AudioFormat | None) -> bytes:
    streams = [_video_header(video), _audio_header(audio)] if audio else [_video_header(video)]
    return b"".join([_FILE_ID, _main_header(len(streams)), *streams, _rate_info(video)])


class _SyncpointIndex:
    """Some of the syncpoints, so that readers can seek in a file. The longer it runs, the further apart they are."""

    _MOST_ENTRIES = 2048

    def __init__(self) -> None:
        self._entries: list[tuple[int, int]] = []  # a position divided by 16, and the pts of the next picture
        self._spacing = CLOCK_HZ // 2
        self._max_pts = 0

    def note(self, position: int, pts: int) -> None:
        self._max_pts = pts
        if not self._entries or pts - self._entries[-1][1] >= self._spacing:
            self._entries.append((position // 16, pts))
        if len(self._entries) > self._MOST_ENTRIES:
            self._entries, self._spacing = self._entries[::2], 2 * self._spacing

    def coded(self, stream_count: int) -> bytes:
        positions, times = zip(*self._entries, strict=True)
        body = v(self._max_pts, len(positions), *(b - a for a, b in pairwise([0, *positions])))
        # For each stream and syncpoint: whether a key frame lies between the one before and this, and its pts.
        without_key, with_key = 0b100, 0b110
        body += v(without_key) + b"".join(v(with_key, b - a) for a, b in pairwise([-1, *times[:-1]]))
        body += v(without_key) * len(positions) * (stream_count - 1)
        index_ptr = len(packet(_INDEX_STARTCODE, body + bytes(8)))
        return packet(_INDEX_STARTCODE, body + index_ptr.to_bytes(8))


class NutMuxer:
    def __init__(self) -> None:
        self._position = 0
        self._origin = 0.0  # a player that joins late still starts at zero
        self._syncpoints: dict[int, int] = {}  # by stream, where its latest frame's syncpoint is
        self._index = _SyncpointIndex()
        self._stream_count = 0

    def mux(self, package: ContentPackage) -> list[Chunk]:
        frame, chunks = package.frame, list[Chunk]()
        if not self._position:
            chunks.append(_header(frame.format, package.audio_format))
            self._position = len(chunks[0])
            self._stream_count = 2 if package.audio_format else 1
            self._origin = min([frame.timestamp, *(audio.timestamp for audio in package.audio)])
        self._index.note(self._position, self._pts(frame.timestamp))
        frames = [(frame.timestamp, _VIDEO, plane_chunks(frame))]
        frames += [(audio.timestamp, _AUDIO, [audio.data]) for audio in package.audio]
        for timestamp, stream, data in sorted(frames, key=lambda entry: entry[0]):
            chunks += [self._frame_header(stream, timestamp, sum(map(len, data))), *data]
        return chunks

    def trailer(self) -> bytes:
        return self._index.coded(self._stream_count) if self._position else b""

    def corrected_header(self) -> bytes:
        return b""

    def _pts(self, timestamp: float) -> int:
        return max(0, round((timestamp - self._origin) * CLOCK_HZ))

    def _frame_header(self, stream: int, timestamp: float, size: int) -> bytes:
        pts = self._pts(timestamp)
        back_ptr = self._position - min(self._syncpoints.values(), default=self._position)
        header = packet(_SYNCPOINT_STARTCODE, v(pts, back_ptr // 16))
        header += with_checksum(_FRAME_CODE + v(stream, pts + (1 << _MSB_PTS_SHIFT), size))
        self._syncpoints[stream] = self._position
        self._position += len(header) + size
        return header
