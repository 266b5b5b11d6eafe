"""How an output is spelled: [FORMAT:]TARGET[?OPTIONS]."""

import mimetypes
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from proxy.errors import UsageError
from proxy.inputs.rtsp.url import parse_url
from proxy.outputs.encoded.containers import CONTAINERS, Container
from proxy.outputs.encoded.settings import EncoderSettings, parse_bitrate, parse_options, parse_quality

FORMATS = ("y4m", "yuv", "nut")
HELP = (
    "where to write. Raw: - (standard output), a .y4m, .yuv or .nut file, a FIFO, tcp://HOST:PORT (listens for "
    "players), rtp://HOST:PORT?sdp=FILE (RFC 4175). Encoded: a .mp4, .mkv or .ts file, udp://HOST:PORT (a transport "
    "stream), h264:rtp://HOST:PORT?sdp=FILE, rtsp://HOST/PATH (publishes). A prefix such as nut: or ts: sets the format"
)
_CONTAINER_PREFIXES = ("ts", "mkv", "mp4", "mov")
_CODEC_PREFIXES = {"h264": "h264", "h265": "hevc", "hevc": "hevc"}
_CODEC_ENDINGS = {**_CODEC_PREFIXES, "264": "h264", "265": "hevc"}
_ENDINGS = {
    **{name: name for name in (*FORMATS, *_CONTAINER_PREFIXES)},
    **{"m2t": "ts", "m4v": "mp4"},
    **dict.fromkeys(_CODEC_ENDINGS, "annexb"),
}
_OTHER_ENDINGS = "pcap pcapng cap sdp toml nv12 rtp zst".split()  # that neither FFmpeg's muxers nor Python's table list
_TS_PACKET_BYTES = 188
_ADDRESS_EXAMPLES = (
    "write tcp://127.0.0.1:9000, udp://239.1.1.1:1234, h264:rtp://127.0.0.1:5600?sdp=out.sdp or rtsp://HOST/PATH"
)


class Kind(StrEnum):
    STDOUT = "stdout"
    PATH = "path"
    TCP = "tcp"
    RTP = "rtp"
    UDP = "udp"
    RTSP = "rtsp"


@dataclass(frozen=True)
class OutputSpec:
    text: str  # as the user wrote it, less any secret: the output's name in messages and metrics
    kind: Kind
    format: str = "y4m"  # one of FORMATS, or a key of CONTAINERS
    path: Path | None = None  # the file or FIFO; for RTP, where the SDP goes
    host: str = ""
    port: int = 0
    fields: bool = False  # for raw RTP: send interlaced video field by field
    codec: str | None = None  # FFmpeg's name for one that the prefix or the ending demands
    encoding: EncoderSettings = EncoderSettings()  # as far as this output has its own
    url: str = field(default="", repr=False)  # for RTSP, with the login
    ttl: int = 1  # for multicast
    interface: str | None = None  # for multicast
    datagram_bytes: int | None = None

    @property
    def container(self) -> Container | None:
        """None for raw video."""
        return CONTAINERS.get(self.format)


def parse_output(text: str) -> OutputSpec:
    prefix, colon, rest = text.partition(":")
    known = colon and prefix.lower() in (*FORMATS, *_CONTAINER_PREFIXES, *_CODEC_PREFIXES)
    named, target = (prefix.lower(), rest) if known else ("", text)
    if re.match(r"\s*rtsps?://", target, re.IGNORECASE):
        return _parse_rtsp(target.strip(), named)
    if re.match(r"\s*[A-Za-z][\w:+]*://", target):
        return _parse_address(text.strip(), target.strip(), named)
    if not target or "\0" in target:
        raise UsageError(f"output {text!r} names no target; write - for standard output, or a file such as out.y4m")
    place, _, query = target.partition("?")
    if not (query and _format_of(place, named) in CONTAINERS):  # then the question mark is part of a name
        place, query = target, ""
    container = _format_of(place, named)
    if named in ("", *_CODEC_PREFIXES) and _means_another_format(_ending(place)):
        raise UsageError(
            f"cannot write {text}: .{_ending(place)} is not an output format; name a .mp4, .mkv or .ts file, "
            "or a .y4m, .yuv or .nut file for raw video"
        )
    codec = _CODEC_PREFIXES.get(named) or (_CODEC_ENDINGS.get(_ending(place)) if container == "annexb" else None)
    spec = OutputSpec(text, *((Kind.STDOUT, container) if place == "-" else (Kind.PATH, container, Path(place))))
    return _with_options(replace(spec, codec=codec), query)


def _ending(place: str) -> str:
    return Path(place).suffix.lower().removeprefix(".")


def _format_of(place: str, named: str) -> str:
    by_ending = _ENDINGS.get(_ending(place), "y4m")
    if named in _CODEC_PREFIXES:
        return by_ending if by_ending in CONTAINERS else "annexb"
    return named or by_ending


def _means_another_format(ending: str) -> bool:
    return bool(ending) and ending not in _ENDINGS and ending in _known_endings()


@cache
def _known_endings() -> set[str]:
    import av

    table = mimetypes.MimeTypes()  # Python's own, and not the machine's
    typed = [ending for ending, kind in table.types_map[True].items() if kind != "application/octet-stream"]
    formats = [av.ContainerFormat(name) for name in av.formats_available]
    muxed = [ending for each in formats if each.is_output for ending in av.ContainerFormat(each.name, "w").extensions]
    return {ending.lstrip(".").lower() for ending in (*typed, *table.encodings_map, *muxed, *_OTHER_ENDINGS)}


def _parse_address(text: str, target: str, named: str) -> OutputSpec:
    if not re.match(r"(tcp|rtp|udp)://", target, re.IGNORECASE):  # the rest of it may be a secret
        raise UsageError(f"output {text.partition('://')[0]}://... is of an unknown kind; {_ADDRESS_EXAMPLES}")
    if re.match(r"\w+://[^?]+@", target):
        raise UsageError(f"output {text.partition('://')[0]}://... takes no login; {_ADDRESS_EXAMPLES}")
    try:
        parts = urlsplit(target)
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
    except ValueError:
        raise UsageError(f"output {text!r} has a bad host or port; {_ADDRESS_EXAMPLES}") from None
    if not port or parts.path.strip("/"):
        raise UsageError(f"output {text} must end in a port from 1 to 65535; {_ADDRESS_EXAMPLES}")
    kind, codec = Kind(parts.scheme), _CODEC_PREFIXES.get(named)
    if kind is Kind.RTP and named and not codec:
        raise UsageError(f"output {text}: RTP carries video alone; write h264: or h265:, or no prefix for raw video")
    if kind is Kind.UDP and named not in ("", "ts") and not codec:
        raise UsageError(f"output {text}: UDP carries a transport stream; leave out '{named}:'")
    coded = {Kind.RTP: "rtp", Kind.UDP: "ts", Kind.TCP: "annexb"}[kind]
    container = coded if codec or kind is Kind.UDP else named or "y4m"
    return _with_options(OutputSpec(text, kind, container, host=host, port=port, codec=codec), parts.query)


def _parse_rtsp(target: str, named: str) -> OutputSpec:
    """Options that are not ours are the server's. They and the login may be secrets, so the name leaves them out."""
    url = parse_url(target)
    address, _, query = url.target.partition("?")
    scheme, _, place = address.partition("://")
    path = place.partition("/")[2]
    name = f"{url}/{re.sub(r'[^/]*[=@:][^/]*', '...', path)}"
    if named and named not in _CODEC_PREFIXES:
        raise UsageError(f"output {name}: RTSP has a format of its own; leave out '{named}:'")
    if not path:
        raise UsageError(f"output {name} has no path; add the stream's name, as in rtsp://127.0.0.1:8554/camera")
    ours = [each for each in query.split("&") if each.partition("=")[0] in _ENCODER_OPTIONS]
    theirs = "&".join(each for each in query.split("&") if each not in ours)
    login = "" if url.user is None else f"{quote(url.user, safe='')}:{quote(url.password, safe='')}@"
    full = f"{scheme}://{login}{place}{'?' * bool(theirs)}{theirs}"
    spec = OutputSpec(name, Kind.RTSP, "rtsp", None, url.host, url.port, codec=_CODEC_PREFIXES.get(named), url=full)
    return _with_options(spec, "&".join(ours))


def _text(value: str) -> str:
    if not value or "\0" in value:
        raise ValueError("must be a name")
    return value


def _whole(least: int, most: int, step: int = 1) -> Callable[[str], int]:
    def parse(value: str) -> int:
        if not re.fullmatch(r"[0-9]{1,5}", value) or int(value) not in range(least, most + 1, step):
            raise ValueError(f"must be {f'a multiple of {step} ' * (step > 1)}from {least} to {most}")
        return int(value)

    return parse


_Options = dict[str, tuple[str, Callable[[str], Any]]]  # by name: the field that it sets, and its parser
_ENCODER_OPTIONS: _Options = {
    "encoder": ("encoder", _text),
    "bitrate": ("bitrate", parse_bitrate),
    "quality": ("quality", parse_quality),
    "encoder_options": ("options", parse_options),
}
_MULTICAST_OPTIONS: _Options = {"ttl": ("ttl", _whole(0, 255)), "interface": ("interface", _text)}
_SDP_OPTION: _Options = {"sdp": ("path", lambda value: Path(_text(value)) if value else None)}


def _options_of(spec: OutputSpec) -> _Options:
    options = dict(_ENCODER_OPTIONS) if spec.container else {}
    if spec.kind is Kind.UDP:
        sizes = _whole(_TS_PACKET_BYTES, 47 * _TS_PACKET_BYTES, _TS_PACKET_BYTES)  # up to a jumbo frame
        options |= {**_MULTICAST_OPTIONS, "pkt_size": ("datagram_bytes", sizes)}
    elif spec.kind is Kind.RTP and spec.container:
        options |= {**_SDP_OPTION, **_MULTICAST_OPTIONS, "pkt_size": ("datagram_bytes", _whole(200, 8900))}
    elif spec.kind is Kind.RTP:
        options |= {**_SDP_OPTION, "fields": ("fields", lambda value: bool(_whole(0, 1)(value)))}
    return options


def _with_options(spec: OutputSpec, query: str) -> OutputSpec:
    known = _options_of(spec)
    for name, _, value in (each.partition("=") for each in query.split("&") if each):
        if name not in known:
            remedy = f"it takes {', '.join(known)}" if known else "raw video takes none here"
            raise UsageError(f"output {spec.text} has no option {name!r}; {remedy}")
        key, parse = known[name]
        try:
            change = {key: parse(unquote(value))}
        except ValueError as error:
            raise UsageError(f"output {spec.text} has a bad option; {name} {error}") from None
        spec = replace(spec, **({"encoding": replace(spec.encoding, **change)} if name in _ENCODER_OPTIONS else change))
    return spec
