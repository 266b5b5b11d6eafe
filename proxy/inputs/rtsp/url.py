"""RTSP URLs. Cameras take passwords in the path and the query as well, so only the host and port are ever shown."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urljoin

from proxy.errors import UsageError
from proxy.transport.source import format_address

DEFAULT_PORTS = {"rtsp": 554, "rtsps": 322}
_HOST = r"(?P<host>\[[0-9A-Fa-f:.]+(?:%[\w.-]+)?\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?(?P<path>[/?].*)?"
_STRICT = re.compile(rf"(?:(?P<login>[^/]*)@)?{_HOST}")
_WITH_SLASH_IN_PASSWORD = re.compile(rf"(?P<login>.*)@{_HOST}")
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F))).replace('"', "")


@dataclass(frozen=True)
class Url:
    scheme: str
    host: str
    port: int
    target: str = field(repr=False)  # as sent in requests: without the login
    user: str | None = field(default=None, repr=False)
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{format_address((self.host, self.port))}"


def parse_url(text: str) -> Url:
    scheme, _, rest = text.strip().partition("://")
    scheme = scheme.lower()
    match = _STRICT.fullmatch(rest) or _WITH_SLASH_IN_PASSWORD.fullmatch(rest)
    if scheme not in DEFAULT_PORTS or match is None or int(match["port"] or 0) > 0xFFFF:
        raise UsageError("the RTSP URL is not valid; write it as rtsp://USER:PASSWORD@HOST:PORT/PATH")
    user, _, password = (match["login"] or "").partition(":")
    return Url(
        scheme=scheme,
        host=match["host"].strip("[]"),
        port=int(match["port"] or DEFAULT_PORTS[scheme]),
        target=escape(f"{scheme}://{match.string[match.start('host') :]}"),
        user=unquote(user) if match["login"] else None,
        password=unquote(password),
    )


def escape(url: str) -> str:
    """Percent-encode what would break a request line, and leave the rest as the camera wants it."""
    return quote(url, safe=_PRINTABLE, errors="replace")


def base_url(url: Url, header: str) -> str:
    """What a Content-Base stands for. It should be absolute, but cameras leave out the scheme, or the host too."""
    if re.match(rf"(\[?{re.escape(url.host)}\]?|[0-9]+(\.[0-9]+){{3}})(:[0-9]+)?(/|$)", header):
        return f"{url.scheme}://{header}"
    return _resolved(url.target, header)


def track_urls(url: Url, base: str, session_control: str | None, control: str | None) -> list[str]:
    """Where a server may expect SETUP, the likeliest first. FFmpeg and live555 set what most were tested with."""
    bases = [session_control] if session_control and "://" in session_control else []
    urls = [control_url(each, control) for each in (*bases, base, url.target)]
    if control and control != "*":
        urls.append(escape(_resolved(base, control)))  # RFC 2326, C.1.1
    return list(dict.fromkeys(urls))


def _resolved(base: str, reference: str) -> str:
    """RFC 3986, 5.2. urljoin does that only for the schemes that it knows."""
    if not reference or "://" in reference:
        return reference or base
    scheme, _, rest = base.partition(":")
    try:
        return scheme + urljoin(f"http:{rest}", reference).removeprefix("http")
    except ValueError:
        return base


def control_url(base: str, control: str | None) -> str:
    """Cameras expect a relative control to be appended, even after a query, and not resolved as RFC 3986 says."""
    if control in (None, "", "*"):
        return escape(base)
    assert control is not None
    if "://" in control:
        return escape(control)
    if control.startswith("?"):
        return escape(base + control)
    return escape(f"{base.removesuffix('/')}/{control.removeprefix('/')}")
