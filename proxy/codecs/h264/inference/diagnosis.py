"""Decides what a gap before a picture held: some references, an IDR picture, or too much to retrace.

frame_num counts lost references, but only modulo its range, and an IDR picture resets it. Timestamps tell the cases
apart where they rise with POC. Otherwise the reading wins that fits the GOP structure with fewer lost pictures.
"""

from enum import Enum, auto
from typing import NamedTuple

from proxy.codecs.h264.headers.slice_header import B, SliceHeader
from proxy.codecs.h264.inference.encoder_model import EncoderModel
from proxy.codecs.h264.inference.gop import GopFrame, GopModel
from proxy.codecs.h264.references.poc import PocState, derive_pocs
from proxy.codecs.h264.references.state import ReferenceState
from proxy.units import Gap

MAX_INVENTED = 16  # references for one gap: each costs a whole picture's repair, and motion is a guess by then
_IDR_RARITY = 2  # an IDR picture is about as unlikely as this many more lost pictures
_ON_TIME_FRAMES = 0.75  # a timestamp this near to its POC's is off by jitter, not by a frame
_IDR_LEAD_FRAMES = 0.5  # a lost IDR picture lay a frame or more past the last anchor; less this, for jitter
_UNLOST_FRAMES = 1.5  # of the frames that passed, one arrived; and half a frame for jitter
_REORDER_SPANS = 2  # no picture lies more spans than this before the last anchor


class GapContent(Enum):
    REFERENCES = auto()  # none or more, and POC goes on
    IDR = auto()  # and the references after it
    OUTAGE = auto()  # too much to retrace


class _Continuity(Enum):
    """How the picture stands if no IDR picture was lost."""

    FITS = auto()  # the GOP structure has a place for it
    ODD = auto()  # it has none, but the picture is near
    BROKEN = auto()


class _IdrLoss(Enum):
    RULED_OUT = auto()
    POSSIBLE = auto()  # believed only if the picture does not fit otherwise
    LIKELY = auto()


class GapEvidence(NamedTuple):
    header: SliceHeader  # of the first slice after the gap
    timestamp: int | None  # of its frame
    gap: Gap
    first_field_lost: bool  # it is the second field of its frame


class Diagnosis(NamedTuple):
    content: GapContent
    references: int  # lost frames before the picture's own, an IDR frame included
    following: GopFrame  # the picture's frame


def diagnose(evidence: GapEvidence, state: ReferenceState, model: EncoderModel) -> Diagnosis:
    header, gop = evidence.header, model.gop
    skipped, shift = state.skipped_frame_nums(header), model.field_distance * evidence.first_field_lost
    stamped = model.clock.poc_at(evidence.timestamp)
    if stamped is not None and _went_back(stamped, gop):
        stamped = None  # the sender's clock has gone back, and so measures nothing across this gap
    poc = _unwrapped_poc(header, stamped, state, gop) - shift
    onward = GopFrame(poc, bool(header.nal_ref_idc), header.slice_type == B)
    afresh = onward._replace(poc=_poc_after_idr(header, gop) - shift)
    continuity = _continuity(header, onward, stamped, state, gop)
    idr_loss = _idr_loss(evidence, skipped, onward, afresh, stamped, gop)
    if idr_loss is _IdrLoss.LIKELY or (idr_loss is _IdrLoss.POSSIBLE and continuity is not _Continuity.FITS):
        return Diagnosis(GapContent.IDR, header.frame_num, afresh)
    if continuity is _Continuity.BROKEN:
        return Diagnosis(GapContent.OUTAGE, min(skipped, 1), onward)
    return Diagnosis(GapContent.REFERENCES, skipped, onward)


def _continuity(
    header: SliceHeader, onward: GopFrame, stamped: float | None, state: ReferenceState, gop: GopModel
) -> _Continuity:
    if (skipped := state.skipped_frame_nums(header)) > MAX_INVENTED:
        return _Continuity.BROKEN
    if header.frame_num != state.prev_ref_frame_num and gop.admits(skipped, onward):
        return _Continuity.FITS
    frames_passed = 0 if stamped is None or gop.anchor is None else (stamped - gop.anchor) / gop.step
    return _Continuity.BROKEN if _went_back(onward.poc, gop) or frames_passed > MAX_INVENTED else _Continuity.ODD


def _idr_loss(
    evidence: GapEvidence, skipped: int, onward: GopFrame, afresh: GopFrame, stamped: float | None, gop: GopModel
) -> _IdrLoss:
    frame_num = evidence.header.frame_num
    if frame_num == 0 and not (evidence.first_field_lost and afresh.poc == 0 and afresh.is_reference):
        return _IdrLoss.RULED_OUT  # only an IDR frame's own second field has that frame_num
    if frame_num > MAX_INVENTED or (frame_num and not gop.afresh(0).admits(frame_num - 1, afresh)):
        return _IdrLoss.RULED_OUT
    if stamped is None or gop.anchor is None:
        return _IdrLoss.LIKELY if skipped >= frame_num + _IDR_RARITY else _IdrLoss.POSSIBLE
    if stamped - afresh.poc <= gop.anchor + gop.step * _IDR_LEAD_FRAMES:
        return _IdrLoss.RULED_OUT
    if abs(stamped - onward.poc) < gop.step * _ON_TIME_FRAMES:
        return _IdrLoss.POSSIBLE
    # Late for its POC: either an IDR picture was lost, or the sender paused. Only the first costs packets.
    frames_lost = (stamped - gop.anchor) / gop.step - _UNLOST_FRAMES
    return _IdrLoss.LIKELY if skipped >= frame_num or evidence.gap.most >= frames_lost else _IdrLoss.POSSIBLE


def _went_back(poc: float, gop: GopModel) -> bool:
    return gop.anchor is not None and poc < gop.anchor - _REORDER_SPANS * gop.longest_span


def _poc_after_idr(header: SliceHeader, gop: GopModel) -> int:
    """Taking the IDR picture's own POC to be 0, as nearly all encoders make it."""
    sps = header.pps.sps
    nearby = (1 << sps.log2_max_pic_order_cnt_lsb) // 2 + (header.frame_num - 2) * gop.step
    return min(derive_pocs(header, PocState(max(nearby, 0)))[0])


def _unwrapped_poc(header: SliceHeader, stamped: float | None, state: ReferenceState, gop: GopModel) -> int:
    """pic_order_cnt_lsb may have gone more than half way round during the gap."""
    poc, anchor, sps = min(state.pocs_of(header)), gop.anchor, header.pps.sps
    if sps.pic_order_cnt_type != 0 or anchor is None or not state.skipped_frame_nums(header):
        return poc
    later = poc + (1 << sps.log2_max_pic_order_cnt_lsb)
    if stamped is not None:
        return later if abs(stamped - later) <= gop.step else poc
    floor = anchor if header.slice_type != B or not gop.pyramid else anchor - gop.longest_span
    return later if poc <= floor else poc
