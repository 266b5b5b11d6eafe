"""PSI: the programme association table (PAT) and the programme map tables (PMT) (H.222.0, 2.4.4).

A table is read again whenever its bytes change: senders that restart keep the version number.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap

from metrics.network import NetworkStats
from proxy.transport.ts.packet import PAYLOAD_BYTES, UNIT_START, plain_header
from proxy.units import Track

PAT_PID = 0
MAX_PROGRAMS = 1024  # a large multiplex has about a hundred
MAX_TRACKS = 32  # of a programme; each audio track costs a decoder
_PAT_TABLE, _PMT_TABLE, _STUFFING = 0x00, 0x02, 0xFF
_VIDEO_TYPES = {0x01: "mpeg2", 0x02: "mpeg2", 0x1B: "h264", 0x24: "h265"}
_UNSUPPORTED_TYPES = {
    0x10: "MPEG-4 Part 2",
    0x21: "JPEG 2000",
    0x32: "JPEG XS",
    0x33: "H.266",
    0x42: "AVS",
    0xD1: "Dirac",
    0xD2: "AVS2",
    0xD4: "AVS3",
    0xEA: "VC-1",
}
_AUDIO_TYPES = {
    **{0x03: "mp2", 0x04: "mp2", 0x0F: "aac", 0x11: "aac_latm", 0x81: "ac3", 0x87: "eac3"},
    **{0x82: "dts", 0x85: "dts", 0x8A: "dts", 0x84: "eac3", 0x83: "truehd", 0x1C: "raw MPEG-4", 0x2D: "MPEG-H"},
}
_BLU_RAY_AUDIO_TYPES = {0x80: "pcm_bluray", 0x86: "dts", 0xA1: "eac3", 0xA2: "dts"}  # others use these numbers too
_SCTE_SUBTITLE_TYPE = 0x82  # in North American broadcasts; Blu-ray and FFmpeg use it for DTS
_PRIVATE_TYPE, METADATA_TYPE, _SCTE_35_TYPE = 0x06, 0x15, 0x86
# ETSI EN 300 468
_CODEC_DESCRIPTORS = {0x6A: "ac3", 0x7A: "eac3", 0x7B: "dts", 0x56: "dvb_teletext", 0x59: "dvb_subtitle"}
_LANGUAGE_DESCRIPTORS = (0x0A, 0x56, 0x59)  # each begins with an ISO 639-2 code
_REGISTRATION_DESCRIPTOR, _METADATA_DESCRIPTOR = 0x05, 0x26
_REGISTERED = {
    **{b"KLVA": "klv", b"ID3 ": "timed_id3", b"VANC": "smpte_2038"},
    **{b"AC-3": "ac3", b"EAC3": "eac3", b"DTS1": "dts", b"DTS2": "dts", b"DTS3": "dts", b"DTSH": "dts"},
    **{b"Opus": "opus", b"BSSD": "s302m", b"AC-4": "ac4"},
}
_COPIED_AUDIO = ("mp2", "aac", "aac_latm", "ac3", "eac3", "dts")  # the rest are named only so that outputs can warn
_BLU_RAY = b"HDMV"
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True)
class ElementaryStream:
    pid: int
    codec: str


@dataclass(frozen=True)
class Program:
    video: ElementaryStream | None = None
    tracks: tuple[Track, ...] = ()  # audio that can be copied comes first
    unsupported: str | None = None  # the name of a video codec
    pids: tuple[int, ...] = ()  # of all its streams


class PsiTables:
    def __init__(self, stats: NetworkStats) -> None:
        self.pmt_pids: dict[int, int] = {}  # by programme number, in the order listed
        self.programs: dict[int, Program] = {}
        self.pids = {PAT_PID}
        self._stats = stats
        self._partial: dict[int, bytes] = {}
        self._last: dict[int, bytes] = {}
        self._pat_sections: dict[int, dict[int, int]] = {}

    def push(self, pid: int, unit_start: bool, payload: bytes) -> bool:
        """Take the payload of a packet on one of `pids`. True if a table changed."""
        changed = False
        for section in self._sections(pid, unit_start, payload):
            if section == self._last.get(pid) or section[0] != (_PAT_TABLE if pid == PAT_PID else _PMT_TABLE):
                continue
            if len(section) < 12 or not _crc_holds(section):
                self._stats.ts_errors["table"] += 1
            elif section[5] & 1:  # current_next_indicator
                self._last[pid] = section
                changed |= self._read_pat(section) if pid == PAT_PID else self._read_pmt(pid, section)
        return changed

    def _sections(self, pid: int, unit_start: bool, payload: bytes) -> Iterator[bytes]:
        partial = self._partial.pop(pid, b"")
        if unit_start and payload:
            pointer = 1 + payload[0]
            if partial:
                yield from self._split(pid, partial + payload[1:pointer])
                self._partial.pop(pid, None)
            yield from self._split(pid, payload[pointer:])
        elif partial:
            yield from self._split(pid, partial + payload)

    def _split(self, pid: int, data: bytes) -> Iterator[bytes]:
        while data and data[0] != _STUFFING:
            size = 3 + _length(data, 1)
            if len(data) < max(3, size):
                self._partial[pid] = data
                return
            yield data[:size]
            data = data[size:]

    def _read_pat(self, section: bytes) -> bool:
        section_number, last_section_number = section[6], section[7]
        entries = {int.from_bytes(section[at : at + 2]): _pid(section, at + 2) for at in range(8, len(section) - 7, 4)}
        entries.pop(0, None)  # the network information table
        self._pat_sections[section_number] = entries
        parts = [self._pat_sections.get(number, {}) for number in range(last_section_number + 1)]
        pmt_pids = dict([entry for part in parts for entry in part.items()][:MAX_PROGRAMS])
        if pmt_pids == self.pmt_pids:
            return False
        self.pmt_pids, self.pids = pmt_pids, {PAT_PID, *pmt_pids.values()}
        self.programs = {number: program for number, program in self.programs.items() if number in pmt_pids}
        self._partial.clear()
        self._last.clear()
        return True

    def _read_pmt(self, pid: int, section: bytes) -> bool:
        number = int.from_bytes(section[3:5])
        if self.pmt_pids.get(number) != pid:
            return False
        before, self.programs[number] = self.programs.get(number), _parse_program(section)
        return before != self.programs[number]


def _parse_program(section: bytes) -> Program:
    video = unsupported = None
    tracks: list[tuple[bool, Track]] = []  # each with whether it may be something else
    pids = []
    at = 12 + _length(section, 10)
    blu_ray = _BLU_RAY in section[12:at]
    types = _AUDIO_TYPES | (_BLU_RAY_AUDIO_TYPES if blu_ray else {_SCTE_35_TYPE: "scte_35"})
    while at + 5 <= len(section) - 4:
        stream_type, pid, end = section[at], _pid(section, at + 1), at + 5 + _length(section, at + 3)
        descriptors = _descriptors(section[at + 5 : end])
        if video is None and stream_type in _VIDEO_TYPES:
            video = ElementaryStream(pid, _VIDEO_TYPES[stream_type])
        else:
            described = _described_codec(descriptors) if stream_type in (_PRIVATE_TYPE, METADATA_TYPE) else None
            codec = described or types.get(stream_type, "unknown")
            track = Track(pid, codec, _language(descriptors), section[at : min(end, len(section) - 4)])
            tracks.append((stream_type == _SCTE_SUBTITLE_TYPE and not blu_ray, track))
        unsupported = unsupported or _UNSUPPORTED_TYPES.get(stream_type)
        pids.append(pid)
        at = end
    ranked = sorted(tracks, key=lambda each: (each[1].codec not in _COPIED_AUDIO, each[1].codec == "unknown", each[0]))
    return Program(video, tuple(dict.fromkeys(track for _, track in ranked))[:MAX_TRACKS], unsupported, tuple(pids))


def _descriptors(data: bytes) -> list[tuple[int, bytes]]:
    found = []
    while len(data) >= 2:
        found.append((data[0], data[2 : 2 + data[1]]))
        data = data[2 + data[1] :]
    return found


def _described_codec(descriptors: list[tuple[int, bytes]]) -> str | None:
    return next(filter(None, starmap(_codec_in, descriptors)), None)


def _codec_in(tag: int, body: bytes) -> str | None:
    if tag == _REGISTRATION_DESCRIPTOR:
        return _REGISTERED.get(body[:4])
    if tag == _METADATA_DESCRIPTOR:  # 2.6.60: the format's identifier follows the application's, if that has one
        return _REGISTERED.get(body[7:11] if body.startswith(b"\xff\xff") else body[3:7])
    return _CODEC_DESCRIPTORS.get(tag)


def _language(descriptors: list[tuple[int, bytes]]) -> str:
    codes = (body[:3] for tag, body in descriptors if tag in _LANGUAGE_DESCRIPTORS)
    return next((code.decode().lower() for code in codes if len(code) == 3 and code.isalpha()), "")


def tables_for(entry: bytes) -> bytes:
    """The packets of a PAT and a PMT for a programme of one stream, from which libavformat can read its descriptors."""
    pmt_pid, entry = 0x20, entry[:1] + b"\xe1\x00" + (0xF000 | len(entry) - 5).to_bytes(2) + entry[5:]
    pat = _section(_PAT_TABLE, b"\x00\x01" + (0xE000 | pmt_pid).to_bytes(2))
    pmt = _section(_PMT_TABLE, b"\xff\xff\xf0\x00" + entry)
    packets = []
    for pid, data in ((PAT_PID, b"\0" + pat), (pmt_pid, b"\0" + pmt)):
        for counter, at in enumerate(range(0, len(data), PAYLOAD_BYTES)):
            header = plain_header(pid, counter) | (0 if at else UNIT_START)
            packets.append(header.to_bytes(4) + data[at : at + PAYLOAD_BYTES].ljust(PAYLOAD_BYTES, b"\xff"))
    return b"".join(packets)


def _section(table_id: int, body: bytes) -> bytes:
    data = bytes([table_id]) + (0xB000 | len(body) + 9).to_bytes(2) + b"\x00\x01\xc1\x00\x00" + body
    crc = zlib.crc32(data.translate(_REVERSED_BITS)) ^ 0xFFFFFFFF
    return data + crc.to_bytes(4, "little").translate(_REVERSED_BITS)


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x0FFF


def _pid(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x1FFF


def _crc_holds(section: bytes) -> bool:
    """Annex A's CRC is zlib's with the bits of each byte reversed, and without the final inversion."""
    return zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF
