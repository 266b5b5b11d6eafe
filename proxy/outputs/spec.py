"""How an output is spelled: [FORMAT:]TARGET."""

import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from proxy.errors import UsageError

FORMATS = ("y4m", "yuv", "nut")
HELP = (
    "where to write: - (standard output), a file or FIFO, tcp://HOST:PORT (listens for players) or "
    "rtp://HOST:PORT?sdp=FILE (RFC 4175); Y4M, unless a file's ending or a yuv: or nut: prefix says otherwise"
)
# A file with one of these endings is expected to be compressed; Y4M under such a name would only confuse.
_CODED_ENDINGS = frozenset("264 265 avi flv h264 h265 hevc m2ts m4v mkv mov mp4 mpeg mpg ts webm".split())


class Kind(StrEnum):
    STDOUT = "stdout"
    PATH = "path"
    TCP = "tcp"
    RTP = "rtp"


@dataclass(frozen=True)
class OutputSpec:
    text: str  # as the user wrote it: the output's name in messages and metrics
    kind: Kind
    format: str = "y4m"
    path: Path | None = None  # the file or FIFO; for RTP, where the SDP goes
    host: str = ""
    port: int = 0
    fields: bool = False  # for RTP: send interlaced video field by field


def parse_output(text: str) -> OutputSpec:
    prefix, colon, rest = text.partition(":")
    named, target = (prefix, rest) if colon and prefix in FORMATS else (None, text)
    if not target or "\0" in target:
        raise UsageError(f"output {text!r} names no target; write - for standard output, or a file such as out.y4m")
    if target == "-":
        return OutputSpec(text, Kind.STDOUT, named or "y4m")
    if re.match(r"[A-Za-z][\w:]*://", target):
        return _parse_address(text, target, named)
    ending = Path(target).suffix.lower().removeprefix(".")
    if named is None and ending in _CODED_ENDINGS:
        raise UsageError(
            f"cannot write {text}: the output is raw video; name a .y4m, .yuv or .nut file, "
            f"or re-encode with: -o nut:- | ffmpeg -i - {text}"
        )
    return OutputSpec(text, Kind.PATH, named or (ending if ending in FORMATS else "y4m"), Path(target))


def _parse_address(text: str, target: str, named: str | None) -> OutputSpec:
    examples = "write tcp://127.0.0.1:9000 or rtp://127.0.0.1:5006?sdp=out.sdp"
    try:
        parts = urlsplit(target)
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
    except ValueError:
        raise UsageError(f"output {text} has a bad host or port; {examples}") from None
    if parts.scheme not in (Kind.TCP, Kind.RTP):
        raise UsageError(f"output {text} is of an unknown kind; {examples}")
    if not port or parts.path.strip("/"):
        raise UsageError(f"output {text} must end in a port from 1 to 65535; {examples}")
    kind, options = Kind(parts.scheme), dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
    sdp, fields = (options.pop("sdp", ""), options.pop("fields", "0")) if kind is Kind.RTP else ("", "0")
    if fields not in ("0", "1") or "\0" in sdp:
        raise UsageError(f"output {text} has a bad option value; write ?sdp=out.sdp or ?sdp=out.sdp&fields=1")
    if options:
        raise UsageError(f"output {text} has no option {next(iter(options))!r}; {examples}")
    if kind is Kind.RTP and named:
        raise UsageError(f"output {text}: RTP carries RFC 4175 video only; leave out '{named}:'")
    return OutputSpec(text, kind, named or "y4m", Path(sdp) if sdp else None, host, port, fields == "1")
