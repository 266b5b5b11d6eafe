"""How each family of encoders is asked for no delay, for a quality or a rate, and for key frames on demand."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from proxy.frame import VideoFormat
from proxy.outputs.encoded.settings import EncoderSettings

FIELD_CODECS = ("h264", "mpeg2video", "mpeg4")  # their encoders can code fields
_BITS_PER_PIXEL = 0.25  # for encoders that know no quality
# The rate control's buffer, which bounds a key frame: a live one should be through the link in a few frame periods.
_BUFFER_SECONDS = {True: 0.25, False: 2.0}


@dataclass(frozen=True)
class _Family:
    quality_options: tuple[str, ...] = ()  # each is set to the quality
    default_quality: tuple[int, int] = (21, 21)  # from a file, and live
    always: Mapping[str, str] = field(default_factory=dict)
    live: Mapping[str, str] = field(default_factory=dict)


_NO_DELAY = {"tune": "zerolatency"}
_LIBVPX = _Family(("crf",), (20, 20), {"deadline": "realtime", "cpu-used": "8"}, {"lag-in-frames": "0"})
_OLDER = _Family(("qmin", "qmax"), (3, 3))
# By the encoder's name, or by what follows its codec's.
_FAMILIES = {
    "libx264": _Family(
        ("crf",), (19, 21), {"preset": "veryfast", "forced-idr": "1"}, _NO_DELAY | {"preset": "superfast"}
    ),
    "libx265": _Family(
        ("crf",),
        (19, 21),
        {"preset": "superfast", "forced-idr": "1", "x265-params": "log-level=none"},
        _NO_DELAY | {"preset": "ultrafast"},
    ),
    "libsvtav1": _Family(("crf",), (25, 25), {"preset": "10"}, {"svtav1-params": "pred-struct=1"}),
    "libvpx": _LIBVPX,
    "libvpx-vp9": _LIBVPX,
    "mpeg2video": _OLDER,
    "mpeg4": _OLDER,
    "mjpeg": _Family(("qmin", "qmax"), (2, 2), {"strict": "unofficial"}),
    "nvenc": _Family(("cq",), (21, 21), {"forced-idr": "1"}, {"tune": "ull", "zerolatency": "1", "delay": "0"}),
    "qsv": _Family(("global_quality",), (21, 21), {"forced_idr": "1"}, {"async_depth": "1"}),
    "amf": _Family(("qp_i", "qp_p"), (21, 21), {"forced_idr": "1"}, {"usage": "ultralowlatency", "async_depth": "1"}),
    "videotoolbox": _Family(live={"realtime": "1"}),
}
_RATE_OPTIONS = {"b", "crf", "qp", "cq", "global_quality"}  # with one of these, the user has chosen


def _family(encoder: str) -> _Family:
    return _FAMILIES.get(encoder) or _FAMILIES.get(encoder.rpartition("_")[2]) or _Family()


def knows_quality(encoder: str) -> bool:
    return bool(_family(encoder).quality_options)


def encoder_options(encoder: str, settings: EncoderSettings, video: VideoFormat, live: bool) -> dict[str, str]:
    """Ours, and the user's over them. Lists of an encoder's own parameters are joined."""
    family, own = _family(encoder), dict(settings.options)
    options = {**family.always, **({**family.live, "bf": "0"} if live else {})}
    bitrate, quality = settings.bitrate, settings.quality
    if bitrate is None and quality is None and not _RATE_OPTIONS & own.keys():
        if family.quality_options:
            quality = family.default_quality[live]
        else:
            bitrate = round(_BITS_PER_PIXEL * video.width * video.height * video.rate)
    if quality is not None:
        options |= dict.fromkeys(family.quality_options, f"{quality:g}")
    if bitrate is not None:
        options |= {"maxrate": str(bitrate), "bufsize": str(round(bitrate * _BUFFER_SECONDS[live]))}
        options |= {"b": str(bitrate)} if quality is None else {}
    joined = {name: f"{options[name]}:{own[name]}" for name in options.keys() & own.keys() if name.endswith("-params")}
    return options | own | joined
