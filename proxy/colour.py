"""From a frame's Y'CbCr to R'G'B', by the matrix and range that its stream declares."""

import av
import numpy as np
from av.video.reformatter import ColorRange

from proxy.frame import VideoFormat
from proxy.repair.conform import av_frame, matrix_of


def packed(planes: tuple[np.ndarray, ...], video: VideoFormat, pixel_format: str) -> np.ndarray:
    """A new array. A stream that names no matrix gets that of its size, as in a player."""
    if len(planes) == 1:  # libswscale takes gray for full range, whatever it is told
        neutral = np.full_like(planes[0], 1 << av.VideoFormat(video.pixel_format).components[0].bits - 1)
        planes = (*planes, neutral, neutral)
    matrix = matrix_of(video)
    converted = av_frame(planes, video.pixel_format.replace("gray", "yuv444p")).reformat(
        format=pixel_format,
        src_colorspace=matrix,
        dst_colorspace=matrix,
        src_color_range=ColorRange.JPEG if video.full_range else ColorRange.MPEG,
        dst_color_range=ColorRange.JPEG,
        threads=1,
    )
    return np.ascontiguousarray(converted.to_ndarray())
