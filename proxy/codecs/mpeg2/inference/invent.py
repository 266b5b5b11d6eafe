"""Begins a frame, after inventing the anchors and fields that must have come before it."""

from proxy.codecs.mpeg2.headers.syntax import FRAME, B, Coding, P
from proxy.codecs.mpeg2.inference.lost_frames import lost_anchors
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.references.anchors import AnchorBuffer, other_field, starts_on_top
from proxy.codecs.mpeg2.references.gop import GopPosition

_WIDE_F_CODE = (7, 7)  # the most that MPEG-1 too allows


def begin_frame(
    anchors: AnchorBuffer, coding: Coding, position: GopPosition, timestamp: int | None, after_gap: bool
) -> list[Mpeg2Picture]:
    """The picture, after those invented for it. It is left out if it cannot be decoded."""
    if anchors.waiting and position == anchors.waiting.position and anchors.waiting.pairs_with(coding):
        return [anchors.second_field(coding)]
    pictures = invent_second_field(anchors)
    for lost in lost_anchors(anchors.gop, position, after_gap):
        pictures.append(anchors.start_frame(_stand_in_coding(coding, P, FRAME), lost, invented=True))
    if not (position.is_anchor or anchors.can_decode_b):
        return pictures
    if not (after_gap and anchors.lacks_first_field(coding)):
        return [*pictures, anchors.start_frame(coding, position, timestamp, after_gap=after_gap)]
    first = _stand_in_coding(coding, P if position.is_anchor else B, other_field(coding.picture_structure))
    return [*pictures, anchors.start_frame(first, position, invented=True), anchors.second_field(coding)]


def invent_second_field(anchors: AnchorBuffer | None) -> list[Mpeg2Picture]:
    """The partner of a lone field, if there is one."""
    if anchors is None or anchors.waiting is None:
        return []
    first = anchors.waiting.picture.coding
    coding = _stand_in_coding(first, max(first.picture_coding_type, P), anchors.waiting.partner_structure)
    return [anchors.second_field(coding, invented=True)]


def _stand_in_coding(like: Coding, picture_coding_type: int, picture_structure: int) -> Coding:
    is_frame = picture_structure == FRAME
    return Coding(
        picture_coding_type,
        _WIDE_F_CODE,
        _WIDE_F_CODE,
        picture_structure=picture_structure,
        top_field_first=is_frame and starts_on_top(like),
        frame_pred_frame_dct=is_frame,
        progressive_frame=like.progressive_frame,
    )
