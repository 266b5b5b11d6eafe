"""libavcodec's MPEG-2 decoder, in coding order."""

import av

from proxy.codecs.bits import START_CODE
from proxy.codecs.decoder import Decoder, DecodeResult
from proxy.codecs.libavcodec import open_decoder, padded_packet, plane_views
from proxy.codecs.mpeg2.headers.syntax import Matrices, SequenceHeader, write_matrices, write_picture, write_sequence
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.picture import CodedSlice


class Mpeg2Decoder(Decoder[Mpeg2Picture]):
    """It sees only headers written from what was parsed, so a damaged or missing one cannot change its mode."""

    notices_splices = False  # the codes fall back into step, and what follows often fills the row

    def __init__(self, native_concealment: bool = False, threads: int = 1) -> None:
        super().__init__(native_concealment, threads)
        self._context: av.VideoCodecContext | None = None
        self._header: SequenceHeader | None = None
        self._matrices: Matrices | None = None

    def decode(self, picture: Mpeg2Picture, slices: tuple[CodedSlice, ...]) -> DecodeResult:
        header, old = picture.header, self._header
        data = b""
        if self._context is None or old is None or old.shape != header.shape:
            self._context, old = open_decoder("mpeg2video", self._native_concealment, "+low_delay"), None
        if old is None or (old.progressive_sequence != header.progressive_sequence and not picture.second_field):
            data, self._header, self._matrices = write_sequence(header), header, None
        data += write_picture(picture.coding, header.mpeg2)
        if picture.matrices != self._matrices:
            data, self._matrices = data + write_matrices(picture.matrices), picture.matrices
        try:
            frames = self._context.decode(padded_packet(START_CODE.join([data, *(each.data for each in slices)])))
        except av.FFmpegError:
            self._matrices = None
            return DecodeResult(None, True)
        size = (picture.sequence.coded_width, picture.sequence.coded_height)
        planes = plane_views(frames[-1]) if frames and (frames[-1].width, frames[-1].height) == size else None
        failed = picture.lacks_rows(slices) or any(frame.is_corrupt for frame in frames)
        return DecodeResult(planes, failed, planes is not None and self._coverage.has_blanks(frames[-1], planes))
