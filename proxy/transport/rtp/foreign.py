"""Packets of another payload type under the video's SSRC: redundancy, padding or audio.

They should share the video's sequence numbers, and then explain its gaps. Some senders number them apart, so one
never takes a place that the video has not already passed.
"""

from proxy.transport.clock import signed_difference
from proxy.transport.rtp.jitter_buffer import BufferState, JitterBuffer
from proxy.transport.rtp.packet import NEAR_PACKETS, Packet

_LIFE_SECONDS = 1.0


class ForeignPackets:
    def __init__(self, buffer: JitterBuffer) -> None:
        self._buffer = buffer
        self._packets: dict[int, Packet] = {}  # by sequence number, oldest first
        self._share_numbering = True

    def add(self, packet: Packet, last_video: Packet) -> None:
        distance = abs(signed_difference(packet.sequence, last_video.sequence, 16))
        self._share_numbering &= distance > 0
        if distance <= NEAR_PACKETS:
            self._packets[packet.sequence] = packet
            if len(self._packets) > NEAR_PACKETS:
                del self._packets[next(iter(self._packets))]
            self.fill_gap()

    def fill_gap(self) -> None:
        buffer = self._buffer
        while self._share_numbering and buffer.held and buffer.state is BufferState.RUNNING:
            packet = self._packets.pop(buffer.expected & 0xFFFF, None)
            if packet is None or buffer.waiting_since - packet.arrival > _LIFE_SECONDS:
                return
            buffer.fill(packet)
