"""PSI: the programme association table (PAT) and the programme map tables (PMT) (H.222.0, 2.4.4).

A table is read again whenever its bytes change: senders that restart keep the version number.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from metrics.network import NetworkStats

PAT_PID = 0
MAX_PROGRAMS = 1024  # a large multiplex has about a hundred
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
_PRIVATE_TYPE = 0x06
_AUDIO_DESCRIPTORS = {0x6A: "ac3", 0x7A: "eac3", 0x7B: "dts"}  # ETSI EN 300 468
_REGISTRATION_DESCRIPTOR = 0x05
_REGISTERED_AUDIO = {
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
    audio: ElementaryStream | None = None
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
    audios: list[tuple[bool, ElementaryStream]] = []  # each with whether it may be something else
    pids = []
    at = 12 + _length(section, 10)
    blu_ray = _BLU_RAY in section[12:at]
    audio_types = _AUDIO_TYPES | _BLU_RAY_AUDIO_TYPES if blu_ray else _AUDIO_TYPES
    while at + 5 <= len(section) - 4:
        stream_type, pid, end = section[at], _pid(section, at + 1), at + 5 + _length(section, at + 3)
        audio_codec = _private_audio(section[at + 5 : end]) if stream_type == _PRIVATE_TYPE else None
        if stream_type in _VIDEO_TYPES:
            video = video or ElementaryStream(pid, _VIDEO_TYPES[stream_type])
        elif audio_codec := audio_codec or audio_types.get(stream_type):
            audios.append((stream_type == _SCTE_SUBTITLE_TYPE and not blu_ray, ElementaryStream(pid, audio_codec)))
        unsupported = unsupported or _UNSUPPORTED_TYPES.get(stream_type)
        pids.append(pid)
        at = end
    ranked = sorted(audios, key=lambda each: (each[1].codec not in _COPIED_AUDIO, each[0]))
    return Program(video, ranked[0][1] if ranked else None, unsupported, tuple(pids))


def _private_audio(descriptors: bytes) -> str | None:
    while len(descriptors) >= 2:
        tag, body = descriptors[0], descriptors[2 : 2 + descriptors[1]]
        codec = _REGISTERED_AUDIO.get(body[:4]) if tag == _REGISTRATION_DESCRIPTOR else _AUDIO_DESCRIPTORS.get(tag)
        if codec:
            return codec
        descriptors = descriptors[2 + len(body) :]
    return None


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x0FFF


def _pid(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x1FFF


def _crc_holds(section: bytes) -> bool:
    """Annex A's CRC is zlib's with the bits of each byte reversed, and without the final inversion."""
    return zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF
