"""Compressed video on the sender's side, before it is cut into datagrams."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

CLOCK_HZ = 90_000
START_CODE = b"\0\0\1"


class Carrier(StrEnum):
    RTP = "rtp"
    TS = "ts"
    TS_IN_RTP = "ts-rtp"


class AccessUnit(NamedTuple):
    data: bytes  # with start codes
    pts: int  # at CLOCK_HZ
    dts: int
    key: bool


@dataclass(frozen=True)
class CodedVideo:
    codec: str  # FFmpeg's name: h264, hevc or mpeg2video
    width: int
    height: int
    rate: Fraction
    pictures: Iterable[AccessUnit]  # in coding order


def timestamp_of(index: int, rate: Fraction) -> int:
    """The timestamp of frame `index`. They start at one second, so that decoding times are never negative."""
    return CLOCK_HZ + round(index * CLOCK_HZ / rate)


def index_of(timestamp: int, rate: Fraction) -> int:
    return round((timestamp - CLOCK_HZ) * rate / CLOCK_HZ)
