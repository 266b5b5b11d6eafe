"""libavcodec's MPEG-2 decoder, in coding order."""

import av
import numpy as np

from proxy.codecs.bits import START_CODE
from proxy.codecs.decoder import open_decoder, padded_packet, plane_views
from proxy.codecs.mpeg2.headers import Matrices, SequenceHeader, write_matrices, write_picture, write_sequence
from proxy.codecs.mpeg2.picture import Mpeg2Picture


class Decoder:
    """It sees only headers written from what was parsed, so a damaged or missing one cannot change its mode."""

    def __init__(self, native_concealment: bool) -> None:
        self.failed = False
        self._native_concealment = native_concealment
        self._context: av.VideoCodecContext | None = None
        self._header: SequenceHeader | None = None
        self._matrices: Matrices | None = None

    def decode(self, picture: Mpeg2Picture) -> tuple[np.ndarray, ...] | None:
        header, old = picture.header, self._header
        data = b""
        if self._context is None or old is None or old.shape != header.shape:
            self._context, old = open_decoder("mpeg2video", self._native_concealment, "+low_delay"), None
        if old is None or (old.progressive_sequence != header.progressive_sequence and not picture.second_field):
            data, self._header, self._matrices = write_sequence(header), header, None
        data += write_picture(picture.coding, header.mpeg2)
        if picture.matrices != self._matrices:
            data, self._matrices = data + write_matrices(picture.matrices), picture.matrices
        slices = [each.data for each in picture.slices] if picture.completed is None else picture.completed
        try:
            frames = self._context.decode(padded_packet(START_CODE.join([data, *slices])))
        except av.FFmpegError:
            self.failed, self._matrices = True, None
            return None
        self.failed = picture.completed is None and (picture.lacks_rows() or any(f.is_corrupt for f in frames))
        size = (picture.sequence.coded_width, picture.sequence.coded_height)
        return plane_views(frames[-1]) if frames and (frames[-1].width, frames[-1].height) == size else None
