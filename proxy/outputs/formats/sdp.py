"""The session description of an RTP output (RFC 8866)."""

import ipaddress

from proxy.units import CLOCK_HZ

PAYLOAD_TYPE = 96
_FORMATS = {"h264": ("H264", "packetization-mode=1"), "hevc": ("H265", "")}  # RFC 6184, RFC 7798


def describe(origin: str, host: str, port: int, ttl: int, encoding: str, parameters: str, *attributes: str) -> str:
    address = ipaddress.ip_address(host)
    family = f"IN IP{address.version}"
    scope = f"/{ttl}" if address.is_multicast and address.version == 4 else ""
    lines = [
        "v=0",
        f"o=- 0 1 {family} {origin}",
        "s=mendcast",
        f"c={family} {host}{scope}",
        "t=0 0",
        f"m=video {port} RTP/AVP {PAYLOAD_TYPE}",
        f"a=rtpmap:{PAYLOAD_TYPE} {encoding}/{CLOCK_HZ}",
        *[f"a=fmtp:{PAYLOAD_TYPE} {parameters}"] * bool(parameters),
        *attributes,
    ]
    return "\r\n".join(lines) + "\r\n"


def describe_encoded(codec: str, origin: str, host: str, port: int, ttl: int) -> str:
    """Parameter sets come with every key frame, so this is known before the first."""
    return describe(origin, host, port, ttl, *_FORMATS[codec])
