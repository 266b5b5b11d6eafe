"""Session descriptions (RFC 8866), as cameras write them and people save them.

Only what concerns the video and the audio is read, so that a fault in any other line does no harm.
"""

import binascii
import codecs
import logging
import re
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil
from pathlib import Path

from proxy.errors import MendcastError
from proxy.transport.detect import SUPPORTED
from proxy.transport.settings import AudioDescription, MediaDescription
from proxy.transport.splitter import START_CODE

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 16  # a WebRTC offer, the longest kind, has about 10 kB
_ENCODINGS = {"H264": "h264", "H265": "h265", "HEVC": "h265", "MPV": "mpeg2", "MP2T": "ts"}
_STATIC_ENCODINGS = {26: "JPEG", 31: "H261", 32: "MPV", 33: "MP2T", 34: "H263"}  # RFC 3551, table 5
AUDIO_CODECS = {"PCMU": "pcm_mulaw", "PCMA": "pcm_alaw", "MPEG4-GENERIC": "aac", "MPA": "mp2"}
_STATIC_AUDIO = {0: "PCMU/8000", 8: "PCMA/8000", 9: "G722/8000", 14: "MPA/90000"}  # RFC 3551, table 4
_RTPMAP = re.compile(r"([\w.-]{1,32}) */ *([1-9][0-9]{3,5})(?: */ *([1-8]))?")
_PARAMETER_SETS = ("sprop-vps", "sprop-sps", "sprop-pps", "sprop-parameter-sets")
_LINE = re.compile(r"\s*([a-zA-Z])\s*=\s*(.*)")
_NUMBER = re.compile(r"[0-9]{1,5}(?![0-9])")
_RATE = re.compile(r"([0-9]{1,6}(?:[.,][0-9]{1,20})?)(?: ?/ ?([1-9][0-9]{0,5}))?")
_MAX_FRAME_RATE = 1000  # some cameras write their clock rate there


@dataclass
class _Section:
    """The session's own lines, or those of one medium."""

    media: list[str] = field(default_factory=list)  # the words of its m= line
    host: str | None = None
    attributes: list[tuple[str, str]] = field(default_factory=list)

    def attribute(self, name: str) -> str | None:
        return next((value for key, value in self.attributes if key == name), None)

    def format_attribute(self, name: str, payload_type: int) -> str:
        values = (value for key, value in self.attributes if key == name and _number(value) == payload_type)
        return ";".join(value.lstrip("0123456789").strip() for value in values)

    def offers_nack(self, payload_type: int) -> bool:
        """RFC 4585, 4.2. With a further word, as in "nack pli", it names another message."""
        offers = (value.lower().split() for key, value in self.attributes if key == "rtcp-fb")
        return any(offer in (["*", "nack"], [str(payload_type), "nack"]) for offer in offers)

    def payload_types(self) -> list[int]:
        """Those of the m= line, then any that only an rtpmap names."""
        words = self.media[3:] + [value for key, value in self.attributes if key == "rtpmap"]
        return list(dict.fromkeys(number for word in words if (number := _number(word)) is not None and number < 128))

    def encoding_name(self, payload_type: int) -> str | None:
        name = re.split("[/;]", self.format_attribute("rtpmap", payload_type))[0].strip().upper().replace(".", "")
        return name or _STATIC_ENCODINGS.get(payload_type)


def read_sdp(path: Path | str) -> MediaDescription:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise MendcastError(f"cannot read {path}: {error.strerror}; check the path") from None
    return parse_sdp(data, str(path))


def parse_sdp(data: bytes, name: str = "the session description") -> MediaDescription:
    """The first video stream that can be decoded."""
    session, *media = _sections(_text(data[:MAX_BYTES]))
    if not data.strip():
        raise MendcastError(f"{name} is empty; a sender may write its SDP only once it has started")
    if not media or len(data) > MAX_BYTES:
        raise MendcastError(f"{name} is not an SDP file with an m=video line; `mendcast repair` takes recordings")
    videos = [section for section in media if section.media[0].lower() == "video"]
    formats = [
        (section, number, section.encoding_name(number)) for section in videos for number in section.payload_types()
    ]
    usable = [entry for entry in formats if entry[2] in _ENCODINGS] or [entry for entry in formats if not entry[2]]
    if not usable:
        offered = ", ".join(dict.fromkeys(str(encoding) for *_, encoding in formats))
        raise MendcastError(f"{name} offers {offered[:80] or 'no'} video; {SUPPORTED}")
    section, payload_type, encoding = usable[0]
    if "SAVP" in section.media[2].upper() if len(section.media) > 2 else False:
        log.warning("%s describes encrypted RTP, which cannot be decoded", name)
    parameters = _parameters(section.format_attribute("fmtp", payload_type))
    if _number(parameters.get("sprop-max-don-diff", "0")):
        raise MendcastError(f"{name} describes interleaved H.265, which is not supported; send in decoding order")
    port = _number(section.media[1]) if len(section.media) > 1 else None
    if port is None or port > 0xFFFF:
        raise MendcastError(f"{name} has no valid port in its m=video line; write it as: m=video 5004 RTP/AVP 96")
    return MediaDescription(
        encoding=_ENCODINGS.get(encoding or "") or _implied_encoding(parameters),
        payload_type=payload_type,
        parameter_sets=tuple(unit for key in _PARAMETER_SETS for unit in _units(parameters.get(key, ""))),
        host=section.host or session.host,
        port=port,
        senders=_senders(section.attribute("source-filter") or session.attribute("source-filter") or ""),
        control=section.attribute("control"),
        session_control=session.attribute("control"),
        audio=_audio([section for section in media if section.media[0].lower() == "audio"]),
        frame_rate=_frame_rate(section) or _frame_rate(session),
        offers_nack=section.offers_nack(payload_type),
    )


