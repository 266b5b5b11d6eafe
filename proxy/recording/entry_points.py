"""Where a capture can be cut so that the next part decodes by itself, judged from single datagrams."""

from dataclasses import replace
from typing import NamedTuple

from proxy.transport.detect import payload_format, stream_codec
from proxy.transport.rtp.nal import H264Depacketiser, H265Depacketiser, NalDepacketiser
from proxy.transport.rtp.packet import parse
from proxy.transport.settings import MediaDescription

_MOST_PARAMETER_SETS = 16


class _NalTypes(NamedTuple):
    layout: type[NalDepacketiser]
    parameter_sets: range  # the first begins a set of them
    keys: range


_NAL_TYPES = {
    "h264": _NalTypes(H264Depacketiser, range(7, 9), range(5, 6)),
    "h265": _NalTypes(H265Depacketiser, range(32, 35), range(16, 22)),
}


class EntryPoints:
    def __init__(self, description: MediaDescription | None) -> None:
        self.description = description  # with the stream's latest parameter sets, which some senders give only once
        self._key_timestamp: int | None = None

    def is_entry(self, data: bytes) -> bool:
        """Whether a key picture, or the headers before one, begin here. It must see every datagram of the video."""
        packet, known = parse(data, 0.0), self.description
        if packet is None or not packet.payload:
            return stream_codec(data) is not None
        declared = known.encoding if known and known.payload_type == packet.payload_type else None
        codec = declared or payload_format(packet.payload_type, [packet.payload], None)
        if codec not in _NAL_TYPES:
            return stream_codec(packet.payload) is not None
        if not declared:
            self.description = MediaDescription(codec, packet.payload_type)
        if not self._take(_NAL_TYPES[codec], packet.payload) or packet.timestamp == self._key_timestamp:
            return False
        self._key_timestamp = packet.timestamp
        return True

    def _take(self, types: _NalTypes, payload: bytes) -> bool:
        layout = types.layout
        kind, body = payload[0] >> layout.type_shift & layout.type_mask, payload[layout.header_bytes :]
        if kind == layout.fragment_type:
            return bool(body) and body[0] >= 0x80 and body[0] & layout.type_mask in types.keys
        is_key, at, units = False, 0, [] if kind == layout.aggregate_type else [payload]
        while kind == layout.aggregate_type and (unit := body[at + 2 : at + 2 + int.from_bytes(body[at : at + 2])]):
            units.append(unit)
            at += 2 + len(unit)
        for unit in units:
            unit_type = unit[0] >> layout.type_shift & layout.type_mask
            if unit_type in types.parameter_sets:
                self._remember(unit, afresh=unit_type == types.parameter_sets[0])
            is_key |= unit_type == types.parameter_sets[0] or unit_type in types.keys
        return is_key

    def _remember(self, unit: bytes, afresh: bool) -> None:
        assert self.description is not None
        known = () if afresh else self.description.parameter_sets
        if unit in known or len(known) < _MOST_PARAMETER_SETS:
            sets = (*(each for each in known if each != unit), unit)
            self.description = replace(self.description, parameter_sets=sets)
