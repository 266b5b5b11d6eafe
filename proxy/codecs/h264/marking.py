"""Which frames are kept for reference (H.264 8.2.5).

The state is an immutable tuple, so that a guess at a lost picture's marking can be tried on it. Where a stream
breaks the rules, as one does after a loss, this follows libavcodec: the point is to know what the decoder holds.
"""

from typing import NamedTuple

from proxy.codecs.h264.slice_header import Marking, Operation, SliceHeader
from proxy.codecs.h264.slices import Orders
from proxy.codecs.picture import CodedPicture
from proxy.codecs.sequence import Structure

TOP, BOTTOM, BOTH = 1, 2, 3
FIELDS = {Structure.TOP_FIELD: TOP, Structure.BOTTOM_FIELD: BOTTOM, Structure.FRAME: BOTH}


class Frame(NamedTuple):
    frame_num: int
    orders: Orders
    fields: int = BOTH  # those marked as used for reference
    long_term_frame_idx: int | None = None
    pictures: tuple[CodedPicture, ...] = ()  # none for a frame that only fills a gap in frame_num

    @property
    def poc(self) -> int:
        return min(self.orders)

    @property
    def long_term(self) -> bool:
        return self.long_term_frame_idx is not None


Frames = tuple[Frame, ...]  # the latest in coding order first


def split_number(number: int, header: SliceHeader) -> tuple[int, int]:
    """A picture number as its frame's number and the fields that it names (8.2.4.1)."""
    own = FIELDS[header.structure]
    if own == BOTH:
        return number, BOTH
    return number >> 1, own if number & 1 else BOTH ^ own


def current_pic_num(header: SliceHeader) -> int:
    return 2 * header.frame_num + 1 if header.field_pic_flag else header.frame_num


def short_term_target(pic_num: int, header: SliceHeader) -> tuple[int, int]:
    """The frame_num and fields that a short-term picture number names, however it has wrapped."""
    frame_num, fields = split_number(pic_num, header)
    return frame_num % header.pps.sps.max_frame_num, fields


def slide_in(frames: Frames, frame: Frame, max_num_ref_frames: int) -> Frames:
    """The sliding window (8.2.5.3)."""
    others = [other for other in frames if other.long_term or other.frame_num != frame.frame_num]
    return _limited([frame, *others], max_num_ref_frames)


def mark(frames: Frames, header: SliceHeader, current: Frame, second_field: bool) -> Frames:
    """The frames after a reference picture. For a second field, `current` describes the whole frame."""
    kept = [] if header.idr else list(frames)
    if header.long_term_reference_flag:
        current = current._replace(long_term_frame_idx=0)
    for marking in header.markings or ():
        if marking.operation == Operation.CURRENT_TO_LONG:
            current = current._replace(long_term_frame_idx=marking.long_term)
        elif marking.operation == Operation.UNMARK_ALL:
            kept = []
            current = current._replace(frame_num=0, orders=Orders(*(poc - current.poc for poc in current.orders)))
        else:
            kept = _apply(marking, header, kept)
    for frame in kept if second_field else ():
        if frame.pictures == current.pictures[:1]:
            kept.remove(frame)
            index = current.long_term_frame_idx if current.long_term else frame.long_term_frame_idx
            current = current._replace(fields=frame.fields | current.fields, long_term_frame_idx=index)
            break
    if not current.long_term:
        return slide_in(tuple(kept), current, header.pps.sps.max_num_ref_frames)
    others = [frame for frame in kept if frame.long_term_frame_idx != current.long_term_frame_idx]
    return _limited([current, *others], header.pps.sps.max_num_ref_frames)


def _apply(marking: Marking, header: SliceHeader, frames: list[Frame]) -> list[Frame]:
    """8.2.5.4.1 to 8.2.5.4.4. An operation on a frame that is not there does nothing."""
    if marking.operation == Operation.LIMIT_LONG:
        return [
            frame for frame in frames if not frame.long_term or (frame.long_term_frame_idx or 0) < marking.long_term
        ]
    if marking.operation == Operation.UNMARK_LONG:
        index, fields = split_number(marking.long_term, header)
        target = next((frame for frame in frames if frame.long_term_frame_idx == index), None)
    else:
        frame_num, fields = short_term_target(current_pic_num(header) - marking.difference_of_pic_nums, header)
        target = next((frame for frame in frames if frame.frame_num == frame_num and not frame.long_term), None)
    if target is None:
        return frames
    if marking.operation == Operation.SHORT_TO_LONG:
        changed = target._replace(long_term_frame_idx=marking.long_term)
        frames = [frame for frame in frames if frame.long_term_frame_idx != marking.long_term]
    else:
        changed = target._replace(fields=target.fields & ~fields)
    return [changed if frame is target else frame for frame in frames if frame is not target or changed.fields]


def _limited(frames: list[Frame], max_num_ref_frames: int) -> Frames:
    while len(frames) > max(max_num_ref_frames, 1):
        short_term = [frame for frame in frames if not frame.long_term]
        frames.remove(short_term[-1] if short_term else min(frames, key=lambda frame: frame.long_term_frame_idx or 0))
    return tuple(frames)
