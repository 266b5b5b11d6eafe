"""Decides what a gap before a picture held: some references, an IDR picture, or too much to retrace.

frame_num counts lost references, but only modulo its range, and an IDR picture resets it. Timestamps tell the cases
apart where they rise with picture order. Otherwise the reading wins that fits the cadence with fewer lost pictures.
"""

from enum import Enum
from typing import NamedTuple

from proxy.codecs.cadence import Arrival
from proxy.codecs.h264.habits import Habits
from proxy.codecs.h264.order import OrderState, derive_orders
from proxy.codecs.h264.slice_header import B, SliceHeader
from proxy.codecs.h264.tracker import Tracker
from proxy.units import Gap

MAX_INVENTED = 16  # references for one gap: each costs a whole picture's repair, and motion is a guess by then
_IDR_RARITY = 2  # an IDR picture is about as unlikely as this many more lost pictures


class Lost(Enum):
    REFERENCES = "references"
    IDR = "idr"
    TRACK = "track"


class Evidence(NamedTuple):
    header: SliceHeader  # of the first slice after the gap
    timestamp: int | None  # of its frame
    gap: Gap
    first_field_lost: bool  # it is the second field of its frame


class Diagnosis(NamedTuple):
    lost: Lost
    references: int  # lost frames before the picture's own, an IDR frame included
    arrival: Arrival  # the picture's frame


def diagnose(evidence: Evidence, tracker: Tracker, habits: Habits) -> Diagnosis:
    header, cadence = evidence.header, habits.cadence
    shift = habits.field_distance * evidence.first_field_lost
    stamped = habits.clock.poc_at(evidence.timestamp)
    if stamped is not None and cadence.anchor is not None and stamped < cadence.anchor - 2 * cadence.longest_span:
        stamped = None  # the sender's clock has gone back, and so measures nothing across this gap
    gap = tracker.gap_before(header)
    onward = Arrival(
        _unwrapped_order(header, gap, stamped, tracker, habits) - shift,
        bool(header.nal_ref_idc),
        header.slice_type == B,
    )
    afresh = onward._replace(poc=_order_after_idr(header, habits) - shift)
    repeats = header.frame_num == tracker.prev_ref_frame_num
    can_go_on = gap <= MAX_INVENTED and not repeats and cadence.admits(gap, onward)
    can_restart = _can_follow_idr(evidence, afresh, habits)
    frames_passed = 0.0
    if stamped is None or cadence.anchor is None:
        restarts = can_restart and (not can_go_on or gap >= header.frame_num + _IDR_RARITY)
    else:
        frames_passed = (stamped - cadence.anchor) / cadence.step
        on_time = abs(stamped - onward.poc) < cadence.step * 0.75
        fits = stamped - afresh.poc > cadence.anchor + cadence.step / 2
        # Late for its order: either an IDR picture was lost, or the sender paused. Only the first costs packets.
        likelier = gap >= header.frame_num or evidence.gap.most >= frames_passed - 1.5
        restarts = can_restart and fits and (not can_go_on or (not on_time and likelier))
    if restarts:
        return Diagnosis(Lost.IDR, header.frame_num, afresh)
    went_back = cadence.anchor is not None and onward.poc < cadence.anchor - 2 * cadence.longest_span
    if not can_go_on and (gap > MAX_INVENTED or went_back or frames_passed > MAX_INVENTED):
        return Diagnosis(Lost.TRACK, min(gap, 1), onward)
    return Diagnosis(Lost.REFERENCES, gap, onward)


def _can_follow_idr(evidence: Evidence, afresh: Arrival, habits: Habits) -> bool:
    frame_num = evidence.header.frame_num
    if frame_num == 0:
        return evidence.first_field_lost and afresh.poc == 0 and afresh.is_reference
    return frame_num <= MAX_INVENTED and habits.cadence.afresh(0).admits(frame_num - 1, afresh)


def _order_after_idr(header: SliceHeader, habits: Habits) -> int:
    """Taking the IDR picture's own order to be 0, as nearly all encoders make it."""
    sps = header.pps.sps
    nearby = (1 << sps.log2_max_pic_order_cnt_lsb) // 2 + (header.frame_num - 2) * habits.cadence.step
    return min(derive_orders(header, OrderState(max(nearby, 0)))[0])


def _unwrapped_order(header: SliceHeader, gap: int, stamped: float | None, tracker: Tracker, habits: Habits) -> int:
    """pic_order_cnt_lsb may have gone more than half way round during the gap."""
    poc, anchor, sps = min(tracker.orders_of(header)), habits.cadence.anchor, header.pps.sps
    if sps.pic_order_cnt_type != 0 or anchor is None or not gap:
        return poc
    later = poc + (1 << sps.log2_max_pic_order_cnt_lsb)
    if stamped is not None:
        return later if abs(stamped - later) <= habits.cadence.step else poc
    floor = anchor if header.slice_type != B or not habits.cadence.pyramid else anchor - habits.cadence.longest_span
    return later if poc <= floor else poc
