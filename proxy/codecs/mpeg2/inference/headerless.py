"""Gives a picture of their own to slices whose header was lost.

Such slices show in two ways. They may start above the slice before them. Or one gap may take the end of a picture
and the start of the next, whose slices then seem to go on with the first. Either way they are placed when the next
header comes, since that, their *successor*, tells which picture is missing.
"""

from typing import NamedTuple

from proxy.codecs.mpeg2.headers.syntax import TOP_FIELD, B, I, P, PictureHeader
from proxy.codecs.mpeg2.inference import lost_frames
from proxy.codecs.mpeg2.inference.header_search import CONVINCING_SHARE, HeaderTrial, RecentCodings
from proxy.codecs.mpeg2.inference.invent import begin_frame
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.reader.slices import Slice
from proxy.codecs.mpeg2.references.anchors import AnchorBuffer, other_field
from proxy.codecs.mpeg2.references.gop import GopPosition


class Headerless(NamedTuple):
    timestamp: int | None  # of the first slice, if no earlier picture bore it
    slices: list[Slice]


class MissingPicture(NamedTuple):
    position: GopPosition
    picture_structure: int | None = None  # if it must be this field


def missing_pictures(anchors: AnchorBuffer, successor: PictureHeader) -> list[MissingPicture]:
    """The pictures that are known to be missing and could have come just before the successor."""
    coding = successor.coding
    if anchors.continues_frame(successor, True):
        return []
    position = anchors.position_of(successor, True)
    if anchors.lacks_first_field(coding):
        return [MissingPicture(position, other_field(coding.picture_structure))]
    frames = [MissingPicture(missing) for missing in lost_frames.missing_before(anchors.gop, position)]
    return frames + _second_field(anchors)


def _second_field(anchors: AnchorBuffer) -> list[MissingPicture]:
    return [MissingPicture(anchors.waiting.position, anchors.waiting.partner_structure)] if anchors.waiting else []


def split_off(picture: Mpeg2Picture, anchors: AnchorBuffer, successor: PictureHeader) -> Headerless | None:
    """Take from the latest picture the slices that are another's."""
    slices = picture.slices
    gaps = [index for index, each in enumerate(slices) if each.gap]
    if not gaps or picture.closed or not missing_pictures(anchors, successor):
        return None
    for start, end in zip(gaps, [*gaps[1:], None], strict=True):
        if HeaderTrial(picture.header, slices[start:end]).share_read(picture.coding) < CONVINCING_SHARE:
            break
    else:
        if not successor.adjacent:
            return None
        start = max(gaps, key=lambda index: slices[index].gap.least)  # The missing picture began in one of the gaps.
    picture.slices = slices[:start]
    return Headerless(None, slices[start:])


def adopt(
    found: Headerless, anchors: AnchorBuffer, recent: RecentCodings, successor: PictureHeader | None
) -> list[Mpeg2Picture]:
    """Their picture, after those invented for it; nothing if no header or no position fits them."""
    (timestamp, slices), options = found, _options(anchors, successor)
    if anchors.waiting is None:
        options = [MissingPicture(each) for each in lost_frames.awaited_at(anchors.gop, timestamp)] + options
    kinds = list(dict.fromkeys(kind for option in options for kind in ((P, I) if option.position.is_anchor else (B,))))
    coding = recent.find(HeaderTrial(anchors.header, slices), kinds, anchors.header.mpeg2)
    if coding is None:
        return []
    for position, structure in options:
        if position.is_anchor == (coding.picture_coding_type == B) or (structure and not coding.is_field):
            continue
        if coding.is_field:  # What comes just before another frame is a second field.
            first = anchors.first_parity or TOP_FIELD
            last_of_frame = successor is not None and successor.adjacent
            coding = coding._replace(picture_structure=structure or (other_field(first) if last_of_frame else first))
        pictures = begin_frame(anchors, coding, position, timestamp, True)
        if pictures and not pictures[-1].invented:
            pictures[-1].slices, pictures[-1].starts_late, pictures[-1].doubted = slices, True, True
        return pictures
    return []


def _options(anchors: AnchorBuffer, successor: PictureHeader | None) -> list[MissingPicture]:
    expected = _second_field(anchors) + [MissingPicture(each) for each in lost_frames.expected(anchors.gop)]
    if successor is None:
        return expected
    known = missing_pictures(anchors, successor)
    if successor.starts_gop and anchors.gop.number_at(successor.timestamp) is None:
        return known + expected  # Nothing shows where the GOP before it ended.
    if successor.adjacent or not known:
        return known
    latest = known[0].position.number
    return [option for option in expected if not option.position.is_anchor and option.position.number <= latest] + known
