"""Frames to coded pictures, through libavcodec.

The encoder counts frames, and the timestamps are put back afterwards, so that it declares the video's own rate. It is
opened again when the frames' format changes, and when their rate proves not to be the one that its bit rate rests on.
"""

import io
import os
from collections import deque
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import zip_longest
from typing import Any

import av
import numpy as np

from proxy.codecs.libavcodec import plane_views
from proxy.errors import MendcastError, UsageError
from proxy.frame import FieldOrder, Frame, VideoFormat
from proxy.outputs.content_package import EncodedPicture
from proxy.outputs.encoded.captions import with_captions
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.encoded.tuning import FIELD_CODECS, encoder_options, knows_quality
from proxy.system.cores import usable_cores

# Live, a player that joins has its picture within a second, with some time left for it to start. A file seeks by them.
KEY_SECONDS = {True: 0.8, False: 2.0}
_LONGEST_GOP = 600  # key frames go by the clock, since a live stream's rate may not be known
_MOST_LIVE_THREADS = 8  # each takes a slice of the picture, which costs bits
_RATE_TOLERANCE = 0.25
_USUAL_ENCODERS = {"h264": "libx264", "h265": "libx265", "hevc": "libx265", "mpeg2": "mpeg2video"}
_COPYING_ENCODER = "libx264"  # copies a frame at once, on the calling thread, so it can be shown our own memory
_IN_BAND_HEADERS = ("h264", "hevc", "mpeg2video", "mpeg4")
_FIELD_ORDERS = {FieldOrder.PROGRESSIVE: 1, FieldOrder.TOP_FIRST: 2, FieldOrder.BOTTOM_FIRST: 3}  # AVFieldOrder
_LIMITED_RANGE, _FULL_RANGE = 1, 2  # AVColorRange
_TRIAL_FORMAT = VideoFormat(640, 360)


def find_encoder(name: str | None) -> av.Codec:
    """The encoder of that name, or the usual one for the codec of that name."""
    name = (name or "h264").strip().lower()
    try:
        codec = av.Codec(_USUAL_ENCODERS.get(name, name), "w")
        if codec.type == "video":
            return codec
    except ValueError:
        pass
    known = [each for each in sorted(av.codecs_available) if each.startswith(("libx26", "h264_", "hevc_"))]
    usable = [each for each in known if _encodes(each)]
    raise UsageError(f"there is no video encoder {name!r}; use h264, h265, or one of {', '.join(usable)}")


def _encodes(name: str) -> bool:
    try:
        return av.Codec(name, "w").is_encoder
    except ValueError:
        return False


@cache
def check_encoder(settings: EncoderSettings, live: bool) -> None:
    """Open it once, so that missing hardware or a wrong option is told at the start."""
    name = find_encoder(settings.encoder).name
    if settings.quality is not None and not knows_quality(name):
        raise UsageError(f"encoder {name} has no scale of quality; give it a bitrate")
    unused = _open(settings, _TRIAL_FORMAT, live).codec_context.options
    for option, _ in settings.options:
        if option in unused:
            raise UsageError(f"encoder {name} has no option {option!r}; see 'ffmpeg -h encoder={name}'")


