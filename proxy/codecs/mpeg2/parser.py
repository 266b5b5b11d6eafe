"""Sorts MPEG-2 headers and slices into pictures."""

from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.mpeg2.announced import Announced
from proxy.codecs.mpeg2.headers import LAST_SLICE, PICTURE, Coding, I, SequenceHeader
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.reader import Slice, SliceReader
from proxy.codecs.mpeg2.rebuild import Habits
from proxy.codecs.mpeg2.sequencer import Sequencer
from proxy.codecs.mpeg2.strays import Successor, adopt, split_off
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.units import NO_GAP, Unit

MAX_PICTURE_BYTES = 32 << 20  # five times the largest buffer of any profile and level
_TS_PAYLOAD_BYTES = 184


class Mpeg2Parser(Parser):
    def __init__(self) -> None:
        super().__init__()
        self._announced = Announced()
        self._sequencer: Sequencer | None = None
        self._habits = Habits()
        self._picture: Mpeg2Picture | None = None  # what the latest slices are part of, unless they are strays
        self._strays = False
        self._slices: list[Slice] = []  # the latest run of slices, whoever's they are
        self._size_bytes = 0  # of that run
        self._timestamp: int | None = None  # of its first slice, if no earlier picture bore it
        self._last_timestamp: int | None = None
        self._gap_in_picture = False  # since the last picture header

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        if not PICTURE < unit.data[0] <= LAST_SLICE:
            self._announced.take(unit, self._gap)
            return []
        sequence = self._announced.sequence
        if sequence is None:
            return []
        new = Slice(unit.data, unit.cut, self._gap)
        if new.row(sequence) >= sequence.height_in_mbs:
            raise BitstreamError(f"a slice starts below the picture's {sequence.height_in_mbs} rows")
        if self._gap and self._sequencer is not None:
            self._sequencer.numbering.doubt = self._gap_in_picture = True
        pictures: list[Mpeg2Picture] = []
        if self._continues(new, unit, sequence):
            pictures = [self._picture] if self._picture else []
        else:
            pictures = self._begin(new, unit, sequence)
            new = new._replace(gap=unit.gap)
        self._size_bytes += len(unit.data)
        if self._size_bytes > MAX_PICTURE_BYTES:
            raise LimitError(f"a picture is past the limit of {MAX_PICTURE_BYTES >> 20} MiB")
        self._slices.append(new)
        self._gap = NO_GAP
        return list(pictures)

    def ends_picture(self, unit: Unit) -> bool:
        sequence, coding = self._announced.sequence, self._announced.coding
        if sequence is None or not unit.data or not PICTURE < unit.data[0] <= LAST_SLICE:
            return False
        new = Slice(unit.data, unit.cut, self._gap + unit.gap)
        if coding is None and self._picture is not None and self._slices:
            accepted = self._slices[-1].data is unit.data
            if (accepted or self._continues(new, unit, sequence)) and not self._may_be_two_pictures(new, accepted):
                coding = self._picture.coding
        if coding is None:
            return False
        rows = sequence.height_in_mbs >> coding.is_field
        if sequence.mpeg2 and new.row(sequence) != rows - 1:
            return False
        return bool(SliceReader(sequence, [new]).check(coding)["end_mb"][0] == rows * sequence.width_in_mbs)

    def _finish(self) -> list[CodedPicture]:
        pictures = self._close(None)
        return [*pictures, *(self._sequencer.finish() if self._sequencer else ())]

    @classmethod
    def warm_up(cls) -> None:
        SliceReader(SequenceHeader(32, 32, 1, None), []).check(Coding(I))

    def _continues(self, new: Slice, unit: Unit, sequence: SequenceHeader) -> bool:
        """Whether a slice is of the same picture as the last, as far as can be told now."""
        if self._announced.any_header or not self._slices:
            return False
        restamped = new.gap and unit.timestamp not in (None, self._last_timestamp)
        return not restamped and new.follows(self._slices[-1], sequence)

    def _may_be_two_pictures(self, new: Slice, accepted: bool) -> bool:
        """Whether a gap was large enough to hold a picture's worth of data. Only the next header can tell then."""
        packets = max(each.gap.least for each in (self._slices if accepted else [*self._slices, new]))
        return 2 * packets * _TS_PAYLOAD_BYTES > self._size_bytes

    def _begin(self, first: Slice, unit: Unit, sequence: SequenceHeader) -> list[Mpeg2Picture]:
        announced, coding, successor = self._announced, self._announced.coding, None
        if coding is not None:
            label = announced.label(coding)
            if label.timestamp == self._last_timestamp:
                label = label._replace(timestamp=None)
            successor = Successor(coding, label, announced.adjacent)
        same_shape = self._sequencer is not None and self._sequencer.header.shape == sequence.shape
        pictures = self.clock.place(self._close(successor if same_shape else None))
        if self._sequencer is None or not same_shape:
            pictures += self._sequencer.finish() if self._sequencer else []
            self._sequencer = Sequencer(sequence, self._sequencer.epoch + 1 if self._sequencer else 0, self.clock)
            self._habits = Habits()
        sequencer = self._sequencer
        sequencer.header, sequencer.matrices, sequencer.closed_gop = sequence, announced.matrices, announced.closed_gop
        announced.clear()
        self._strays, self._size_bytes = successor is None, 0
        self._timestamp = None if unit.timestamp == self._last_timestamp else unit.timestamp
        self._last_timestamp = self._last_timestamp if unit.timestamp is None else unit.timestamp
        if successor is None:
            sequencer.numbering.doubt = self._gap_in_picture = True
            return pictures
        self._habits.observe(successor.coding)
        begun = sequencer.begin(successor.coding, successor.label, self._gap_in_picture)
        self._gap_in_picture = bool(unit.gap)
        sequencer.numbering.doubt |= self._gap_in_picture
        if begun and not begun[-1].invented:
            self._picture = begun[-1]
            self._picture.slices = self._slices
            self._picture.starts_late = bool(first.row(sequence) or first.column(sequence))
        return pictures + begun

    def _close(self, successor: Successor | None) -> list[Mpeg2Picture]:
        """End the latest run of slices, and return the pictures that turn out to have been among them."""
        picture, strays, timestamp = self._picture, self._slices if self._strays else [], self._timestamp
        self._picture, self._slices, self._strays = None, [], False
        if self._sequencer is None:
            return []
        if picture is not None and successor is not None and self._gap_in_picture:
            strays, timestamp = split_off(picture, self._sequencer, successor), None
        return adopt(strays, timestamp, self._sequencer, self._habits, successor) if strays else []
