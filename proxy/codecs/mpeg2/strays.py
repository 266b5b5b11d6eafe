"""Gives a picture of their own to slices whose header was lost.

Such slices show in two ways. They may start above the slice before them. Or one gap may take the end of a picture
and the start of the next, whose slices then seem to go on with the first. Either way they are placed when the next
header comes, since that tells which picture is missing.
"""

from typing import NamedTuple

from proxy.codecs.mpeg2.headers import TOP_FIELD, B, Coding, I, P
from proxy.codecs.mpeg2.numbering import Label, Place
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.reader import Slice
from proxy.codecs.mpeg2.rebuild import CONVINCING_SHARE, Evidence, Habits
from proxy.codecs.mpeg2.sequencer import Sequencer, other_field


class Successor(NamedTuple):
    """The next picture with a header."""

    coding: Coding
    label: Label
    adjacent: bool  # nothing was lost between the last slice and its header


class Vacancy(NamedTuple):
    place: Place
    picture_structure: int | None = None  # if it must be this field


def vacancies(sequencer: Sequencer, successor: Successor) -> list[Vacancy]:
    """The pictures that are known to be missing and could have come just before the successor."""
    coding, label, _ = successor
    if sequencer.continues_frame(coding, label, True):
        return []
    place = sequencer.place_of(coding, label, True)
    if sequencer.lacks_first_field(coding, True):
        return [Vacancy(place, other_field(coding.picture_structure))]
    frames = [Vacancy(missing) for missing in sequencer.numbering.missing_before(place)]
    return frames + _second_field(sequencer)


def _second_field(sequencer: Sequencer) -> list[Vacancy]:
    place = sequencer.waiting_place
    return [Vacancy(place, other_field(sequencer.waiting_structure))] if place else []


def split_off(picture: Mpeg2Picture, sequencer: Sequencer, successor: Successor) -> list[Slice]:
    """Take from the latest picture the slices that are another's."""
    gaps = [index for index, each in enumerate(picture.slices) if each.gap]
    if not gaps or picture.closed or not vacancies(sequencer, successor):
        return []
    start = None
    for first, end in zip(gaps, [*gaps[1:], None], strict=True):
        if Evidence(picture.header, picture.slices[first:end]).share_read(picture.coding) < CONVINCING_SHARE:
            start = first
            break
    if start is None and successor.adjacent:  # The missing picture began in one of the gaps.
        start = max(gaps, key=lambda index: picture.slices[index].gap.least)
    if start is None:
        return []
    picture.slices, strays = picture.slices[:start], picture.slices[start:]
    return strays


def adopt(
    slices: list[Slice], timestamp: int | None, sequencer: Sequencer, habits: Habits, successor: Successor | None
) -> list[Mpeg2Picture]:
    """Their picture, after those invented for it; nothing if no header or no place fits them."""
    options = _options(sequencer, successor)
    if sequencer.waiting_place is None:
        options = [Vacancy(place) for place in sequencer.numbering.awaited_at(timestamp)] + options
    kinds = list(dict.fromkeys(kind for option in options for kind in ((P, I) if option.place.is_anchor else (B,))))
    coding = habits.find(Evidence(sequencer.header, slices), kinds, sequencer.header.mpeg2)
    if coding is None:
        return []
    for place, structure in options:
        if place.is_anchor == (coding.picture_coding_type == B) or (structure and not coding.is_field):
            continue
        if coding.is_field:  # What comes just before another frame is a second field.
            first = sequencer.first_parity or TOP_FIELD
            last_of_frame = successor is not None and successor.adjacent
            coding = coding._replace(picture_structure=structure or (other_field(first) if last_of_frame else first))
        pictures = sequencer.begin_at(coding, place, timestamp, True)
        if pictures and not pictures[-1].invented:
            pictures[-1].slices, pictures[-1].starts_late = slices, True
        return pictures
    return []


def _options(sequencer: Sequencer, successor: Successor | None) -> list[Vacancy]:
    expected = _second_field(sequencer) + [Vacancy(place) for place in sequencer.numbering.expected()]
    if successor is None:
        return expected
    known = vacancies(sequencer, successor)
    if successor.label.starts_group and not sequencer.numbering.can_time(successor.label):
        return known + expected  # Nothing shows where the group before it ended.
    if successor.adjacent or not known:
        return known
    latest = known[0].place.number
    return [option for option in expected if not option.place.is_anchor and option.place.number <= latest] + known
