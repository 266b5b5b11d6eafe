"""One coded picture."""

from dataclasses import dataclass

from conceal.picture import Syntax
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import SliceHeader
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.stand_in.fill import whole_segments
from proxy.codecs.h265.stand_in.header import sibling_header
from proxy.codecs.picture import CodedPicture, CodedSlice, Planes


@dataclass(eq=False, kw_only=True)
class H265Picture(CodedPicture):
    nal_header: NalHeader
    header: SliceHeader  # of its first slice to arrive; for an invented picture, of its stand-ins
    slices: PictureSegments

    @property
    def intra_spreads(self) -> bool:
        return not self.slices.parameters.pps.constrained_intra_pred_flag

    def read(self) -> Syntax:
        return self.slices.read().syntax

    def received(self) -> tuple[CodedSlice, ...]:
        return self._coded(self.slices.segments)

    def complete(self, samples: Planes | None = None) -> tuple[CodedSlice, ...]:
        header = self.header
        if not self.invented:
            header = sibling_header(self.slices.parameters, self.nal_header.nal_unit_type, header, self.slices.intra)
        return self._coded(whole_segments(self.slices, self.nal_header, header))

    def _coded(self, segments: list[Segment]) -> tuple[CodedSlice, ...]:
        units = [segment.to_unit() for segment in segments]
        if self.nal_header.nal_unit_type in nal.RASL:
            # libavcodec would drop it after an IDR picture, not knowing that a CRA picture was lost between them.
            decodable = self.nal_header._replace(nal_unit_type=self.nal_header.nal_unit_type - nal.RASL_N + nal.RADL_N)
            units = [decodable.to_bytes() + unit[nal.HEADER_BYTES :] for unit in units]
        return tuple(CodedSlice(segment.address, unit) for segment, unit in zip(segments, units, strict=True))
