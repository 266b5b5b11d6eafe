"""What a loss may have taken that no header shows. A picture can arrive whole, name whole references, and be wrong.

References: the counters in the headers come round, and start again with each key picture. So after a loss, those held
are believed only once a timestamp has shown that no more pictures have passed than POC says.

Parameter sets: those from before a gap are doubted until they come again, if the stream has been changing them, or
sends them with the key picture that followed the gap, or if nothing else is missing that the gap could have held.
"""

from collections import deque
from typing import NamedTuple

from proxy.codecs.clock import PictureClock
from proxy.codecs.picture import CodedPicture, Provenance
from proxy.repair.assemble import Arrived
from proxy.snapshot import Flat
from proxy.units import Gap

_ON_TIME_FRAMES = 0.5
_SHORTEST_WRAP = 16  # pictures, of frame_num or of POC
_RECENT_FRAMES = 32
_HOLE_REACH = 3  # frames below a picture in display order, among which the one coded before it lies


class Verdict(NamedTuple):
    breaks: bool = False  # no reference from before the picture can be believed
    doubted: bool = False  # the picture itself cannot


class Doubt(Flat):
    def __init__(self, clock: PictureClock, strict: bool) -> None:
        """If `strict`, a pause in the timestamps is taken for a loss wherever the headers could not tell them apart."""
        self._clock = clock
        self._strict = strict
        self._unsettled = False  # something was lost, and no timestamp has told how much
        self._last_damaged = False
        self._times: deque[int] = deque(maxlen=_RECENT_FRAMES)
        self._key_time: int | None = None
        self._gop_frames: int | None = None
        self._gaps = 0
        self._suspect_gap = 0  # the latest that may have held a parameter set

    def judge(self, arrived: Arrived, damaged: bool) -> Verdict:
        """Take the next picture in coding order."""
        coded = arrived.coded
        stale = coded.provenance is not None and self._has_stale_sets(coded, coded.provenance, damaged)
        breaks = self._breaks(coded, arrived.gap) or (self._strict and self._may_hide_a_cycle(coded))
        doubted = coded.doubted or stale or (self._unsettled and not coded.is_key)
        self._unsettled |= damaged or coded.doubted
        self._last_damaged = damaged
        if not coded.second_field:
            self._times.append(coded.time)
        if coded.is_key:
            self._gop_frames = None if self._key_time is None else self._frames(coded.time - self._key_time)
            self._key_time = coded.time
        return Verdict(breaks, doubted)

    def _breaks(self, coded: CodedPicture, gap: Gap) -> bool:
        self._unsettled |= gap.least > 0 or bool(gap and round(coded.lateness or 0))  # the second may be no loss at all
        if not self._unsettled or coded.invented:
            return False
        if coded.lateness is None and (coded.starts_late or coded.second_field):
            return False  # these often have no timestamp of their own
        self._unsettled = False
        return coded.lateness is None or abs(coded.lateness) >= _ON_TIME_FRAMES

    def _may_hide_a_cycle(self, coded: CodedPicture) -> bool:
        if coded.lateness is None or self._key_time is None or (skipped := round(coded.lateness)) < 1:
            return False
        place = self._frames(coded.time - self._key_time)
        if self._gop_frames is None:
            return skipped >= min(place, _SHORTEST_WRAP)
        return ((place + skipped) % max(self._gop_frames, 1) - place) % _SHORTEST_WRAP == 0

    def _has_stale_sets(self, coded: CodedPicture, sets: Provenance, damaged: bool) -> bool:
        after_gap, self._gaps = sets.gaps > self._gaps, sets.gaps
        if after_gap:
            explained = damaged or self._last_damaged or self._follows_hole(coded)
            if sets.vary or (coded.is_key and sets.in_band) or not explained:
                self._suspect_gap = sets.gaps
        elif (coded.is_key or coded.recovery_frames is not None) and not sets.vary:
            self._suspect_gap = 0  # or a stream that never repeats them would never be clean again
        stale_sequence_set = coded.is_key and after_gap and sets.in_band and sets.sequence_set < self._suspect_gap
        return stale_sequence_set or sets.picture_set < self._suspect_gap

    def _follows_hole(self, coded: CodedPicture) -> bool:
        """Whether a frame is missing that would have been coded just before it."""
        below = [time for time in self._times if time < coded.time]
        if not below:
            return False
        reordered = below != sorted(below) or len(below) < len(self._times) or bool(coded.sequence.reorder_depth)
        top, step = max(below) if coded.is_reference and reordered else coded.time, self._clock.step
        slots = range(top - step, max(min(below), top - step * (_HOLE_REACH + 1)), -step)
        return any(slot not in below for slot in slots)

    def _frames(self, time: int) -> int:
        return round(time / self._clock.step)
