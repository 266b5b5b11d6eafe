"""Puts a plain transport stream into RTP (RFC 2250), so that its datagrams have numbers to be asked for."""

from secrets import randbits

from metrics.network import NetworkStats
from proxy.loss.rtp import MP2T_TYPE, TS_PACKETS_PER_DATAGRAM, RtpSource
from proxy.transport.rtp.packet import Packet, are_near, parse
from proxy.transport.ts.framer import PACKET_BYTES, Framer, find_sync, has_sync_bytes
from proxy.units import CLOCK_HZ


class TsWrapper:
    def __init__(self) -> None:
        self._source = RtpSource(MP2T_TYPE, randbits(32), randbits(16))
        self._framer: Framer | None = None  # while the input is a transport stream
        self._last: Packet | None = None

    def wrap(self, data: bytes, now: float) -> list[bytes]:
        """Whole TS packets, few enough to fit an MTU with the header. Anything else is returned as it is."""
        packet, last = parse(data, now), self._last
        self._last = packet
        # A piece of a transport stream can look like RTP, but two in a row are never numbered alike.
        if packet and last and packet.ssrc == last.ssrc and are_near(packet, last):
            self._framer = None
        elif not (packet or self._framer) and (len(data) >= PACKET_BYTES and has_sync_bytes(data) or find_sync(data)):
            self._framer = Framer(NetworkStats())
        framed = self._framer.push(data) if self._framer else None
        if framed is None:
            return [data]
        whole = [header.to_bytes(4) + rest for header, rest in framed]
        return [
            self._source.packet(b"".join(whole[at : at + TS_PACKETS_PER_DATAGRAM]), round(now * CLOCK_HZ))
            for at in range(0, len(whole), TS_PACKETS_PER_DATAGRAM)
        ]
