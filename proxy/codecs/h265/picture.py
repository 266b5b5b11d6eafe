"""One coded picture."""

from dataclasses import dataclass

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.base import CodedPicture
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import SliceHeader
from proxy.codecs.h265.slices import Slices
from proxy.codecs.h265.stand_in.fill import whole_segments
from proxy.codecs.h265.stand_in.header import sibling_header


@dataclass(eq=False, kw_only=True)
class H265Picture(CodedPicture):
    nal_header: NalHeader
    header: SliceHeader  # of its first slice to arrive; for an invented picture, of its stand-ins
    slices: Slices
    _completed: list[Segment] | None = None

    def read(self) -> Syntax:
        return self.slices.read().syntax

    def complete(self, samples: tuple[np.ndarray, ...] | None = None) -> None:
        header = self.header
        if not self.invented:
            header = sibling_header(self.slices.parameters, self.nal_header.nal_unit_type, header, self.slices.intra)
        self._completed = whole_segments(self.slices, self.nal_header, header)

    def units(self) -> list[bytes]:
        """Its slices, as the decoder is to have them."""
        units = [segment.to_unit() for segment in self._completed or self.slices.segments]
        if self.nal_header.nal_unit_type in nal.RASL:
            # libavcodec would drop it after an IDR picture, not knowing that a CRA picture was lost between them.
            decodable = self.nal_header._replace(nal_unit_type=self.nal_header.nal_unit_type - nal.RASL_N + nal.RADL_N)
            units = [decodable.to_bytes() + unit[nal.HEADER_BYTES :] for unit in units]
        return units