def _open(settings: EncoderSettings, video: VideoFormat, live: bool) -> Any:
    """A stream of a container that writes nothing. Only a stream can describe an encoder's output to other muxers."""
    os.environ.setdefault("SVT_LOG", "1")  # or SVT-AV1 prints its settings
    codec = find_encoder(settings.encoder)
    scratch = av.open(io.BytesIO(), "w", "null")
    stream: Any = scratch.add_stream(codec.name, video.rate, time_base=1 / video.rate)
    context = stream.codec_context
    context.width, context.height = max(2, video.width & ~1), max(2, video.height & ~1)
    context.pix_fmt = _pixel_format(codec, _with_chroma(video.pixel_format))
    context.sample_aspect_ratio = video.sample_aspect or Fraction(0)
    context.color_range = _FULL_RANGE if video.full_range else _LIMITED_RANGE
    context.color_primaries, context.color_trc = video.colour_primaries, video.transfer_characteristics
    context.colorspace = video.matrix_coefficients
    context.field_order = _FIELD_ORDERS[video.field_order]
    context.gop_size = _LONGEST_GOP
    context.thread_type = "SLICE" if live else "AUTO"  # each frame thread is a frame of delay
    context.thread_count = min(usable_cores(), _MOST_LIVE_THREADS) if live else 0
    options = encoder_options(codec.name, settings, video, live)
    interlaced = video.field_order is not FieldOrder.PROGRESSIVE and codec.canonical_name in FIELD_CODECS
    context.options = options | {"flags": f"{options.get('flags', '')}+global_header{'+ildct+ilme' * interlaced}"}
    try:
        scratch.start_encoding()
    except av.FFmpegError as error:
        remedy = "check its options" if settings.options else "check its hardware and driver, or choose another"
        shape = "" if video is _TRIAL_FORMAT else f" on {video.width}x{video.height} {video.pixel_format} video"
        raise MendcastError(f"encoder {codec.name} does not start{shape}: {error.strerror}; {remedy}") from None
    finally:
        scratch.close()  # it lets go of the stream; in a cycle, the encoder's memory would wait for a full collection
    return stream


def _with_chroma(pixel_format: str) -> str:
    """Few players take gray, and libswscale would take its range to be full."""
    return pixel_format.replace("gray", "yuv420p")


def _pixel_format(codec: av.Codec, wanted: str) -> str:
    offered = [each.name for each in codec.video_formats or ()] or ["yuv420p"]
    wishes = [wanted] + ["yuv420p10le", "p010le"] * wanted.endswith("le")
    return next(each for each in (*wishes, "yuv420p", "nv12", *offered) if each in offered)


def _writable(plane: np.ndarray) -> np.ndarray:
    """The same samples, if they can be had so: DLPack as PyAV asks for it cannot describe a read-only array."""
    view = plane.view()
    with suppress(ValueError):
        view.flags.writeable = True
    return view if view.flags.writeable else plane.copy()


def _copy(frame: Frame, picture: av.VideoFrame) -> av.VideoFrame:
    for view, plane in zip_longest(plane_views(picture), frame.planes):
        neutral = 1 << picture.format.components[0].bits - 1
        view[:] = neutral if plane is None else plane[: view.shape[0], : view.shape[1]]
    return picture


