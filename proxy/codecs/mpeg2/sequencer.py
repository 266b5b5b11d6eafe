"""Turns headers into pictures: pairs fields, gives each picture its references, and invents those that were lost."""

from dataclasses import dataclass

from proxy.codecs.clock import PictureClock
from proxy.codecs.mpeg2.headers import (
    BOTTOM_FIELD,
    FRAME,
    STRUCTURES,
    TOP_FIELD,
    B,
    Coding,
    I,
    Matrices,
    P,
    SequenceHeader,
)
from proxy.codecs.mpeg2.numbering import Label, Numbering, Place
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.frame import FieldOrder

_WIDE_F_CODE = (7, 7)  # the most that MPEG-1 too allows
_MAX_DISTANCE = 1024


def other_field(structure: int) -> int:
    return TOP_FIELD + BOTTOM_FIELD - structure


@dataclass
class _FirstField:
    picture: Mpeg2Picture
    place: Place


class Sequencer:
    """For pictures that share one `SequenceHeader.shape`."""

    def __init__(self, header: SequenceHeader, epoch: int, clock: PictureClock) -> None:
        self.header = header
        self.matrices = Matrices()
        self.epoch = epoch
        self.numbering = Numbering(clock)
        self.closed_gop = False
        self.first_parity: int | None = None  # the picture_structure that frames have been starting with
        self._anchors: tuple[int, ...] = ()  # the `serial` of the last two
        self._waiting: _FirstField | None = None

    @property
    def waiting_place(self) -> Place | None:
        """That of a frame whose second field is still to come."""
        return self._waiting.place if self._waiting else None

    @property
    def waiting_structure(self) -> int:
        """That of its first field."""
        return self._waiting.picture.coding.picture_structure if self._waiting else FRAME

    def continues_frame(self, coding: Coding, label: Label, after_gap: bool) -> bool:
        """Whether this is the second field of the frame under way."""
        if self._waiting is None or not self._pairs(coding):
            return False
        place = self._waiting.place
        same_time = place.guessed or label.temporal_reference == (place.number - place.base) % 1024
        return not label.starts_group and (same_time or not after_gap)

    def lacks_first_field(self, coding: Coding, after_gap: bool) -> bool:
        """For a picture that does not continue a frame."""
        return after_gap and coding.is_field and self.first_parity == other_field(coding.picture_structure)

    def place_of(self, coding: Coding, label: Label, after_gap: bool) -> Place:
        """For a picture that does not continue a frame. A second field's timestamp lies between two frames."""
        return self.numbering.place_of(
            label._replace(timestamp=None) if self.lacks_first_field(coding, after_gap) else label
        )

    def begin(self, coding: Coding, label: Label, after_gap: bool) -> list[Mpeg2Picture]:
        """The picture, after those invented for it. It is left out if it cannot be decoded."""
        if self._waiting is not None and self.continues_frame(coding, label, after_gap):
            if not after_gap:
                self.first_parity = self._waiting.picture.coding.picture_structure
            return [self._second_field(coding)]
        return self.begin_at(coding, self.place_of(coding, label, after_gap), label.timestamp, after_gap)

    def begin_at(self, coding: Coding, place: Place, timestamp: int | None, after_gap: bool) -> list[Mpeg2Picture]:
        if place == self.waiting_place and self._pairs(coding):
            return [self._second_field(coding)]
        pictures = self.finish()
        for lost in self.numbering.lost_anchors(place, after_gap):
            pictures.append(self._start_frame(_stand_in_coding(coding, P, FRAME), lost, None, invented=True))
        if not (place.is_anchor or self._can_decode_b()):
            return pictures
        if not self.lacks_first_field(coding, after_gap):
            return [*pictures, self._start_frame(coding, place, timestamp)]
        first = _stand_in_coding(coding, P if place.is_anchor else B, other_field(coding.picture_structure))
        return [*pictures, self._start_frame(first, place, None, invented=True), self._second_field(coding)]

    def finish(self) -> list[Mpeg2Picture]:
        """The partner of a lone field."""
        if self._waiting is None:
            return []
        first = self._waiting.picture.coding
        coding = _stand_in_coding(first, max(first.picture_coding_type, P), other_field(first.picture_structure))
        return [self._second_field(coding, invented=True)]

    def _pairs(self, coding: Coding) -> bool:
        if self._waiting is None:
            return False
        first = self._waiting.picture.coding
        same_class = (coding.picture_coding_type == B) == (first.picture_coding_type == B)
        return same_class and coding.picture_structure == other_field(first.picture_structure)

    def _start_frame(self, coding: Coding, place: Place, timestamp: int | None, invented: bool = False) -> Mpeg2Picture:
        self.numbering.enter(place)
        if not (coding.is_field or coding.progressive_frame or invented):
            self.first_parity = TOP_FIELD if coding.top_field_first else BOTTOM_FIELD
        picture = self._picture(coding, place, None, invented)
        picture.timestamp = timestamp
        if picture.is_reference:
            self._anchors = (*self._anchors[-1:], picture.serial)
        self._waiting = _FirstField(picture, place) if coding.is_field else None
        return picture

    def _second_field(self, coding: Coding, invented: bool = False) -> Mpeg2Picture:
        assert self._waiting is not None
        first, self._waiting = self._waiting, None
        return self._picture(coding, first.place, first.picture, invented)

    def _picture(self, coding: Coding, place: Place, first: Mpeg2Picture | None, invented: bool) -> Mpeg2Picture:
        kind, poc = coding.picture_coding_type, 2 * place.number + (first is not None)
        forward, backward = self._reference_fields(coding, place, first)
        return Mpeg2Picture(
            sequence=self.header.low_delay_sequence if self.numbering.is_in_order else self.header.sequence,
            epoch=self.epoch,
            poc=poc,
            intra=kind == I,
            is_reference=kind != B,
            references=tuple(dict.fromkeys(self._used(kind, place, first, forward, backward))),
            retained=frozenset(self._anchors),
            invented=invented,
            structure=STRUCTURES[coding.picture_structure],
            second_field=first is not None,
            field_order=first.field_order if first else self._field_order(coding),
            recovery_frames=0 if kind == I and first is None else None,
            header=self.header,
            matrices=self.matrices,
            coding=coding,
            distances=(_distances(poc, forward), _distances(poc, backward)),
        )

    def _field_order(self, coding: Coding) -> FieldOrder:
        """From a frame picture or a first field."""
        if self.header.progressive_sequence or (coding.progressive_frame and not coding.is_field):
            return FieldOrder.PROGRESSIVE
        return FieldOrder.TOP_FIRST if _starts_on_top(coding) else FieldOrder.BOTTOM_FIRST

    def _reference_fields(self, coding: Coding, place: Place, first: Mpeg2Picture | None) -> list[list[int]]:
        """The orders of the top and bottom field, forward and backward. To a frame picture both are the frame's."""
        past, future = self.numbering.past, self.numbering.future
        anchors = place.number - 1 if past is None else past, place.number + 1 if future is None else future
        top_first = _starts_on_top(first.coding if first else coding)
        lags = (not top_first, top_first) if coding.is_field else (0, 0)
        fields = [[2 * anchor + lag for lag in lags] for anchor in anchors]
        if first is not None and coding.picture_coding_type == P:
            fields[0][not top_first] = first.poc
        return fields

    def _used(
        self, kind: int, place: Place, first: Mpeg2Picture | None, forward: list[int], backward: list[int]
    ) -> list[int]:
        if kind == B:
            leads_closed_group = self.closed_gop and self.numbering.past in (None, place.base - 1)
            return backward if leads_closed_group else forward + backward
        if kind == P:  # Encoders let the P field of a key frame predict from the I field alone.
            return [first.poc] if first and first.intra else forward
        return []

    def _can_decode_b(self) -> bool:
        return self.numbering.future is not None and (self.numbering.past is not None or self.closed_gop)


def _starts_on_top(coding: Coding) -> bool:
    """From a frame picture or a first field."""
    return coding.picture_structure == TOP_FIELD if coding.is_field else bool(coding.top_field_first)


def _distances(poc: int, fields: list[int]) -> tuple[int, int]:
    top, bottom = (min(max(poc - field, -_MAX_DISTANCE), _MAX_DISTANCE) or 1 for field in fields)
    return top, bottom


def _stand_in_coding(like: Coding, picture_coding_type: int, picture_structure: int) -> Coding:
    is_frame = picture_structure == FRAME
    return Coding(
        picture_coding_type,
        _WIDE_F_CODE,
        _WIDE_F_CODE,
        picture_structure=picture_structure,
        top_field_first=is_frame and _starts_on_top(like),
        frame_pred_frame_dct=is_frame,
        progressive_frame=like.progressive_frame,
    )
