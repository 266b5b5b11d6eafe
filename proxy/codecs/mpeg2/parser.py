"""Sorts MPEG-2 headers and slices into pictures."""

from dataclasses import dataclass

from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.mpeg2.headers.store import HeaderStore
from proxy.codecs.mpeg2.headers.syntax import (
    EXTENSION,
    LAST_SLICE,
    PICTURE,
    QUANT_MATRIX_EXTENSION,
    SEQUENCE_HEADER,
    Coding,
    I,
    PictureHeader,
    SequenceHeader,
)
from proxy.codecs.mpeg2.inference.header_search import RecentCodings
from proxy.codecs.mpeg2.inference.headerless import Headerless, adopt, split_off
from proxy.codecs.mpeg2.inference.invent import begin_frame, invent_second_field
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.reader.slices import Slice, SliceReader
from proxy.codecs.mpeg2.references.anchors import AnchorBuffer
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.units import NO_GAP, Unit

MAX_PICTURE_BYTES = 32 << 20  # five times the largest buffer of any profile and level
_TS_PAYLOAD_BYTES = 184


@dataclass
class _SliceRun:
    """The latest slices that seem to be of one picture."""

    owner: Mpeg2Picture | Headerless | None = None  # None if the picture cannot be decoded
    has_loss: bool = False  # since the last picture header
    last: Slice | None = None
    size_bytes: int = 0
    longest_gap: int = 0  # in packets

    def add(self, new: Slice) -> None:
        self.size_bytes += len(new.data)
        if self.size_bytes > MAX_PICTURE_BYTES:
            raise LimitError(f"a picture is past the limit of {MAX_PICTURE_BYTES >> 20} MiB")
        self.last, self.longest_gap = new, max(self.longest_gap, new.gap.least)
        if isinstance(self.owner, Headerless) or (self.owner and not self.owner.closed):
            self.owner.slices.append(new)

    def may_be_two_pictures(self, further_gap: int) -> bool:
        """Whether a gap was large enough to hold a picture's worth of data. Only the next header can tell then."""
        return 2 * max(self.longest_gap, further_gap) * _TS_PAYLOAD_BYTES > self.size_bytes