def _audio(sections: list[_Section]) -> AudioDescription | None:
    """The first that can be read, or else the first. One that is only sent is a camera's loudspeaker (ONVIF)."""
    heard = [section for section in sections if section.attribute("sendonly") is None] or sections[:1]
    found = [each for section in heard for number in section.payload_types() if (each := _audio_of(section, number))]
    return min(found, key=lambda each: each.codec not in AUDIO_CODECS.values(), default=None)


def _audio_of(section: _Section, payload_type: int) -> AudioDescription | None:
    rtpmap = _RTPMAP.match(section.format_attribute("rtpmap", payload_type) or _STATIC_AUDIO.get(payload_type, ""))
    if rtpmap is None:
        return None
    parameters = _parameters(section.format_attribute("fmtp", payload_type))
    config = re.match(r"([0-9A-Fa-f]{2})*", parameters.get("config", ""))
    size_bits, index_bits = (_number(parameters.get(key, "")) for key in ("sizelength", "indexlength"))
    language = (section.attribute("lang") or "").lower()
    return AudioDescription(
        codec=AUDIO_CODECS.get(rtpmap[1].upper(), rtpmap[1].upper()),
        payload_type=payload_type,
        clock_hz=int(rtpmap[2]),
        channels=int(rtpmap[3] or 1),
        config=bytes.fromhex(config[0] if config else ""),
        au_header_bits=(size_bits, index_bits or 0) if size_bits else (13, 3),
        language=language if re.fullmatch("[a-z]{3}", language) else "",
        port=_number(section.media[1]) or 0 if len(section.media) > 1 else 0,
        control=section.attribute("control"),
    )


def _text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.replace(b"\0", b"").decode("utf-8", "replace").replace("\ufeff", "")


def _sections(text: str) -> list[_Section]:
    sections = [_Section()]
    for match in filter(None, map(_LINE.match, re.split("[\r\n]", text))):
        kind, value = match[1].lower(), match[2].strip()
        words = value.split()
        if kind == "m" and words:
            sections.append(_Section(words))
        elif kind == "c" and len(words) >= 3:
            sections[-1].host = words[2].partition("/")[0]
        elif kind == "a":
            key, _, value = value.partition(":")
            sections[-1].attributes.append((key.strip().lower(), value.strip()))
    return sections


def _number(text: str) -> int | None:
    match = _NUMBER.match(text)
    return int(match[0]) if match else None


def _frame_rate(section: _Section) -> Fraction | None:
    """RFC 8866, 6.13. Cameras also write a ratio, or a decimal comma; 29.97 and its like stand for N/1001."""
    match = _RATE.fullmatch(section.attribute("framerate") or section.attribute("x-framerate") or "")
    rate = Fraction(match[1].replace(",", ".")) / int(match[2] or 1) if match else Fraction(0)
    if not 0 < rate <= _MAX_FRAME_RATE:
        return None
    ntsc = Fraction(1000 * ceil(rate), 1001)
    return ntsc if rate.denominator > 1 and abs(rate - ntsc) < 0.005 else rate.limit_denominator(1001) or None


def _parameters(text: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in re.split(r";|\s(?=sprop-)", text))
    return {key.strip().lower(): value.strip() for key, _, value in pairs}


def _implied_encoding(parameters: dict[str, str]) -> str | None:
    return "h264" if "sprop-parameter-sets" in parameters else "h265" if "sprop-sps" in parameters else None


def _units(text: str) -> list[bytes]:
    """Base64 NAL units between commas. Some cameras leave out the padding, or leave start codes in."""
    units = []
    for item in text.split(","):
        try:
            units += binascii.a2b_base64(item.encode() + b"==").split(START_CODE)
        except binascii.Error:
            log.warning("a parameter set in the session description is not base64, and is ignored")
    return [stripped for unit in units if (stripped := unit.rstrip(b"\0"))]


def _senders(source_filter: str) -> tuple[str, ...]:
    """RFC 4570: incl IN IP4 GROUP SENDER..."""
    words = source_filter.split()
    return tuple(words[4:]) if words and words[0].lower() == "incl" else ()
