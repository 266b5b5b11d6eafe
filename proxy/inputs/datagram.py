"""The unit in which every input, live or stored, hands over its bytes."""

from typing import NamedTuple

Address = tuple[str, int]


class Datagram(NamedTuple):
    """One UDP payload, or a piece of a file that stands for one."""

    time: float  # seconds; only differences mean anything
    data: bytes
    source: Address | None = None
    destination: Address | None = None