class Mpeg2Parser(Parser):
    def __init__(self) -> None:
        super().__init__()
        self._headers = HeaderStore()
        self._anchors: AnchorBuffer | None = None
        self._recent = RecentCodings()
        self._run = _SliceRun()
        self._timestamp: int | None = None  # the last that a run began with

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        if not PICTURE < unit.data[0] <= LAST_SLICE:
            self._headers.take(unit, self._gap)
            self._note_matrices(unit)
            return []
        sequence = self._headers.sequence
        if sequence is None:
            return []
        new = Slice(unit.data, unit.cut, self._gap)
        if new.row(sequence) >= sequence.height_in_mbs:
            raise BitstreamError(f"a slice starts below the picture's {sequence.height_in_mbs} rows")
        if self._gap:
            self._note_loss()
        if self._continues(new, unit, sequence):
            pictures = [self._run.owner] if isinstance(self._run.owner, Mpeg2Picture) else []
        else:
            new = Slice(unit.data, unit.cut, unit.gap)
            pictures = self._begin_run(new, unit.timestamp, sequence)
        self._run.add(new)
        self._gap = NO_GAP
        return list(pictures)

    def ends_picture(self, unit: Unit) -> bool:
        sequence, header, run = self._headers.sequence, self._headers.picture, self._run
        if sequence is None or not unit.data or not PICTURE < unit.data[0] <= LAST_SLICE:
            return False
        new, coding = Slice(unit.data, unit.cut, self._gap + unit.gap), header.coding if header else None
        if coding is None and isinstance(run.owner, Mpeg2Picture) and run.last:
            accepted = run.last.data is unit.data
            belongs = accepted or self._continues(new, unit, sequence)
            if belongs and not run.may_be_two_pictures(0 if accepted else new.gap.least):
                coding = run.owner.coding
        if coding is None:
            return False
        rows = sequence.height_in_mbs >> coding.is_field
        if sequence.mpeg2 and new.row(sequence) != rows - 1:
            return False
        return bool(SliceReader(sequence, [new]).check(coding)["end_mb"][0] == rows * sequence.width_in_mbs)

    def _finish(self) -> list[CodedPicture]:
        return [*self._end_run(None), *invent_second_field(self._anchors)]

    @classmethod
    def warm_up(cls) -> None:
        SliceReader(SequenceHeader(32, 32, 1, None), []).check(Coding(I))

    def _note_matrices(self, unit: Unit) -> None:
        """They are the only part of the headers that outlasts a picture, as a parameter set does."""
        if unit.data[0] == SEQUENCE_HEADER:
            self._ledger.note_sequence_set(unit)
            self._ledger.note_picture_set(0, b"", unit.cut)
        elif unit.data[0] == EXTENSION and int.from_bytes(unit.data[1:2]) >> 4 == QUANT_MATRIX_EXTENSION:
            self._ledger.note_picture_set(0, unit.data, unit.cut)

    def _note_loss(self) -> None:
        self._run.has_loss = True
        if self._anchors:
            self._anchors.gop.note_loss()

    def _continues(self, new: Slice, unit: Unit, sequence: SequenceHeader) -> bool:
        """Whether a slice is of the same picture as the last, as far as can be told now."""
        if self._headers.since_slice or self._run.last is None:
            return False
        restamped = new.gap and unit.timestamp not in (None, self._timestamp)
        return not restamped and new.follows(self._run.last, sequence)

    def _begin_run(self, first: Slice, timestamp: int | None, sequence: SequenceHeader) -> list[Mpeg2Picture]:
        header, anchors, after_gap = self._headers.begin_slices(), self._anchors, self._run.has_loss
        previous = self._run.owner
        if header is None and not self._gap and isinstance(previous, Mpeg2Picture) and not previous.closed:
            previous.doubted = True  # The loss may have begun in its last slice, which can read well all the same.
        if header and header.timestamp == self._timestamp:
            header = header._replace(timestamp=None)
        if anchors and anchors.header.shape == sequence.shape:
            pictures = self.clock.place(self._end_run(header))
            anchors.activate(sequence, self._headers)
        else:
            pictures = self.clock.place(self._end_run(None)) + invent_second_field(anchors)
            anchors = AnchorBuffer(sequence, self._headers, anchors.epoch + 1 if anchors else 0, self.clock)
            self._anchors, self._recent = anchors, RecentCodings()
        if header is None:
            self._run.owner = Headerless(None if timestamp == self._timestamp else timestamp, [])
        else:
            pictures += self._begin_picture(anchors, header, first, after_gap)
        if header is None or first.gap:
            self._note_loss()
        self._timestamp = self._timestamp if timestamp is None else timestamp
        return pictures

    def _begin_picture(
        self, anchors: AnchorBuffer, header: PictureHeader, first: Slice, after_gap: bool
    ) -> list[Mpeg2Picture]:
        self._recent.observe(header.coding)
        if (first_field := anchors.waiting) and anchors.continues_frame(header, after_gap):
            pictures = [anchors.second_field(header.coding, after_gap)]
            pictures[0].doubted = not first_field.is_at(header)  # two fields may have been lost unseen
        else:
            position = anchors.position_of(header, after_gap)
            pictures = begin_frame(anchors, header.coding, position, header.timestamp, after_gap)
        if pictures and not pictures[-1].invented:
            self._run.owner = pictures[-1]
            self._ledger.enter(pictures[-1])
            pictures[-1].doubted |= self._headers.gap_since_picture or first.gap.least > 0
            pictures[-1].starts_late = bool(first.row(anchors.header) or first.column(anchors.header))
        return pictures

    def _end_run(self, successor: PictureHeader | None) -> list[Mpeg2Picture]:
        """Return the pictures without a header that turn out to have been among its slices."""
        run, self._run, anchors = self._run, _SliceRun(), self._anchors
        found = run.owner if self.reads_slices else None
        if anchors and isinstance(found, Mpeg2Picture) and successor and run.has_loss:
            found = split_off(found, anchors, successor)
        if anchors and isinstance(found, Headerless) and found.slices:
            return adopt(found, anchors, self._recent, successor)
        return []
