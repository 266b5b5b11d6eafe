"""Cuts decoded planes to what is shown, and fits them to the output's one size and format."""

import av
import numpy as np

from proxy.codecs.libavcodec import plane_views
from proxy.codecs.sequence import Sequence
from proxy.frame import VideoFormat


def crop(planes: tuple[np.ndarray, ...], sequence: Sequence) -> tuple[np.ndarray, ...]:
    left, top, width, height = sequence.crop
    full_height, full_width = planes[0].shape
    views = []
    for plane in planes:
        across, down = round(full_width / plane.shape[1]), round(full_height / plane.shape[0])
        views.append(plane[top // down :, left // across :][: -(-height // down), : -(-width // across)])
    return tuple(views)


def fit(planes: tuple[np.ndarray, ...], pixel_format: str, target: VideoFormat) -> tuple[np.ndarray, ...]:
    height, width = planes[0].shape
    if (width, height, pixel_format) == (target.width, target.height, target.pixel_format):
        return planes
    frame = av.VideoFrame(width, height, pixel_format)
    for view, plane in zip(plane_views(frame), planes, strict=True):
        view[:] = plane
    return plane_views(frame.reformat(target.width, target.height, target.pixel_format, interpolation="BICUBIC"))


def fit_mask(lost: np.ndarray | None, sequence: Sequence, target: VideoFormat) -> np.ndarray:
    """A damage map on the output's macroblock grid. A macroblock that touches damage counts as damaged."""
    rows, columns = -(-target.height // 16), -(-target.width // 16)
    if lost is None:
        return np.zeros((rows, columns), bool)
    left, top, width, height = sequence.crop
    for axis, (count, start, size, shown) in enumerate(
        [(rows, top, height, target.height), (columns, left, width, target.width)]
    ):
        edges = np.minimum(16 * np.arange(count + 1), shown) * size // shown + start
        first, last = edges[:-1] // 16, np.maximum(edges[1:] - 1, edges[:-1]) // 16
        damaged_before = np.insert(lost.cumsum(axis), 0, 0, axis)
        lost = damaged_before.take(last + 1, axis) > damaged_before.take(first, axis)
    return lost
