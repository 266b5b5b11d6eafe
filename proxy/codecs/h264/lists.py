"""Reference picture lists (H.264 8.2.4)."""

from itertools import zip_longest
from typing import NamedTuple
from weakref import ref

from proxy.codecs.h264.marking import BOTH, FIELDS, Frame, Frames, current_pic_num, short_term_target, split_number
from proxy.codecs.h264.slice_header import B, SliceHeader
from proxy.codecs.h264.slices import Reference, ReferenceLists

_STRUCTURES = {fields: structure for structure, fields in FIELDS.items()}
LONG_TERM_IDC = 2


class Name(NamedTuple):
    """How a list modification names a frame or a field."""

    long_term: bool
    number: int  # frame_num or LongTermFrameIdx
    fields: int


def build_lists(header: SliceHeader, poc: int, frames: Frames) -> ReferenceLists:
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


def modified_names(header: SliceHeader, index: int) -> list[Name]:
    """What one list's modifications put at its head, in turn."""
    names, pic_num = [], current_pic_num(header)
    for idc, value in header.modifications[index]:
        if idc == LONG_TERM_IDC:
            names.append(Name(True, *split_number(value, header)))
        else:
            pic_num += value + 1 if idc else -value - 1
            names.append(Name(False, *short_term_target(pic_num, header)))
    return names


def _initial_lists(header: SliceHeader, poc: int, frames: Frames) -> tuple[list[Name], list[Name]]:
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


def _names(frames: list[Frame], own: int) -> list[Name]:
    """Whole frames; or fields, alternately of the picture's own parity and the other (8.2.4.2.5)."""
    by_parity = [
        [Name(frame.long_term, _number(frame), fields) for frame in frames if frame.fields & fields == fields]
        for fields in ((BOTH,) if own == BOTH else (own, BOTH ^ own))
    ]
    return [name for pair in zip_longest(*by_parity) for name in pair if name]


def _number(frame: Frame) -> int:
    return frame.frame_num if frame.long_term_frame_idx is None else frame.long_term_frame_idx


def _reference(frame: Frame, fields: int) -> Reference:
    structure = _STRUCTURES[fields]
    return Reference(
        frame.orders.of(structure), frame.orders, structure, frame.long_term, tuple(map(ref, frame.pictures))
    )
