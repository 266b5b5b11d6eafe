"""The forms in which a packet comes back, other than unchanged.

RFC 4588 (RTX)   another SSRC and payload type, the old timestamp; the payload opens with the old sequence number
RIST             the lowest bit of the SSRC is set (VSF TR-06-1, the simple profile)
"""

from proxy.transport.rtp.flow import RtpFlow
from proxy.transport.rtp.packet import HEADER, PADDING, Packet, parse

_OLD_SEQUENCE_BYTES = 2


def as_first_sent(packet: Packet, flow: RtpFlow) -> Packet | None:
    """The flow's packet that this would stand for, if it were a retransmission."""
    data = packet.data
    end = len(data) - (data[-1] if data[0] & PADDING else 0)
    if packet.payload_type == flow.payload_type:
        if packet.ssrc != flow.ssrc | 1:
            return None
        flags, sequence, body = data[0], packet.sequence, data[HEADER.size :]
    elif len(packet.payload) >= _OLD_SEQUENCE_BYTES:
        flags, sequence = data[0] & ~PADDING, int.from_bytes(packet.payload[:_OLD_SEQUENCE_BYTES])
        body = data[HEADER.size : end - len(packet.payload)] + packet.payload[_OLD_SEQUENCE_BYTES:]
    else:
        return None
    header = HEADER.pack(flags, packet.marker << 7 | flow.payload_type, sequence, packet.timestamp, flow.ssrc)
    return parse(header + body, packet.arrival, flow.payload_type)
