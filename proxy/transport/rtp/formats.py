"""Chooses the depacketiser, and changes it when the payloads do: a camera set to another codec may keep its session."""

from collections.abc import Callable

from proxy.transport.detect import OPENING_BYTES, opened_format
from proxy.transport.flow import Context
from proxy.transport.rtp.mpeg import Mpeg2Depacketiser, TsDepacketiser
from proxy.transport.rtp.nal import H264Depacketiser, H265Depacketiser
from proxy.transport.rtp.packet import Packet
from proxy.transport.rtp.payload import Depacketiser

_DEPACKETISERS: dict[str, Callable[[Context], Depacketiser]] = {
    "h264": H264Depacketiser,
    "h265": H265Depacketiser,
    "mpeg2": Mpeg2Depacketiser,
    "ts": TsDepacketiser,
}


class AnyDepacketiser(Depacketiser):
    def __init__(self, context: Context, encoding: str) -> None:
        self._context = context
        self._use(encoding)

    @property
    def deadline(self) -> float | None:
        return self._current.deadline

    @property
    def trouble(self) -> str | None:
        return self._current.trouble

    def push(self, packet: Packet) -> None:
        payload = packet.payload
        if payload[0] in OPENING_BYTES and (encoding := opened_format(payload, self._encoding)):
            if not (isinstance(self._current, TsDepacketiser) and self._current.splits_packets):
                self._current.flush()
                self._use(encoding)
        self._current.push(packet)

    def may_take(self, payload: bytes) -> bool:
        return self._current.may_take(payload)

    def skip(self, packet: Packet) -> None:
        self._current.skip(packet)

    def gap(self, packets: int) -> None:
        self._current.gap(packets)

    def doubt(self) -> None:
        self._current.doubt()

    def give_up_picture(self) -> None:
        self._current.give_up_picture()

    def poll(self, now: float) -> None:
        self._current.poll(now)

    def flush(self) -> None:
        self._current.flush()

    def _use(self, encoding: str) -> None:
        self._encoding, self._current = encoding, _DEPACKETISERS[encoding](self._context)
