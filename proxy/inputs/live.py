"""Opens a live input by its name: an address to listen on, an SDP file, or an RTSP URL; or several, as links."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from urllib.parse import urlsplit

from proxy.errors import MendcastError, UsageError
from proxy.inputs.base import Batch, InputSettings, LiveInput
from proxy.inputs.links import LinkedInputs
from proxy.inputs.rtsp.client import RtspInput
from proxy.inputs.rtsp.url import DEFAULT_PORTS
from proxy.inputs.sdp import read_sdp
from proxy.inputs.sockets import is_local, is_multicast
from proxy.inputs.udp import UdpInput
from proxy.transport.settings import MediaDescription

__all__ = ["Batch", "InputSettings", "LiveInput", "open_input"]

_ADDRESS_LIKE = re.compile(r"(.*:)?[0-9]+|.*@.*")
MAX_LINKS = 8
_FORMS = "give rtp://HOST:PORT, udp://HOST:PORT, rist://HOST:PORT, an rtsp:// URL or an SDP file"


def open_input(text: str | Sequence[str], settings: InputSettings | None = None) -> LiveInput:
    """Check the name and the settings. Sockets are opened on entering the result with `async with`."""
    settings, names = settings or InputSettings(), [text] if isinstance(text, str) else text
    if not 1 <= len(names) <= MAX_LINKS:
        raise UsageError(f"a stream has from 1 to {MAX_LINKS} inputs, not {len(names)}")
    return _open_one(names[0], settings) if len(names) == 1 else _open_links(names, settings)


def _open_links(names: Sequence[str], settings: InputSettings) -> LinkedInputs:
    interfaces = (settings.interface or "").split(",")
    if len(interfaces) not in (1, len(names)):
        raise UsageError("--interface takes one name, or one for each input with commas between them")
    links: list[UdpInput] = []
    for name, interface in zip(names, cycle(interfaces)):
        link = _open_one(name, replace(settings, interface=interface.strip() or None))
        if not isinstance(link, UdpInput):
            raise UsageError("an RTSP session numbers its own packets, so it cannot be one of several inputs")
        links.append(link)
    return LinkedInputs(links)


def _open_one(text: str, settings: InputSettings) -> LiveInput:
    scheme, separator, _ = text.partition("://")
    scheme = scheme.lower()
    if not separator and _ADDRESS_LIKE.fullmatch(text) and not Path(text).exists():
        raise UsageError(f"the input is not a file, and names no protocol; {_FORMS}")
    if not separator:
        return UdpInput("rtp", _listening_side(read_sdp(text), text), settings, announce=True)
    if scheme in ("rtp", "udp", "rist"):
        return UdpInput(scheme, _parse_address(text), settings)
    if scheme in DEFAULT_PORTS:
        return RtspInput(text, settings)
    if scheme == "srt":
        raise UsageError("SRT needs a bridge: run srt-live-transmit srt://... udp://127.0.0.1:5004, and listen there")
    raise UsageError(f"{scheme}:// is not an input; {_FORMS}")


def _parse_address(text: str) -> MediaDescription:
    """SCHEME://[SENDER@][HOST]:PORT, which takes in VLC's udp://@:5004 and rtp://SENDER@GROUP:PORT."""
    scheme, _, rest = text.partition("://")
    sender, _, address = rest.rpartition("@")
    try:
        url = urlsplit(f"//{address}")
        host, port = url.hostname, url.port
    except ValueError:
        host = port = None
    if port is None:
        raise UsageError(
            f"{scheme}://{address} has no valid port; write it as {scheme}://0.0.0.0:5004 or {scheme}://[::]:5004"
        )
    if url.query or url.path.strip("/"):
        raise UsageError(f"{scheme}:// takes only an address and a port; see --interface, --source and --fec")
    if sender and not is_multicast(host or ""):
        raise UsageError("a sender before @ needs a multicast group after it; otherwise use --source")
    return MediaDescription(None, host=host, port=port, senders=(sender.strip("[]"),) if sender else ())


def _listening_side(description: MediaDescription, name: str) -> MediaDescription:
    if not description.port:
        raise MendcastError(f"{name} names no port, as it came from an RTSP server; give the rtsp:// URL as the input")
    host = description.host or ""
    if is_multicast(host) or is_local(host):
        return description
    # Senders often write their own address there, and a NAT hides the receiver's.
    return replace(description, host="::" if ":" in host else "0.0.0.0")
