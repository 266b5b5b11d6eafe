"""What a player built on libavcodec shows, set up to do as well as it can.

It decodes on one thread, since slice threads turn its concealment off. Damaged pictures are shown, the start
of a cut slice is kept, and packets are put back in order however late they came.
"""

import io
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import NamedTuple

import av

from proxy.inputs.datagram import Datagram
from proxy.loss.coded import START_CODE, Carrier
from proxy.loss.rtp import FIRST_FRAGMENT, H264_FRAGMENT, H265_FRAGMENT
from proxy.transport.rtp.packet import parse
from proxy.trial.clip import Planes, planes_of

_H264_AGGREGATE, _H265_AGGREGATE = 24, 48
_MPEG2_EXTENSION = 0x04


class _RtpPacket(NamedTuple):
    number: int  # the sequence number, unwrapped
    timestamp: int
    payload: bytes


def libavcodec_frames(
    datagrams: Iterable[Datagram], codec: str, carrier: Carrier
) -> Iterator[tuple[int | None, Planes]]:
    """Each frame that comes out, after its timestamp. The datagrams are those of one sender."""
    return decode_packets(coded_packets(datagrams, codec, carrier), codec)


def decode_packets(packets: Iterable[av.Packet], codec: str) -> Iterator[tuple[int | None, Planes]]:
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    decoder.options = {"flags": "+output_corrupt", "flags2": "+showall"}
    for packet in chain(packets, [None]):
        try:
            frames = decoder.decode(packet)
        except av.FFmpegError:
            continue  # A player goes on with the next picture.
        yield from ((frame.pts, planes_of(frame)) for frame in frames)


def coded_packets(datagrams: Iterable[Datagram], codec: str, carrier: Carrier) -> Iterator[av.Packet]:
    if carrier is Carrier.TS:
        return _demultiplex(b"".join(datagram.data for datagram in datagrams))
    if carrier is Carrier.TS_IN_RTP:
        return _demultiplex(b"".join(packet.payload for packet in _in_order(datagrams)))
    return _depacketise(_in_order(datagrams), codec)


def _demultiplex(stream: bytes) -> Iterator[av.Packet]:
    with av.open(io.BytesIO(stream), "r", "mpegts", options={"probesize": "32"}) as container:
        yield from (packet for packet in container.demux(video=0) if packet.size)


def _in_order(datagrams: Iterable[Datagram]) -> list[_RtpPacket]:
    packets: dict[int, _RtpPacket] = {}
    number = None
    for packet in filter(None, (parse(datagram.data, 0) for datagram in datagrams)):
        sequence = packet.sequence
        number = sequence if number is None else number + (sequence - number + 2**15) % 2**16 - 2**15
        packets[number] = _RtpPacket(number, packet.timestamp, packet.payload)
    return sorted(packets.values())


def _depacketise(packets: list[_RtpPacket], codec: str) -> Iterator[av.Packet]:
    for timestamp, picture in groupby(packets, key=lambda packet: packet.timestamp):
        parts, continues_at = [], None
        for packet in picture:
            begins, data = _unwrap(packet.payload, codec)
            if begins or packet.number == continues_at:
                parts.append(data)
                continues_at = packet.number + 1
        if parts:
            data = b"".join(parts)
            coded = av.Packet(len(data))  # Made by size, it has the padding that a cut slice is read into.
            coded.update(data)
            coded.pts = timestamp
            yield coded


def _unwrap(payload: bytes, codec: str) -> tuple[bool, bytes]:
    """Whether the payload can be used without the one before it, and its part of the byte stream."""
    if len(payload) < 2:
        return False, b""
    if codec == "mpeg2video":  # RFC 2250, 3.4
        body = payload[8 if payload[0] & _MPEG2_EXTENSION else 4 :]
        return body.startswith(START_CODE), body
    kind = payload[0] & 0x1F if codec == "h264" else payload[0] >> 1 & 0x3F
    if (codec, kind) in (("h264", _H264_AGGREGATE), ("hevc", _H265_AGGREGATE)):
        return True, b"".join(_aggregated(payload[1 if codec == "h264" else 2 :]))
    if (codec, kind) == ("h264", H264_FRAGMENT):
        header = bytes([payload[0] & 0xE0 | payload[1] & 0x1F])
    elif (codec, kind) == ("hevc", H265_FRAGMENT) and len(payload) > 2:
        header = bytes([payload[0] & 0x81 | (payload[2] & 0x3F) << 1, payload[1]])
    else:
        return True, START_CODE + payload
    begins, body = bool(payload[len(header)] & FIRST_FRAGMENT), payload[len(header) + 1 :]
    return begins, START_CODE + header + body if begins else body


def _aggregated(body: bytes) -> Iterator[bytes]:
    while size := int.from_bytes(body[:2]):
        yield START_CODE + body[2 : 2 + size]
        body = body[2 + size :]
