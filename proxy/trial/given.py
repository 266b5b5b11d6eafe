"""A user's own encoding, ready to be sent: a capture with its own packets, or a coded file cut into packets."""

import logging
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

import av

from metrics.network import NetworkStats
from metrics.stream import StreamStats
from proxy.errors import MendcastError
from proxy.frame import Frame, FrameState
from proxy.inputs.datagram import Datagram
from proxy.inputs.sdp import read_sdp
from proxy.loss.coded import AccessUnit, Carrier, CodedVideo, timestamp_of
from proxy.loss.copy import CODECS, copy_video
from proxy.loss.packetise import packetise
from proxy.loss.recordings import captured_video, holds_capture, holds_transport_stream
from proxy.loss.rtp import RtpSource
from proxy.loss.sender import from_zero
from proxy.loss.source import open_video
from proxy.pipeline.offline import repair_datagrams
from proxy.transport.clock import signed_difference
from proxy.transport.receiver import Receiver
from proxy.transport.rtp.packet import parse
from proxy.transport.settings import Lane, ReceiverSettings
from proxy.trial.clip import MIN_FRAMES, Clip, RawFormat, check_length, load_clip
from proxy.trial.scenarios import Scenario
from proxy.trial.score import psnr
from proxy.trial.transmission import Transmission
from proxy.units import LossSignal, Start

log = logging.getLogger(__name__)

_FFMPEG_NAMES = {"h264": "h264", "h265": "hevc", "mpeg2": "mpeg2video"}
_REORDER_PICTURES = 32  # read beyond those that are wanted, which may be coded after them
_UNRELATED_DB = 20.0  # no encoding worth evaluating is this far from its source
_LOSS = "3%"


@dataclass(frozen=True)
class GivenTransmission(Transmission):
    """Its frames have the sender's own timestamps, and its pictures' packets their own times."""

    timestamps: list[int]  # of the clip's frames
    arrivals: list[float]  # when each picture was whole, rising

    @property
    def spared(self) -> tuple[float, float]:
        return self.arrivals[0], next((d.time for d in self.datagrams if d.time > self.arrivals[-2]), self.arrivals[-1])

    def index_of(self, timestamp: int) -> int:
        """The nearest frame. Receivers unwrap timestamps each in their own way."""
        stamps, half_period = self.timestamps, (self.timestamps[-1] - self.timestamps[0]) / len(self.timestamps) / 2
        timestamp = stamps[0] + signed_difference(timestamp, stamps[0], 32)
        after = bisect_left(stamps, timestamp)
        if after in (0, len(stamps)) and abs(timestamp - stamps[min(after, len(stamps) - 1)]) > half_period:
            return after or -1
        return min(range(max(0, after - 1), min(after + 1, len(stamps))), key=lambda at: abs(stamps[at] - timestamp))


def given_transmission(
    path: Path, source: Path | None, count: int, raw: RawFormat, flow: str | None = None, sdp: str | None = None
) -> GivenTransmission:
    """The first `count` frames of `path`. Without a `source`, they are their own: as decoded without loss."""
    sent = _captured(path, flow, sdp) if holds_capture(path) else _packetised(path, count * 2 + _REORDER_PICTURES)
    datagrams, frames = _first_frames(path, sent, count)
    shown = frames[0].format
    clip = Clip(path.stem, [frame.planes for frame in frames], shown.rate)
    if source is not None:
        clip = _matching(
            clip, load_clip(source, len(frames), size=(shown.width, shown.height), raw=raw, keep_range=shown.full_range)
        )
        frames = frames[: len(clip.frames)]
    arrivals = sorted(frame.arrival for frame in frames)
    datagrams = list(takewhile(lambda datagram: datagram.time <= arrivals[-1], datagrams))
    codec, carrier = _kind(datagrams)
    video = CodedVideo(codec, shown.width, shown.height, shown.rate, ())
    timestamps = [frame.source_timestamp or 0 for frame in frames]
    return GivenTransmission(clip, Scenario(path.name, "", "", carrier, _LOSS), video, datagrams, timestamps, arrivals)