class VideoEncoder:
    def __init__(self, settings: EncoderSettings, live: bool) -> None:
        self._settings, self._live = settings, live
        self._codec = find_encoder(settings.encoder).canonical_name
        self._keys_by_clock = "g" not in dict(settings.options)
        self._stream: Any = None
        self._video: VideoFormat | None = None
        self._rate = self._time_base = Fraction(0)  # that the encoder was told
        self._period_s = 0.0
        self._field_marker: av.filter.Graph | None = None
        self._count = 0  # of frames since it was opened
        self._recent: dict[int, Frame] = {}  # by count, without their planes, as far back as a packet may name them
        self._unanswered: deque[Frame] = deque()
        self._period_start = 0, 0.0  # the count and the timestamp when a key frame was last due

    def encode(self, frame: Frame) -> list[tuple[Frame, EncodedPicture]]:
        """Coded pictures in coding order. Beside the nth is the nth frame, less its planes, which tells the time."""
        elapsed, changed = frame.timestamp - self._period_start[1], frame.format != self._video
        due = changed or elapsed > KEY_SECONDS[self._live] - self._period_s / 2
        rate = frame.format.rate if changed else self._true_rate(elapsed) if due else self._rate
        coded = []
        if changed or (due and rate != self._rate):
            coded = self.flush()
            self._begin(frame.format, rate)
        picture = self._picture(frame)
        if due:
            self._period_start = self._count, frame.timestamp
            if self._keys_by_clock:
                picture.pict_type = av.video.frame.PictureType.I
        self._recent[self._count] = bare = replace(frame, planes=(), original=None)
        self._unanswered.append(bare)
        self._count += 1
        return coded + self._drain(picture)

    def flush(self) -> list[tuple[Frame, EncodedPicture]]:
        """What the encoder still holds. The next frame opens it again."""
        coded = self._drain(None) if self._stream else []
        self._stream = self._video = None
        return coded

    def _true_rate(self, elapsed: float) -> Fraction:
        measured = max(1, round((self._count - self._period_start[0]) / elapsed))
        steady = elapsed < 2 * KEY_SECONDS[self._live]  # not a pause
        wrong = self._settings.bitrate and steady and abs(measured / self._rate - 1) > _RATE_TOLERANCE
        return Fraction(measured) if wrong else self._rate

    def _begin(self, video: VideoFormat, rate: Fraction) -> None:
        self._stream = _open(self._settings, replace(video, rate=rate), self._live)
        self._video, self._rate, self._count, self._field_marker = video, rate, 0, None
        self._time_base, self._period_s = 1 / rate, float(1 / rate)
        self._recent.clear()
        self._unanswered.clear()
        if video.field_order is not FieldOrder.PROGRESSIVE:  # encoders go by each frame's flags, which a filter sets
            graph = self._field_marker = av.filter.Graph()
            width, height, layout = (
                self._stream.width,
                self._stream.height,
                av.VideoFormat(_with_chroma(video.pixel_format)),
            )
            source = graph.add_buffer(width=width, height=height, format=layout, time_base=1 / rate)
            marker = graph.add("setfield", "tff" if video.field_order is FieldOrder.TOP_FIRST else "bff")
            graph.link_nodes(source, marker, graph.add("buffersink")).configure()

    def _picture(self, frame: Frame) -> av.VideoFrame:
        size, layout = (self._stream.width, self._stream.height), _with_chroma(frame.format.pixel_format)
        fits = size == frame.planes[0].shape[::-1] and layout == frame.format.pixel_format
        if fits and self._stream.codec_context.name == _COPYING_ENCODER:
            picture = av.VideoFrame.from_dlpack([_writable(plane) for plane in frame.planes], layout)
        else:
            picture = _copy(frame, av.VideoFrame(*size, layout))
        if self._field_marker:
            self._field_marker.vpush(picture)
            picture = self._field_marker.vpull()
        picture.pts, picture.time_base = self._count, self._time_base
        picture.color_range = self._stream.codec_context.color_range
        return picture

    def _drain(self, picture: av.VideoFrame | None) -> list[tuple[Frame, EncodedPicture]]:
        try:
            packets = self._stream.codec_context.encode(picture)
        except av.FFmpegError as error:
            name = self._stream.codec_context.name
            raise MendcastError(
                f"encoder {name} failed: {error.strerror}; check its options, or choose another"
            ) from None
        return [(self._unanswered.popleft(), self._coded(packet)) for packet in packets]

    def _coded(self, packet: av.Packet) -> EncodedPicture:
        shown_as = packet.pts or 0
        decoded_as = shown_as if packet.dts is None else packet.dts
        frame, data = self._recent[shown_as], bytes(packet)
        headers = self._stream.codec_context.extradata if self._codec in _IN_BAND_HEADERS else None
        if packet.is_keyframe and headers and headers not in data:
            data = headers + data
        decode_time = self._recent[max(0, decoded_as)].timestamp + min(0, decoded_as) * self._period_s
        while (oldest := next(iter(self._recent))) < decoded_as:
            del self._recent[oldest]
        data = with_captions(self._codec, data, frame.captions)
        return EncodedPicture(data, frame.timestamp, decode_time, packet.is_keyframe, self._stream)
