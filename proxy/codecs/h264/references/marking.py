"""Which frames the DPB keeps for reference: the sliding window and MMCO commands (H.264 8.2.5).

Where a stream breaks the rules, as one does after a loss, this follows libavcodec, to know what the decoder holds.
"""

from copy import deepcopy
from typing import Any, NamedTuple

from proxy.codecs.h264.headers.slice_header import Mmco, MmcoType, SliceHeader
from proxy.codecs.h264.references.poc import FieldPocs
from proxy.codecs.picture import CodedPicture
from proxy.codecs.sequence import Structure

TOP, BOTTOM, BOTH = 1, 2, 3
FIELDS = {Structure.TOP_FIELD: TOP, Structure.BOTTOM_FIELD: BOTTOM, Structure.FRAME: BOTH}


class MarkedFrame(NamedTuple):
    frame_num: int
    field_pocs: FieldPocs
    fields: int = BOTH  # those marked as used for reference
    long_term_frame_idx: int | None = None
    pictures: tuple[CodedPicture, ...] = ()  # none for a frame that only fills a gap in frame_num

    @property
    def poc(self) -> int:
        return min(self.field_pocs)

    @property
    def long_term(self) -> bool:
        return self.long_term_frame_idx is not None

    def __deepcopy__(self, memo: Any) -> "MarkedFrame":
        return self._replace(pictures=deepcopy(self.pictures, memo))  # one of them may be open


MarkedFrames = tuple[MarkedFrame, ...]  # the latest in coding order first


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


def slide_in(frames: MarkedFrames, frame: MarkedFrame, max_num_ref_frames: int) -> MarkedFrames:
    """The sliding window (8.2.5.3)."""
    others = [other for other in frames if other.long_term or other.frame_num != frame.frame_num]
    return _limited([frame, *others], max_num_ref_frames)


def mark(frames: MarkedFrames, header: SliceHeader, current: MarkedFrame, second_field: bool) -> MarkedFrames:
    """The frames after a reference picture. For a second field, `current` describes the whole frame."""
    kept = [] if header.idr else list(frames)
    if header.long_term_reference_flag:
        current = current._replace(long_term_frame_idx=0)
    for mmco in header.mmcos or ():
        if mmco.operation == MmcoType.CURRENT_TO_LONG:
            current = current._replace(long_term_frame_idx=mmco.long_term)
        elif mmco.operation == MmcoType.UNMARK_ALL:
            kept = []
            pocs = FieldPocs(*(poc - current.poc for poc in current.field_pocs))
            current = current._replace(frame_num=0, field_pocs=pocs)
        else:
            kept = _apply(mmco, header, kept)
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


def _apply(mmco: Mmco, header: SliceHeader, frames: list[MarkedFrame]) -> list[MarkedFrame]:
    """8.2.5.4.1 to 8.2.5.4.4. An operation on a frame that is not there does nothing."""
    if mmco.operation == MmcoType.LIMIT_LONG:
        return [frame for frame in frames if not frame.long_term or (frame.long_term_frame_idx or 0) < mmco.long_term]
    if mmco.operation == MmcoType.UNMARK_LONG:
        index, fields = split_number(mmco.long_term, header)
        target = next((frame for frame in frames if frame.long_term_frame_idx == index), None)
    else:
        frame_num, fields = short_term_target(current_pic_num(header) - mmco.difference_of_pic_nums, header)
        target = next((frame for frame in frames if frame.frame_num == frame_num and not frame.long_term), None)
    if target is None:
        return frames
    if mmco.operation == MmcoType.SHORT_TO_LONG:
        changed = target._replace(long_term_frame_idx=mmco.long_term)
        frames = [frame for frame in frames if frame.long_term_frame_idx != mmco.long_term]
    else:
        changed = target._replace(fields=target.fields & ~fields)
    return [changed if frame is target else frame for frame in frames if frame is not target or changed.fields]


def _limited(frames: list[MarkedFrame], max_num_ref_frames: int) -> MarkedFrames:
    while len(frames) > max(max_num_ref_frames, 1):
        short_term = [frame for frame in frames if not frame.long_term]
        frames.remove(short_term[-1] if short_term else min(frames, key=lambda frame: frame.long_term_frame_idx or 0))
    return tuple(frames)
