"""The interface of an RTP payload format."""

from abc import abstractmethod

from proxy.transport.flow import Stage
from proxy.transport.rtp.packet import Packet


class Depacketiser(Stage):
    """Gets one source's packets in order, and is told of the gaps between them."""

    @abstractmethod
    def push(self, packet: Packet) -> None:
        """Take a packet whose payload is not empty."""

    @abstractmethod
    def gap(self, packets: int) -> None: ...

    @abstractmethod
    def doubt(self) -> None:
        """Packets may be missing here, or none. What spans this place is joined, and is read before it is believed."""

    def may_take(self, payload: bytes) -> bool:
        """Whether it can be of this format at all. NAL units and MPEG-2 payloads both open with a zero bit."""
        return payload[0] < 0x80

    def skip(self, packet: Packet) -> None:
        """Take a packet that has no payload."""

    def give_up_picture(self) -> None:
        """The rest of the current picture is overdue."""
