"""The unit in which every input, live or stored, hands over its bytes."""

from typing import NamedTuple

from proxy.transport.settings import Address, Lane, MediaDescription


class Datagram(NamedTuple):
    """One UDP payload, or a piece of a file that stands for one."""

    time: float  # seconds; only differences mean anything
    data: bytes
    source: Address | None = None
    destination: Address | None = None
    lane: Lane = Lane.MEDIA
    description: MediaDescription | None = None  # in a capture: of a session that begins here
    link: int = 0  # which of a stream's several inputs it came to
    recorded_links: int = 0  # how many it had, if this is from a capture that --record made
