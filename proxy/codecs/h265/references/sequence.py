"""A coded video sequence: its POC, and its DPB as each picture's RPS leaves it (8.3.2)."""

from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.slice_header import SliceHeader
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.references.poc import PocCounter
from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.picture import Dependency


class CodedVideoSequence:
    def __init__(self, epoch: int, counter: PocCounter, starts_at_irap: bool) -> None:
        self.counter = counter
        self.dpb: dict[int, H265Picture | None] = {}  # by POC; None for one that could not be invented
        self.long_term: set[int] = set()
        self._epoch = epoch
        self._irap_poc = counter.prev_tid0 if starts_at_irap else None

    def skips(self, nal_unit_type: int, poc: int) -> bool:
        """Whether it is a RASL picture that predicts from before the sequence."""
        return nal_unit_type in nal.RASL and self._irap_poc is not None and poc < self._irap_poc

    def missing(self, rps: Rps) -> list[int]:
        return [entry.poc for entry in rps.entries if entry.poc not in self.dpb]

    def store(
        self, nal_header: nal.NalHeader, parameters: ActiveSets, header: SliceHeader, rps: Rps, invented: bool = False
    ) -> H265Picture:
        slices, kind = PictureSegments(parameters, rps), nal_header.nal_unit_type
        self.counter.note(nal_header, rps.poc)
        self.dpb = {entry.poc: self.dpb.get(entry.poc) for entry in rps.entries}
        self.long_term = {entry.poc for entry in rps.entries if entry.long_term}
        in_top_layer = nal_header.temporal_id >= parameters.sps.max_sub_layers - 1
        picture = H265Picture(
            sequence=parameters.sequence,
            epoch=self._epoch,
            poc=rps.poc,
            intra=False,
            is_reference=invented or not (kind in nal.SUB_LAYER_NON_REFERENCE and in_top_layer),
            dependencies=tuple([self._dependency(entry.poc) for entry in rps.entries if entry.used]),
            retained=frozenset([other.serial for other in self.dpb.values() if other]),
            invented=invented,
            shown=header.pic_output_flag,
            nal_header=nal_header,
            header=header,
            slices=slices,
        )
        self.dpb[rps.poc] = picture
        return picture

    def _dependency(self, poc: int) -> Dependency:
        held = self.dpb[poc]
        return Dependency(poc, held.serial) if held else Dependency(poc)
