"""Cut compressed video into the datagrams that a sender would put on the network."""

import io
from collections.abc import Iterator
from fractions import Fraction

import av

from proxy.errors import UsageError
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import CLOCK_HZ, AccessUnit, Carrier, CodedVideo
from proxy.loss.rtp import DYNAMIC_TYPE, MP2T_TYPE, TS_PACKETS_PER_DATAGRAM, RtpSource, payloads

TS_DATAGRAM_BYTES = TS_PACKETS_PER_DATAGRAM * 188

_Burst = tuple[AccessUnit, list[bytes]]


def packetise(video: CodedVideo, carrier: Carrier, ssrc: int = 1, sequence: int = 0) -> Iterator[Datagram]:
    """The datagrams of one picture share its time, which counts from 0."""
    if carrier is Carrier.RTP:
        bursts = _rtp(video, RtpSource(DYNAMIC_TYPE, ssrc, sequence))
    elif carrier is Carrier.TS:
        bursts = _ts(video)
    else:
        bursts = _in_rtp(_ts(video), RtpSource(MP2T_TYPE, ssrc, sequence))
    first_dts = None
    for picture, burst in bursts:
        first_dts = picture.dts if first_dts is None else first_dts
        for data in burst:
            yield Datagram((picture.dts - first_dts) / CLOCK_HZ, data)


def _rtp(video: CodedVideo, source: RtpSource) -> Iterator[_Burst]:
    if video.codec not in ("h264", "hevc"):
        raise UsageError(f"{video.codec} travels only in a transport stream; choose the carrier ts or ts-rtp")
    for picture in video.pictures:
        parts = list(payloads(picture.data, video.codec))
        yield picture, [source.packet(part, picture.pts, count == len(parts)) for count, part in enumerate(parts, 1)]


def _in_rtp(bursts: Iterator[_Burst], source: RtpSource) -> Iterator[_Burst]:
    for picture, burst in bursts:
        yield picture, [source.packet(part, picture.dts) for part in burst]


def _ts(video: CodedVideo) -> Iterator[_Burst]:
    """A low-delay sender: a picture's last datagram leaves at once, full or not."""
    written = io.BytesIO()
    time_base = Fraction(1, CLOCK_HZ)
    with av.open(written, "w", "mpegts", options={"flush_packets": "1", "mpegts_copyts": "1"}) as muxer:
        stream = muxer.add_mux_stream(video.codec, video.rate, width=video.width, height=video.height)
        for picture in video.pictures:
            packet = av.Packet(picture.data)
            packet.stream, packet.time_base = stream, time_base
            packet.pts, packet.dts, packet.is_keyframe = picture.pts, picture.dts, picture.key
            muxer.mux(packet)
            data = written.getvalue()
            written.seek(0)
            written.truncate()
            yield picture, [data[at : at + TS_DATAGRAM_BYTES] for at in range(0, len(data), TS_DATAGRAM_BYTES)]
