"""A session description inside a capture, as a SAP packet (RFC 2974) to an address that no network carries.

An RTSP camera may give its parameter sets nowhere else. The message's identifier tells one session from the next.
"""

from base64 import b64encode
from collections.abc import Iterator
from contextlib import suppress

from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.inputs.sdp import AUDIO_CODECS, parse_sdp
from proxy.transport.settings import Address, AudioDescription, MediaDescription

ADDRESS: Address = ("127.0.0.1", 9875)
_VERSION_1 = b"\x20\0"
_ORIGIN_AND_TYPE = b"\x7f\0\0\1application/sdp\0"
_ENCODING_NAMES = {"h264": "H264", "h265": "H265", "mpeg2": "MPV", "ts": "MP2T"}
_AUDIO_NAMES = {codec: name for name, codec in AUDIO_CODECS.items()}
_H265_KEYS = {32: "sprop-vps", 33: "sprop-sps"}


def announcement(description: MediaDescription, session: int, before: Datagram) -> Datagram:
    number, sets = description.payload_type, dict[str, list[str]]()
    for unit in description.parameter_sets:
        key = _H265_KEYS.get(unit[0] >> 1, "sprop-pps") if description.encoding == "h265" else "sprop-parameter-sets"
        sets.setdefault(key, []).append(b64encode(unit).decode())
    lines = ["v=0", f"o=- {session} 1 IN IP4 127.0.0.1", "s=mendcast", "t=0 0", f"m=video 0 RTP/AVP {number}"]
    if description.encoding:
        lines.append(f"a=rtpmap:{number} {_ENCODING_NAMES[description.encoding]}/90000")
    if sets:
        lines.append(f"a=fmtp:{number} " + ";".join(f"{key}={','.join(units)}" for key, units in sets.items()))
    if description.frame_rate:
        lines.append(f"a=framerate:{float(description.frame_rate):.6g}")
    lines += _audio_lines(description.audio) if description.audio else []
    text = "".join(f"{line}\r\n" for line in lines).encode()
    return Datagram(before.time, _VERSION_1 + session.to_bytes(2) + _ORIGIN_AND_TYPE + text, ADDRESS, ADDRESS)


def _audio_lines(audio: AudioDescription) -> list[str]:
    number, (size_bits, index_bits) = audio.payload_type, audio.au_header_bits
    name = _AUDIO_NAMES.get(audio.codec, audio.codec)
    return [
        f"m=audio 0 RTP/AVP {number}",
        f"a=rtpmap:{number} {name}/{audio.clock_hz}/{audio.channels}",
        f"a=fmtp:{number} config={audio.config.hex()};sizelength={size_bits};indexlength={index_bits}",
        *[f"a=lang:{audio.language}"] * bool(audio.language),
    ]


def with_descriptions(datagrams: Iterator[Datagram], ignore: bool) -> Iterator[Datagram]:
    """Without the announcements. That of a new session is handed to the datagram after it."""
    session = description = None
    for datagram in datagrams:
        if datagram.destination != ADDRESS or datagram.source != ADDRESS:
            yield datagram._replace(description=description) if description else datagram
            description = None
        elif not ignore and datagram.data[2:4] != session:
            with suppress(MendcastError):
                session, description = datagram.data[2:4], parse_sdp(datagram.data[4 + len(_ORIGIN_AND_TYPE) :])
