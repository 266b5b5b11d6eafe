"""A stream's options, described once for the command line, the config file and the Python API."""

import math
import re
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from conceal.registry import check
from proxy.codecs.errors import LimitError, check_size
from proxy.errors import UsageError
from proxy.loss.model import parse_model
from proxy.outputs.encoded.settings import MOST_QUALITY, EncoderSettings, parse_bitrate, parse_options
from proxy.outputs.sound.choice import check_choice
from proxy.recording.segments import Cutting
from proxy.redact import redact

NATIVE_METHOD = "ffmpeg"  # libavcodec's own concealment
MASK_KERNELS = "mask"
_LEAST_SIDE = 16  # a macroblock; "16:9" is a shape, not a size


class SettingError(UsageError):
    def __init__(self, key: str, reason: str) -> None:
        super().__init__(f"{key}: {reason}")
        self.key, self.reason = key, redact(reason)


@dataclass(frozen=True)
class Option:
    kind: type
    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)
    live_only: bool = False

    def fault(self, value: object) -> str | None:
        """What is wrong with a value."""
        if self.choices:
            return None if value in self.choices else f"must be one of {', '.join(self.choices)}, not {value!r}"
        if self.kind is bool:
            return None if isinstance(value, bool) else f"must be true or false, not {value!r}"
        if self.kind is str:
            good = isinstance(value, str) and value.strip() and "\0" not in value
            return None if good else f"must be text ({self.metavar}), not {value!r}"
        low, high = self.limits
        if isinstance(value, self.kind | int) and not isinstance(value, bool) and low <= value <= high:  # type: ignore
            return None
        return f"must be a {'whole ' * (self.kind is int)}number from {low} to {high}, not {value!r}"


