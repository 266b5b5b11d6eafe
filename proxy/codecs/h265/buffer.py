"""The decoded picture buffer as the headers describe it, and the pictures invented to keep it whole.

Each picture lists all that the buffer must hold, so a lost reference shows in the next picture to arrive. Only the
listed ones are invented: however long an outage, that is 16 at most.
"""

from proxy.codecs.clock import PictureClock
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.parameters import Parameters
from proxy.codecs.h265.headers.rps import MAX_DELTA_POC, MAX_REFERENCES
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.slice_header import SliceHeader
from proxy.codecs.h265.order import Arrival, OrderCounter, has_uncounted_pictures
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reference_set import Reference, ReferenceSet
from proxy.codecs.h265.slices import Slices
from proxy.codecs.h265.stand_in.header import invented_header

MAX_ORDER_AFTER_LOST_IDR = 4  # a first missing reference this early is taken to follow a lost IDR picture


class PictureBuffer:
    def __init__(self, clock: PictureClock) -> None:
        self.has_seen_loss = False
        self.can_lead = (
            False  # decoding has started properly, so a CRA picture's leading pictures have their references
        )
        self._epoch = 0
        self._clock = clock
        self._counter: OrderCounter | None = None
        self._held: dict[int, H265Picture | None] = {}  # by POC; None for one that could not be invented
        self._long_term: set[int] = set()
        self._skips_rasl_before: int | None = None

    def end_sequence(self) -> None:
        self._counter = None

    def held(self, poc: int) -> Slices | None:
        return picture.slices if (picture := self._held.get(poc)) else None

    def admit(self, segment: Segment, arrival: Arrival) -> list[H265Picture]:
        """The picture that begins with this segment, after those that it shows to be lost. Empty if undecodable."""
        kind, parameters = segment.nal_header.nal_unit_type, segment.parameters
        references = self._continue_sequence(segment, arrival)
        if references is not None and self._is_skipped(kind, references.poc):
            return []
        if references is not None:
            pictures = self._invent_missing(parameters, references)
        else:
            references, pictures = self._begin_sequence(segment)
        self.can_lead |= kind in nal.IRAP
        return [*pictures, self._store(segment.nal_header, parameters, segment.header, references)]

    def _is_skipped(self, kind: int, poc: int) -> bool:
        return kind in nal.RASL and self._skips_rasl_before is not None and poc < self._skips_rasl_before

    def _continue_sequence(self, segment: Segment, arrival: Arrival) -> ReferenceSet | None:
        """The picture's references, unless it belongs to a new sequence."""
        counter, kind, header = self._counter, segment.nal_header.nal_unit_type, segment.header
        if counter is None or counter.sps is not segment.parameters.sps:
            return None
        if kind in nal.IRAP and not (kind == nal.CRA and self.can_lead):
            return None
        poc = counter.derive(header.slice_pic_order_cnt_lsb)
        if has_uncounted_pictures(self._clock, poc, arrival):
            return None
        references = ReferenceSet.resolve(header, poc, counter.max_lsb, self._held)
        if self._is_skipped(kind, poc) or not counter.excludes(references, self._missing(references)):
            return references
        return None

    def _begin_sequence(self, segment: Segment) -> tuple[ReferenceSet, list[H265Picture]]:
        header, parameters = segment.header, segment.parameters
        poc, is_irap = header.slice_pic_order_cnt_lsb, segment.nal_header.nal_unit_type in nal.IRAP
        counter = OrderCounter(parameters.sps, poc)
        references = ReferenceSet(poc, ()) if is_irap else ReferenceSet.resolve(header, poc, counter.max_lsb, ())
        self._epoch += 1
        self._counter, self._held, self._long_term = counter, {}, set()
        self._skips_rasl_before = poc if is_irap else None
        return references, self._invent_missing(parameters, references)

    def _missing(self, references: ReferenceSet) -> list[int]:
        return [entry.poc for entry in references.entries if entry.poc not in self._held]

    def _invent_missing(self, parameters: Parameters, wanted: ReferenceSet) -> list[H265Picture]:
        counter, missing = self._counter, sorted(set(self._missing(wanted)))
        if not missing or counter is None:
            return []
        if not counter.recent and wanted.poc and 0 < missing[0] <= MAX_ORDER_AFTER_LOST_IDR:
            missing.insert(0, 0)
        # A sender that strips a temporal layer may leave its pictures listed, though never as used.
        lost = {entry.poc for entry in wanted.entries if entry.used}
        pictures = []
        for poc in missing:
            if poc in counter.recent or not counter.is_near(poc, counter.prev_tid0):
                continue
            picture = self._invent(parameters, poc, wanted, counter)
            picture.shown = self.can_lead and (self.has_seen_loss or poc in lost)
            pictures.append(picture)
        return pictures

    def _invent(self, parameters: Parameters, poc: int, wanted: ReferenceSet, counter: OrderCounter) -> H265Picture:
        """It may use whatever is held, as the lost picture most likely did, and drops nothing that is `wanted`."""
        kind = nal.TRAIL_R if poc > counter.prev_tid0 and counter.is_near(poc, wanted.poc) else nal.TRAIL_N
        if not counter.recent:
            kind = nal.BLA_W_LP  # an IDR picture, in effect, but with any count
        kept = {entry.poc for entry in wanted.entries}
        held = [other for other, picture in self._held.items() if picture is not None]
        held = [other for other in held if other in self._long_term or abs(other - poc) < MAX_DELTA_POC]
        held.sort(key=lambda other: (other not in kept, abs(other - poc)))
        entries = tuple(Reference(other, True, other in self._long_term) for other in held[:MAX_REFERENCES])
        header = invented_header(parameters, kind, ReferenceSet(poc, entries))
        references = ReferenceSet.resolve(header, poc, counter.max_lsb, self._held)
        return self._store(NalHeader(kind), parameters, header, references, invented=True)

    def _store(
        self,
        nal_header: NalHeader,
        parameters: Parameters,
        header: SliceHeader,
        references: ReferenceSet,
        invented: bool = False,
    ) -> H265Picture:
        assert self._counter is not None
        slices, kind = Slices(parameters, references), nal_header.nal_unit_type
        self._counter.note(nal_header, references.poc)
        self._held = {entry.poc: self._held.get(entry.poc) for entry in references.entries}
        self._long_term = {entry.poc for entry in references.entries if entry.long_term}
        in_top_layer = nal_header.temporal_id >= parameters.sps.max_sub_layers - 1
        picture = H265Picture(
            sequence=parameters.sequence,
            epoch=self._epoch,
            poc=references.poc,
            intra=False,
            is_reference=invented or not (kind in nal.SUB_LAYER_NON_REFERENCE and in_top_layer),
            references=tuple([entry.poc for entry in references.entries if entry.used]),
            retained=frozenset([other.serial for other in self._held.values() if other]),
            invented=invented,
            shown=header.pic_output_flag,
            nal_header=nal_header,
            header=header,
            slices=slices,
        )
        self._held[references.poc] = picture
        return picture