def _first_frames(path: Path, sent: Iterable[Datagram], count: int) -> tuple[list[Datagram], list[Frame]]:
    """No more of the file is read than they need."""
    read: list[Datagram] = []
    frames: list[Frame] = []
    stats = StreamStats()
    for frame in islice(repair_datagrams((read.append(each) or each for each in sent), stats=stats), count):  # type: ignore[func-returns-value]
        if frame.format.pixel_format != "yuv420p":
            raise MendcastError(f"{path} is {frame.format.pixel_format}; only 8-bit 4:2:0 video can be scored")
        frames.append(frame)
        check_length(frame.format.width, frame.format.height, len(frames))
    if len(frames) < MIN_FRAMES:
        reason = stats.trouble or f"give H.264, H.265 or MPEG-2 video of at least {MIN_FRAMES}"
        raise MendcastError(f"{path} gave {len(frames)} frames: {reason}")
    if damaged := sum(frame.state is not FrameState.CLEAN for frame in frames):
        log.warning("%d frames of %s are damaged before any loss is added", damaged, path)
    return read, frames


def _matching(decoded: Clip, source: Clip) -> Clip:
    pairs = zip(source.frames, decoded.frames, strict=False)
    if (worst_db := min(psnr(ours[0], theirs[0]) for ours, theirs in pairs)) < _UNRELATED_DB:
        log.warning(
            "without loss a frame is %.1f dB from %s; check that both start on one frame", worst_db, source.name
        )
    return replace(decoded, frames=source.frames)


def _kind(datagrams: list[Datagram]) -> tuple[str, Carrier]:
    receiver = Receiver(ReceiverSettings(), NetworkStats())
    for datagram in datagrams:
        receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane)
    start = next(event for event in receiver.flush() if isinstance(event, Start))
    packets = [parse(datagram.data, 0) for datagram in datagrams]
    if not all(packets):
        return _FFMPEG_NAMES[start.codec], Carrier.TS
    holds_ts = start.loss_signal is not LossSignal.SEQUENCE_NUMBER or all(p and p.payload[:1] == b"G" for p in packets)
    return _FFMPEG_NAMES[start.codec], Carrier.TS_IN_RTP if holds_ts else Carrier.RTP


def _captured(path: Path, flow: str | None, sdp: str | None) -> Iterator[Datagram]:
    """The video's own packets. Parameter sets from an SDP file go in front, so that every receiver has them."""
    datagrams = from_zero(each for each in captured_video(path, flow) if each.lane is Lane.MEDIA)
    head = list(islice(datagrams, 100))
    packets = [packet for each in head if (packet := parse(each.data, 0))]
    if 2 * len(packets) <= len(head):
        yield from head
        yield from datagrams
        return
    ((video, _),) = Counter((packet.payload_type, packet.ssrc) for packet in packets).most_common(1)
    first = next(packet for packet in packets if (packet.payload_type, packet.ssrc) == video)
    sets = read_sdp(sdp).parameter_sets if sdp else ()
    sender = RtpSource(*video, first.sequence - len(sets))
    yield from (head[0]._replace(data=sender.packet(unit, first.timestamp)) for unit in sets)
    for part in (head, datagrams):
        yield from (each for each in part if (p := parse(each.data, 0)) and (p.payload_type, p.ssrc) == video)


def _packetised(path: Path, most: int) -> Iterator[Datagram]:
    with open_video(path) as stream:
        if (name := stream.codec_context.codec.canonical_name) not in CODECS:
            raise MendcastError(f"{path} holds {name}; --coded takes H.264, H.265 or MPEG-2, or a capture")
        video = copy_video(stream)
        video = _timed(replace(video, pictures=list(islice(video.pictures, most))))
    return packetise(video, Carrier.TS if name == "mpeg2video" or holds_transport_stream(path) else Carrier.RTP)


def _timed(video: CodedVideo) -> CodedVideo:
    """With each picture's place in display order as a decoder finds it: an elementary stream does not say."""
    pictures, decoder = list(video.pictures), av.CodecContext.create(video.codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options = {"strict": "1"}  # or it guesses the reorder depth, and shows the first pictures too soon
    places: dict[int | None, int] = {}
    for number, picture in [*enumerate(pictures), (None, None)]:
        packet = av.Packet(picture.data) if picture else None
        if packet:
            packet.pts = number
        try:
            for frame in decoder.decode(packet):
                places[frame.pts] = len(places)
        except av.InvalidDataError:
            continue  # Recordings often begin or end in the middle of a picture.
    timed: list[AccessUnit] = []
    place, coded = 0, -1
    for number, picture in enumerate(pictures):  # A second field gives no frame, and goes with the first.
        place, coded = places.get(number, place), coded + (number in places)
        dts = max(timestamp_of(coded, video.rate), timed[-1].dts + 1 if timed else 0)
        timed.append(picture._replace(pts=timestamp_of(place + _REORDER_PICTURES // 2, video.rate), dts=dts))
    return replace(video, pictures=timed)