def _option(default: object, *described: Any, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(*described, **more)})


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    method: str = _option("auto", str, "the concealment method; see 'mendcast methods'", "NAME")
    effort: Literal["minimal", "reduced", "full", "best"] = _option(
        "full",
        str,
        "the most time to spend on concealment; with best, 'repair' also corrects frames from later ones",
        choices=("minimal", "reduced", "full", "best"),
    )
    on_damage: Literal["conceal", "hold"] = _option(
        "conceal", str, "show the repair, or hold the last clean frame while damage lasts", choices=("conceal", "hold")
    )
    size: str | None = _option(
        None, str, "scale the video to this, with bars to keep its shape (default: the first picture's size)", "WxH"
    )
    budget_ms: float = _option(
        50.0,
        float,
        "use cheaper concealment for a picture that would leave later than this after its last packet",
        "MS",
        limits=(1, 10_000),
        live_only=True,
    )
    reorder_ms: float | None = _option(
        None, float, "how long to wait for a missing packet (default: adapt to the network)", "MS", limits=(0, 10_000)
    )
    heal_ms: float | None = _option(
        None,
        float,
        "how long a missing packet is still worth having; 0 turns healing off (default: adapt to the network)",
        "MS",
        limits=(0, 10_000),
    )
    record: str | None = _option(None, str, "save the packets as they arrive, in a capture that repair reads", "FILE")
    segment_s: float | None = _option(
        None, float, "cut the capture and output files into segments this long, named by time", "S", limits=(1, 10**7)
    )
    keep_mb: float | None = _option(
        None, float, "cut them likewise, and remove each one's oldest segments above this size", "MB", limits=(1, 10**9)
    )
    mask: bool = _option(False, bool, "follow where damage spreads, and show it on the page", live_only=True)
    loss: str | None = _option(None, str, "simulate a bad link: 3%, or 3%,burst=4, or trace=FILE", "MODEL")
    seed: int = _option(0, int, "the seed of the simulated loss", "N", limits=(0, 2**63 - 1))
    program: int | None = _option(
        None, int, "the transport stream's programme (default: the first with video)", "N", limits=(1, 65_535)
    )
    source: str | None = _option(None, str, "accept packets from this sender only", "HOST[:PORT]")
    sdp: str | None = _option(None, str, "a session description, for parameter sets that the stream lacks", "FILE")
    interface: str | None = _option(
        None, str, "join a multicast group on this interface; NAME,NAME for two links", "NAME", live_only=True
    )
    fec: bool = _option(False, bool, "use SMPTE 2022-1 FEC, from the ports 2 and 4 above the media", live_only=True)
    rtcp: bool = _option(False, bool, "send receiver reports and key-frame requests to the sender", live_only=True)
    nack: bool = _option(
        False, bool, "also ask for lost packets, and heal with them (default: if an SDP offers it)", live_only=True
    )
    rtcp_to: str | None = _option(None, str, "send them to this address instead", "HOST:PORT", live_only=True)
    rtsp_transport: Literal["auto", "udp", "tcp"] = _option(
        "auto", str, "how an RTSP server sends its RTP", choices=("auto", "udp", "tcp"), live_only=True
    )
    encoder: str | None = _option(
        None, str, "for encoded outputs: h264 (the default), h265, or an FFmpeg encoder such as h264_nvenc", "NAME"
    )
    bitrate: str | None = _option(None, str, "their bits a second, such as 4M; with --quality, their ceiling", "RATE")
    quality: float | None = _option(
        None, float, "their CRF or its like: lower is better (default: about 20)", "N", limits=(0, MOST_QUALITY)
    )
    encoder_options: str | None = _option(None, str, "for the encoder, such as preset=fast,g=50", "NAME=VALUE,...")
    audio: str | None = _option(
        None, str, "the track for outputs that hold one: a language such as eng, a number from 1, or none", "TRACK"
    )

    def __post_init__(self) -> None:
        for key in ("bitrate", "audio"):  # TOML has them without quotes
            if type(getattr(self, key)) is int:
                object.__setattr__(self, key, str(getattr(self, key)))
        for key, option in OPTIONS.items():
            value = getattr(self, key)
            if not (value is None and DEFAULTS[key] is None) and (fault := option.fault(value)):
                raise SettingError(key, fault)
        try:
            if self.method != NATIVE_METHOD:
                check(self.method)
        except ValueError as error:
            raise SettingError("method", f"{error}, or {NATIVE_METHOD} for libavcodec's own") from None
        try:
            if self.loss is not None:
                parse_model(self.loss)
        except UsageError as error:
            raise SettingError("loss", str(error)) from None
        _ = self.fixed_size
        for key, parse in (("bitrate", parse_bitrate), ("encoder_options", parse_options), ("audio", check_choice)):
            try:
                if getattr(self, key) is not None:
                    parse(getattr(self, key))
            except ValueError as error:
                raise SettingError(key, str(error)) from None

    @property
    def fixed_size(self) -> tuple[int, int] | None:
        if self.size is None:
            return None
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×*:]\s*([0-9]{1,9})\s*", self.size)
        width, height = (int(match[1]), int(match[2])) if match else (0, 0)
        if min(width, height) < _LEAST_SIDE or width % 2 or height % 2:
            raise SettingError("size", f"must be two even numbers from {_LEAST_SIDE}, like 640x480, not {self.size!r}")
        try:
            check_size(width, height)
        except LimitError as error:
            raise SettingError("size", str(error)) from None
        return width, height

    @property
    def encoding(self) -> EncoderSettings:
        bitrate = parse_bitrate(self.bitrate) if self.bitrate else None
        options = parse_options(self.encoder_options) if self.encoder_options else ()
        return EncoderSettings(self.encoder, bitrate, self.quality, options)

    @property
    def cutting(self) -> Cutting | None:
        if self.segment_s is None and self.keep_mb is None:
            return None
        return Cutting(self.segment_s or math.inf, (self.keep_mb or math.inf) * 10**6)

    @property
    def painting_method(self) -> str:
        """Samples that are never shown get the cheapest repair."""
        return "copy" if self.on_damage == "hold" else self.method

    @property
    def kernel_sets(self) -> list[str]:
        """What `kernels.prepare` must load for it."""
        return [self.painting_method, *[MASK_KERNELS] * self.mask]


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(StreamSettings)}
DEFAULTS = {each.name: each.default for each in fields(StreamSettings)}
