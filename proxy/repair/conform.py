"""Cuts decoded planes to what is shown, and fits them to another format, with black bars to keep their shape."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from proxy.codecs.libavcodec import plane_views
from proxy.codecs.picture import CodedPicture
from proxy.codecs.sequence import Sequence
from proxy.frame import FieldOrder, VideoFormat

_SAME_SHAPE = 0.03  # as 704 and 720 columns are, or 1080 and 1088 rows: bars would be slivers
# H.273's matrix coefficients, as libswscale knows them.
_MATRICES = {
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    5: Colorspace.ITU601,
    6: Colorspace.ITU601,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
}
_IDENTITY, _BT709, _BT601 = 0, 1, 6
_TALLEST_SD = 576

Planes = tuple[np.ndarray, ...]


class Span(NamedTuple):
    """Where the picture lies along one side of the output, in luma samples."""

    start: int
    size: int


def av_frame(planes: Planes, pixel_format: str) -> av.VideoFrame:
    height, width = planes[0].shape
    frame = av.VideoFrame(width, height, pixel_format)
    for view, plane in zip(plane_views(frame), planes, strict=True):
        view[:] = plane
    return frame


def format_of(coded: CodedPicture, rate: Fraction) -> VideoFormat:
    sequence = _as_yuv(coded.sequence) if _is_rgb(coded.sequence) else coded.sequence
    return VideoFormat(
        *sequence.crop[2:],
        sequence.pixel_format,
        rate,
        sequence.sample_aspect,
        coded.field_order,
        sequence.full_range,
        *sequence.colour,
    )


def resized(video: VideoFormat, size: tuple[int, int]) -> VideoFormat:
    """With square samples, unless it has that size already."""
    if size == (video.width, video.height):
        return video
    return replace(video, width=size[0], height=size[1], sample_aspect=Fraction(1))


def matrix_of(video: VideoFormat) -> Colorspace:
    """Its own, or else that of its size."""
    return _MATRICES.get(video.matrix_coefficients, _MATRICES[_usual_matrix(video.height)])


def _usual_matrix(height: int) -> int:
    """What players assume of video that does not say."""
    return _BT709 if height > _TALLEST_SD else _BT601


def shown(planes: Planes, sequence: Sequence) -> Planes:
    """Decoded planes, in the format that `format_of` gives."""
    planes = _window(planes, *sequence.crop)
    if not _is_rgb(sequence):
        return planes
    yuv = _as_yuv(sequence)
    frame = av_frame(planes, yuv.pixel_format.replace("yuv444p", "gbrp"))
    matrix = _MATRICES[yuv.colour.matrix]
    return plane_views(
        VideoReformatter().reformat(
            frame, format=yuv.pixel_format, dst_colorspace=matrix, dst_color_range=ColorRange.MPEG, threads=1
        )
    )


def _is_rgb(sequence: Sequence) -> bool:
    return sequence.colour.matrix == _IDENTITY and sequence.pixel_format.startswith(("gbrp", "yuv444p"))


def _as_yuv(sequence: Sequence) -> Sequence:
    """No output takes RGB."""
    colour = sequence.colour._replace(matrix=_usual_matrix(sequence.crop[3]))
    pixel_format = sequence.pixel_format.replace("gbrp", "yuv444p")
    return replace(sequence, pixel_format=pixel_format, full_range=False, colour=colour)


def _window(planes: Planes, left: int, top: int, width: int, height: int) -> Planes:
    full_height, full_width = planes[0].shape
    views = []
    for plane in planes:
        across, down = round(full_width / plane.shape[1]), round(full_height / plane.shape[0])
        views.append(plane[top // down :, left // across :][: -(-height // down), : -(-width // across)])
    return tuple(views)


class Fitter:
    """From one format to another. Planes whose size, shape and sampling are right pass untouched."""

    def __init__(self, source: VideoFormat, target: VideoFormat) -> None:
        self.source, self.target = source, target
        self._rows, self._columns = _placement(source, target)
        self._fills = (self._columns.size, self._rows.size) == (target.width, target.height)
        self._untouched = self._fills and _layout(source) == _layout(target)
        interlaced = source.field_order is not FieldOrder.PROGRESSIVE and not (source.height % 4 or self._rows.size % 4)
        self._fields = 2 if interlaced else 1  # scaled together, they would run into each other
        self._reformatter = VideoReformatter()

    def planes(self, planes: Planes) -> Planes:
        if self._untouched:
            return planes
        if self._fills and self._fields == 1:
            return self._scaled(planes)
        canvas = _black(self.target)
        windows = _window(canvas, self._columns.start, self._rows.start, self._columns.size, self._rows.size)
        for field in range(self._fields):
            scaled = self._scaled(tuple(plane[field :: self._fields] for plane in planes))
            for window, plane in zip(windows, scaled, strict=True):
                window[field :: self._fields] = plane
        return canvas

    def mask(self, lost: np.ndarray | None, sequence: Sequence) -> np.ndarray:
        """A damage map on the output's macroblock grid. A macroblock that touches damage counts as damaged."""
        rows, columns = -(-self.target.height // 16), -(-self.target.width // 16)
        if lost is None:
            return np.zeros((rows, columns), bool)
        left, top, width, height = sequence.crop
        if self._untouched and not (left or top):
            return lost[:rows, :columns].copy()
        for axis, (count, start, size, span) in enumerate(
            [(rows, top, height, self._rows), (columns, left, width, self._columns)]
        ):
            covered = np.clip(16 * np.arange(count + 1) - span.start, 0, span.size)
            edges = covered * size // span.size + start
            first, last = edges[:-1] // 16, np.maximum(edges[1:] - 1, edges[:-1]) // 16
            end = np.where(np.diff(covered), last + 1, first)  # a bar covers nothing
            damaged_before = np.insert(lost.cumsum(axis), 0, 0, axis)
            lost = damaged_before.take(end, axis) > damaged_before.take(first, axis)
        return lost

    def _scaled(self, planes: Planes) -> Planes:
        source, target = self.source, self.target
        matrices = _MATRICES.get(source.matrix_coefficients), _MATRICES.get(target.matrix_coefficients)
        scaled = self._reformatter.reformat(
            av_frame(planes, source.pixel_format),
            self._columns.size,
            self._rows.size // self._fields,
            target.pixel_format,
            *(matrices if all(matrices) else (None, None)),
            interpolation="BICUBIC",
            src_color_range=ColorRange.JPEG if source.full_range else ColorRange.MPEG,
            dst_color_range=ColorRange.JPEG if target.full_range else ColorRange.MPEG,
            threads=1,
        )
        return plane_views(scaled)


def _layout(video: VideoFormat) -> tuple[int, int, str]:
    return video.width, video.height, video.pixel_format


def _placement(source: VideoFormat, target: VideoFormat) -> tuple[Span, Span]:
    """The rows and the columns."""
    rows, columns = Span(0, target.height), Span(0, target.width)
    if _layout(source)[:2] == _layout(target)[:2] and not (source.sample_aspect and target.sample_aspect):
        return rows, columns
    shapes = [Fraction(video.width, video.height) * (video.sample_aspect or 1) for video in (source, target)]
    wider = shapes[0] / shapes[1]
    if abs(wider - 1) < _SAME_SHAPE:
        return rows, columns
    if wider < 1:
        return rows, _centred(target.width, wider, 2)
    return _centred(target.height, 1 / wider, 2 if source.field_order is FieldOrder.PROGRESSIVE else 4), columns


def _centred(room: int, share: Fraction, step: int) -> Span:
    """In whole steps, so that chroma and fields line up."""
    size = min(room, step * max(1, round(room * share / step)))
    return Span((room - size) // (2 * step) * step, size)


def _black(video: VideoFormat) -> Planes:
    frame = av.VideoFrame(*_layout(video))
    planes, shift = plane_views(frame), frame.format.components[0].bits - 8
    for plane, level in zip(planes, (0 if video.full_range else 16, 128, 128), strict=False):
        plane[:] = level << shift
    return planes
