"""Reference picture lists (H.264 8.2.4)."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any, NamedTuple
from weakref import ref

from proxy.codecs.h264.headers.slice_header import B, SliceHeader
from proxy.codecs.h264.references import marking
from proxy.codecs.h264.references.marking import BOTH, FIELDS, MarkedFrame, MarkedFrames
from proxy.codecs.h264.references.poc import FieldPocs
from proxy.codecs.sequence import Structure

_STRUCTURES = {fields: structure for structure, fields in FIELDS.items()}
LONG_TERM_IDC = 2


class Reference(NamedTuple):
    """An entry of a reference list: a frame, or one field."""

    poc: int
    field_pocs: FieldPocs  # of its frame
    structure: Structure  # what the entry names, however that was coded
    long_term: bool
    # The coded pictures of its frame, held weakly: one frame, or up to two fields in coding order; or none.
    pictures: tuple[Callable[[], Any], ...]


ReferenceLists = tuple[tuple[Reference, ...], tuple[Reference, ...]]


class PicName(NamedTuple):
    """How a list modification names a frame or a field."""

    long_term: bool
    number: int  # frame_num or LongTermFrameIdx
    fields: int


def build_lists(header: SliceHeader, poc: int, frames: MarkedFrames) -> ReferenceLists:
    """As in libavcodec, the initial list's first entry takes the place of any that is missing."""
    if not header.num_ref_idx_active[0]:
        return (), ()
    known = {(frame.long_term, _number(frame)): frame for frame in frames}
    lists = []
    for index, initial in enumerate(_initial_lists(header, poc, frames)):
        names = initial[: header.num_ref_idx_active[index]]
        for position, name in enumerate(modified_names(header, index)):  # 8.2.4.3.1, 8.2.4.3.2
            if name[:2] in known and known[name[:2]].fields & name.fields == name.fields:
                names[position:] = [name, *(other for other in names[position:] if other != name)]
            else:
                names[position : position + 1] = initial[:1]
        names = (names + initial[:1] * header.num_ref_idx_active[index])[: header.num_ref_idx_active[index]]
        lists.append(tuple(_reference(known[name[:2]], name.fields) for name in names))
    return lists[0], lists[1]


def modified_names(header: SliceHeader, index: int) -> list[PicName]:
    """What one list's modifications put at its head, in turn."""
    names, pic_num = [], marking.current_pic_num(header)
    for idc, value in header.modifications[index]:
        if idc == LONG_TERM_IDC:
            names.append(PicName(True, *marking.split_number(value, header)))
        else:
            pic_num += value + 1 if idc else -value - 1
            names.append(PicName(False, *marking.short_term_target(pic_num, header)))
    return names


def _initial_lists(header: SliceHeader, poc: int, frames: MarkedFrames) -> tuple[list[PicName], list[PicName]]:
    """8.2.4.2"""
    own = FIELDS[header.structure]
    short_term = [frame for frame in frames if not frame.long_term]
    long_term = _names(sorted((frame for frame in frames if frame.long_term), key=_number), own)
    if header.slice_type != B:
        return _names(short_term, own) + long_term, []
    short_term.sort(key=lambda frame: frame.poc)
    past = [frame for frame in reversed(short_term) if frame.poc <= poc]
    future = [frame for frame in short_term if frame.poc > poc]
    list_0, list_1 = _names(past + future, own) + long_term, _names(future + past, own) + long_term
    if list_0 == list_1:
        list_1[:2] = list_1[1::-1]
    return list_0, list_1


def _names(frames: list[MarkedFrame], own: int) -> list[PicName]:
    """Whole frames; or fields, alternately of the picture's own parity and the other (8.2.4.2.5)."""
    by_parity = [
        [PicName(frame.long_term, _number(frame), fields) for frame in frames if frame.fields & fields == fields]
        for fields in ((BOTH,) if own == BOTH else (own, BOTH ^ own))
    ]
    return [name for pair in zip_longest(*by_parity) for name in pair if name]


def _number(frame: MarkedFrame) -> int:
    return frame.frame_num if frame.long_term_frame_idx is None else frame.long_term_frame_idx


def _reference(frame: MarkedFrame, fields: int) -> Reference:
    structure, pocs = _STRUCTURES[fields], frame.field_pocs
    return Reference(pocs.of(structure), pocs, structure, frame.long_term, tuple(map(ref, frame.pictures)))
