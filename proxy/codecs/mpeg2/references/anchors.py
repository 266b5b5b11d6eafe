"""The two anchor frames that the DPB holds: pairs fields, and gives each picture its references."""

from typing import NamedTuple

from proxy.codecs.clock import PictureClock
from proxy.codecs.mpeg2.headers import syntax
from proxy.codecs.mpeg2.headers.store import HeaderStore
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, TOP_FIELD, B, Coding, I, P, PictureHeader, SequenceHeader
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.references.gop import GopPosition, GopTracker
from proxy.codecs.picture import UNKNOWN, Dependency
from proxy.frame import FieldOrder

_MAX_DISTANCE = 1024


def other_field(structure: int) -> int:
    return TOP_FIELD + BOTTOM_FIELD - structure


class FirstField(NamedTuple):
    picture: Mpeg2Picture
    position: GopPosition

    @property
    def partner_structure(self) -> int:
        return other_field(self.picture.coding.picture_structure)

    def pairs_with(self, coding: Coding) -> bool:
        is_anchor = coding.picture_coding_type != B
        return is_anchor == self.picture.is_reference and coding.picture_structure == self.partner_structure

    def is_at(self, header: PictureHeader) -> bool:
        """Both fields of a frame bear the same temporal_reference."""
        number, base, _, guessed = self.position
        return guessed or header.temporal_reference == (number - base) % 1024


