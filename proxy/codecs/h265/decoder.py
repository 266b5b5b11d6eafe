"""libavcodec's H.265 decoder, made to return each picture from the call that decodes it.

It is given parameter sets and slices only. Without SEI messages it adds no film grain, which would put the frame
that it returns in other memory than the reference.
"""

import av

from proxy.codecs.bits import START_CODE, escape
from proxy.codecs.decoder import Decoder, DecodeResult
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.headers.vps import write_vps
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.libavcodec import open_decoder, padded_packet, plane_views
from proxy.codecs.picture import CodedSlice


class H265Decoder(Decoder[H265Picture]):
    notices_cuts = False  # it decodes on past the end of the data

    def __init__(self, native_concealment: bool = False, threads: int = 1) -> None:
        super().__init__(native_concealment, threads)
        self._context = open_decoder("hevc", native_concealment)
        self._parameters: ActiveSets | None = None
        self._epoch: int | None = None

    def decode(self, picture: H265Picture, slices: tuple[CodedSlice, ...]) -> DecodeResult:
        if not slices:
            return DecodeResult(None, True)
        if self._epoch not in (None, picture.epoch) and picture.nal_header.nal_unit_type not in nal.IDR:
            self._context.flush_buffers()  # or it refuses a POC that the last sequence also had
        self._epoch = picture.epoch
        units = [each.data for each in slices]
        data = START_CODE.join([b"", *self._parameter_sets(picture.slices.parameters), *units])
        try:
            frames = self._context.decode(padded_packet(data))
        except av.FFmpegError:
            self._parameters, frames = None, []
        size = picture.sequence.coded_width, picture.sequence.coded_height
        if not frames or (frames[-1].width, frames[-1].height) != size:
            return DecodeResult(None, True)
        planes = plane_views(frames[-1])
        return DecodeResult(planes, False, self._coverage.has_blanks(frames[-1], planes))

    def _parameter_sets(self, parameters: ActiveSets) -> list[bytes]:
        """Those that the decoder has not just used."""
        previous, self._parameters = self._parameters, parameters
        if parameters is previous:
            return []
        sps, sets = parameters.sps, [parameters.pps.rbsp]
        if previous is None or previous.sps is not sps:
            sets[:0] = write_vps(sps.vps_id, sps.max_sub_layers, sps.profile_tier_level), sps.in_coding_order()
        return [escape(rbsp) for rbsp in sets]
