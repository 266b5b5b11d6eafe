"""Encoding frames as a scenario's sender would. One thread, so that the same frames give the same bytes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain

import av

from proxy.errors import MendcastError
from proxy.loss.coded import AccessUnit, CodedVideo, timestamp_of
from proxy.trial.clip import Clip, Planes, frame_of
from proxy.trial.scenarios import Coding, Scenario

_MPEG2_RATES = [Fraction(rate) for rate in "24000/1001 24 25 30000/1001 30 50 60000/1001 60".split()]


def encode_clip(clip: Clip, scenario: Scenario) -> CodedVideo:
    """The result's pictures are a list: they can be read many times."""
    video = encode(clip.frames, clip.rate, scenario)
    return replace(video, pictures=list(video.pictures))


def encode(frames: Iterable[Planes], rate: Fraction, scenario: Scenario) -> CodedVideo:
    """Encodes as the result's pictures are asked for, with a key picture or a full intra refresh each GOP."""
    remaining = iter(frames)
    first = next(remaining, None)
    if first is None:
        raise MendcastError("the clip has no readable frame; give one that FFmpeg can play")
    if scenario.encoder == "mpeg2video":
        rate = min(_MPEG2_RATES, key=lambda legal: abs(legal - rate))
    encoder = av.CodecContext.create(scenario.encoder, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width = first[0].shape
    encoder.pix_fmt, encoder.time_base, encoder.framerate, encoder.thread_count = "yuv420p", 1 / rate, rate, 1
    encoder.options = _options(scenario, key_interval=scenario.coding.gop or max(2, round(rate)))
    pictures = _pictures(encoder, chain([first], remaining), rate)
    return CodedVideo(encoder.codec.canonical_name, encoder.width, encoder.height, rate, pictures)


def _options(scenario: Scenario, key_interval: int) -> dict[str, str]:
    coding = scenario.coding
    named = dict(parameter.split("=") for parameter in scenario.parameters.split(":"))
    if scenario.encoder == "mpeg2video":
        return {"g": str(key_interval), **_mpeg2_rate(coding), **named}
    x264 = scenario.encoder == "libx264"
    own = {"keyint": str(key_interval), "scenecut": "0", "repeat-headers": "1"}
    if not x264:
        own |= {"open-gop": "0", "info": "0", "frame-threads": "1", "pools": "none", "log-level": "none"}
    if coding.bit_rate:
        own |= dict.fromkeys(["bitrate", "vbv-maxrate", "vbv-bufsize"], str(coding.bit_rate // 1000))
    elif coding.qp is not None:
        own |= {"qp": str(coding.qp), "ipratio": "1", "pbratio": "1"}
    else:
        own["crf"] = "21" if x264 else "23"
    if coding.slices:  # x265 makes slices only with wavefronts, and those only with a thread pool
        named |= {"slices": str(coding.slices), **({"slice-max-size": "0"} if x264 else {"pools": "1", "ctu": "16"})}
    parameters = ":".join(f"{name}={value}" for name, value in (own | named).items())
    return {"preset": "veryfast", "x264-params" if x264 else "x265-params": parameters}


def _mpeg2_rate(coding: Coding) -> dict[str, str]:
    if coding.bit_rate:
        return {"b": str(coding.bit_rate)}
    return dict.fromkeys(["qmin", "qmax"], str(coding.qp or 4))


def _pictures(encoder: av.VideoCodecContext, frames: Iterator[Planes], rate: Fraction) -> Iterator[AccessUnit]:
    for frame in chain(_numbered(frames), [None]):
        try:
            packets = encoder.encode(frame)
        except av.FFmpegError as error:
            size = f"{encoder.width}x{encoder.height}"
            raise MendcastError(f"{encoder.name} refuses {size}: {error.strerror}; try another scenario") from None
        for packet in packets:
            assert packet.pts is not None and packet.dts is not None
            pts, dts = timestamp_of(packet.pts, rate), timestamp_of(packet.dts, rate)
            yield AccessUnit(bytes(packet), pts, dts, packet.is_keyframe)


def _numbered(frames: Iterator[Planes]) -> Iterator[av.VideoFrame]:
    for index, planes in enumerate(frames):
        frame = frame_of(planes)
        frame.pts = index
        yield frame