class AnchorBuffer:
    """For pictures that share one `SequenceHeader.shape`. Others read its state, and change it by its methods."""

    def __init__(self, header: SequenceHeader, store: HeaderStore, epoch: int, clock: PictureClock) -> None:
        self.activate(header, store)
        self.epoch = epoch
        self.gop = GopTracker(clock)
        self.first_parity: int | None = None  # the picture_structure that frames have been starting with
        self.waiting: FirstField | None = None  # for its second field
        self._serials: tuple[tuple[int, ...], ...] = ()  # of the anchors: each one's frame picture, or its fields
        self._unproved: tuple[int, int] | None = (
            None  # a P frame's serial, and the B frame's number that must follow it
        )

    def activate(self, header: SequenceHeader, store: HeaderStore) -> None:
        """The headers for the pictures from now on."""
        self.header, self._matrices, self._closed_gop = header, store.matrices, store.closed_gop

    @property
    def can_decode_b(self) -> bool:
        return self.gop.future is not None and (self.gop.past is not None or self._closed_gop)

    def continues_frame(self, header: PictureHeader, after_gap: bool) -> bool:
        """Whether this is the second field of the frame under way."""
        if self.waiting is None or not self.waiting.pairs_with(header.coding):
            return False
        # With no gap, another temporal_reference may be a wrong one. But a pairing that also turns the field order
        # round has slipped by a field that was lost unseen, and would stay so.
        keeps_order = header.coding.picture_structure != self.first_parity
        return not header.starts_gop and (self.waiting.is_at(header) or (keeps_order and not after_gap))

    def lacks_first_field(self, coding: Coding) -> bool:
        """For a picture that follows a gap and does not continue a frame."""
        return coding.is_field and self.first_parity == other_field(coding.picture_structure)

    def position_of(self, header: PictureHeader, after_gap: bool) -> GopPosition:
        """For a picture that does not continue a frame. A second field's timestamp lies between two frames."""
        is_second = after_gap and self.lacks_first_field(header.coding)
        return self.gop.position_of(header._replace(timestamp=None) if is_second else header)

    def start_frame(
        self,
        coding: Coding,
        position: GopPosition,
        timestamp: int | None = None,
        invented: bool = False,
        after_gap: bool = True,
    ) -> Mpeg2Picture:
        spans = set(self.gop.spans)
        self.gop.enter(position)
        if not (coding.is_field or coding.progressive_frame or invented):
            self.first_parity = TOP_FIELD if coding.top_field_first else BOTTOM_FIELD
        picture = self._picture(coding, position, None, invented)
        picture.timestamp = timestamp
        self._check_continuity(picture, position.number, spans, after_gap)
        if picture.is_reference:
            self._serials = (*self._serials[-1:], (picture.serial,))
        self.waiting = FirstField(picture, position) if coding.is_field else None
        return picture

    def second_field(self, coding: Coding, after_gap: bool = True, invented: bool = False) -> Mpeg2Picture:
        assert self.waiting is not None
        first, self.waiting = self.waiting, None
        if not after_gap:
            self.first_parity = first.picture.coding.picture_structure
        picture = self._picture(coding, first.position, first.picture, invented)
        if picture.is_reference:
            self._serials = (*self._serials[:-1], (first.picture.serial, picture.serial))
        return picture

    def _check_continuity(self, picture: Mpeg2Picture, number: int, spans: set[int], after_gap: bool) -> None:
        """Nothing names a P frame's anchor. It is the last one if the frames between them turn out to be B frames."""
        unproved, self._unproved = self._unproved, None
        if unproved and number != unproved[1] and not after_gap:
            picture.refutes = unproved[0]
        past = self.gop.past
        if picture.coding.picture_coding_type == P and past is not None and number > past + 1:
            self._unproved = picture.serial, past + 1
            picture.doubted = picture.sequence.reorder_depth == 0 or (after_gap and spans != {number - past})

    def _picture(
        self, coding: Coding, position: GopPosition, first: Mpeg2Picture | None, invented: bool
    ) -> Mpeg2Picture:
        kind, poc = coding.picture_coding_type, 2 * position.number + (first is not None)
        forward, backward = self._reference_fields(coding, position, first)
        return Mpeg2Picture(
            sequence=self.header.low_delay_sequence if self.gop.is_in_order else self.header.sequence,
            epoch=self.epoch,
            poc=poc,
            intra=kind == I,
            is_reference=kind != B,
            dependencies=tuple(dict.fromkeys(self._dependencies(kind, position, first, forward, backward))),
            retained=frozenset([serials[0] for serials in self._serials]),
            follows_key_field=first is not None and first.intra,
            invented=invented,
            structure=syntax.STRUCTURES[coding.picture_structure],
            second_field=first is not None,
            field_order=first.field_order if first else self._field_order(coding),
            recovery_frames=0 if kind == I and first is None else None,
            header=self.header,
            matrices=self._matrices,
            coding=coding,
            distances=(_distances(poc, forward), _distances(poc, backward)),
        )

    def _field_order(self, coding: Coding) -> FieldOrder:
        """From a frame picture or a first field."""
        if self.header.progressive_sequence or (coding.progressive_frame and not coding.is_field):
            return FieldOrder.PROGRESSIVE
        return FieldOrder.TOP_FIRST if starts_on_top(coding) else FieldOrder.BOTTOM_FIRST

    def _reference_fields(self, coding: Coding, position: GopPosition, first: Mpeg2Picture | None) -> list[list[int]]:
        """The POCs of the top and bottom field, forward and backward. To a frame picture both are the frame's."""
        past, future = self.gop.past, self.gop.future
        anchors = position.number - 1 if past is None else past, position.number + 1 if future is None else future
        top_first = starts_on_top(first.coding if first else coding)
        lags = (not top_first, top_first) if coding.is_field else (0, 0)
        fields = [[2 * anchor + lag for lag in lags] for anchor in anchors]
        if first is not None and coding.picture_coding_type == P:
            fields[0][not top_first] = first.poc
        return fields

    def _dependencies(
        self, kind: int, position: GopPosition, first: Mpeg2Picture | None, forward: list[int], backward: list[int]
    ) -> list[Dependency]:
        older, newer = ((UNKNOWN,), (UNKNOWN,), *self._serials)[-2:]
        if kind == B:
            leads_closed_gop = self._closed_gop and self.gop.past in (None, position.base - 1)
            return _fields_of(newer, backward) + ([] if leads_closed_gop else _fields_of(older, forward))
        if kind != P:
            return []
        if first is None:
            return _fields_of(newer, forward)
        return [Dependency(poc, first.serial if poc == first.poc else older[-1]) for poc in forward]


def _fields_of(serials: tuple[int, ...], pocs: list[int]) -> list[Dependency]:
    return [Dependency(poc, serial) for poc in pocs for serial in serials]


def starts_on_top(coding: Coding) -> bool:
    """From a frame picture or a first field."""
    return coding.picture_structure == TOP_FIELD if coding.is_field else bool(coding.top_field_first)


def _distances(poc: int, fields: list[int]) -> tuple[int, int]:
    top, bottom = (min(max(poc - field, -_MAX_DISTANCE), _MAX_DISTANCE) or 1 for field in fields)
    return top, bottom
