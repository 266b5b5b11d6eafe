"""YUV4MPEG2, with FFmpeg's extensions for bit depth and colour range."""

from dataclasses import replace
from fractions import Fraction

from proxy.frame import FieldOrder, VideoFormat
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.planes import Chunk, PlanesMuxer, Sampling, plane_chunks, sampling_of
from proxy.rate import RateMeter

_INTERLACING = {FieldOrder.PROGRESSIVE: "p", FieldOrder.TOP_FIRST: "t", FieldOrder.BOTTOM_FIRST: "b"}
_GRAY_14 = Sampling("400", 14)  # has no name in Y4M, so it is written as the top bits of 16
_ASSUMED_TAGS = (b" A0:0", b" XCOLORRANGE=LIMITED")  # readers take these for granted, so they can make room


def _colour_space(sampling: Sampling) -> str:
    if sampling == _GRAY_14:
        return "mono16"
    if sampling.chroma == "400":
        return "mono" if sampling.bit_depth == 8 else f"mono{sampling.bit_depth}"
    if sampling.bit_depth > 8:
        return f"{sampling.chroma}p{sampling.bit_depth}"
    # MPEG-2's chroma siting is the default of H.264 and H.265 too.
    return "420mpeg2" if sampling.chroma == "420" else sampling.chroma


def y4m_header(video: VideoFormat) -> bytes:
    aspect = f"{video.sample_aspect.numerator}:{video.sample_aspect.denominator}" if video.sample_aspect else "0:0"
    return (
        f"YUV4MPEG2 W{video.width} H{video.height} F{video.rate.numerator}:{video.rate.denominator} "
        f"I{_INTERLACING[video.field_order]} A{aspect} C{_colour_space(sampling_of(video.pixel_format))} "
        f"XCOLORRANGE={'FULL' if video.full_range else 'LIMITED'}\n"
    ).encode()


class Y4mMuxer(PlanesMuxer):
    def __init__(self) -> None:
        self._video: VideoFormat | None = None
        self._shifts = False
        self._rate = RateMeter()

    def mux(self, package: ContentPackage) -> list[Chunk]:
        frame, lead = package.frame, b"FRAME\n"
        if self._video is None:
            self._video, self._shifts = frame.format, sampling_of(frame.format.pixel_format) == _GRAY_14
            lead = y4m_header(frame.format) + lead
        self._rate.add(frame.timestamp)
        if self._shifts:
            return [lead, (frame.planes[0] << 2).tobytes()]
        return [lead, *plane_chunks(frame)]

    def corrected_header(self) -> bytes:
        """Y4M has no timestamps, so its rate alone sets the speed. The new header must be as long as the old."""
        if self._video is None or (rate := self._rate.measured(self._video.rate)) == self._video.rate:
            return b""
        room = len(y4m_header(self._video))
        for shortened in (rate, rate.limit_denominator(9), Fraction(round(rate))):
            header = y4m_header(replace(self._video, rate=shortened or rate))
            for tag in _ASSUMED_TAGS:
                header = header.replace(tag, b"") if len(header) > room else header
            if len(header) <= room:
                return header[:-1].ljust(room - 1) + b"\n"
        return b""
