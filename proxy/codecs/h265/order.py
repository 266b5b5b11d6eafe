"""Picture order counts (8.3.1), and telling from them that a sequence has begun again unseen."""

from collections import deque
from typing import NamedTuple

from proxy.codecs.clock import PictureClock
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.sps import Sps
from proxy.codecs.h265.reference_set import ReferenceSet
from proxy.units import Gap

REMEMBERED = 48  # more than any picture buffer and its reordering span
MIN_UNCOUNTED = 1.5  # pictures that timestamps must be ahead of the count by, to be more than jitter


class Arrival(NamedTuple):
    """Of a picture's first slice."""

    timestamp: int | None
    gap: Gap  # since the slice before


def has_uncounted_pictures(clock: PictureClock, poc: int, arrival: Arrival) -> bool:
    """Whether a gap took more pictures than the count shows: as many as a whole sequence has, or the count's range.

    A sender that pauses also puts its timestamps ahead, but loses no packets by it.
    """
    expected = clock.poc_at(arrival.timestamp) if arrival.gap else None
    return expected is not None and MIN_UNCOUNTED < expected - poc <= arrival.gap.most + 0.5


class OrderCounter:
    """For one coded video sequence. It follows the decoder's own count, but for a multiple of MaxPicOrderCntLsb."""

    def __init__(self, sps: Sps, first: int) -> None:
        self.sps = sps
        self.max_lsb = 1 << sps.log2_max_poc_lsb
        self.prev_tid0 = first
        self.recent: deque[int] = deque(maxlen=REMEMBERED)

    def derive(self, lsb: int) -> int:
        half = self.max_lsb // 2
        return self.prev_tid0 + half - (self.prev_tid0 + half - lsb) % self.max_lsb

    def is_near(self, poc: int, other: int) -> bool:
        """Whether either can be told from the other by its low bits."""
        return abs(poc - other) < self.max_lsb // 2

    def note(self, nal_header: NalHeader, poc: int) -> None:
        self.recent.append(poc)
        kind = nal_header.nal_unit_type
        if not (nal_header.temporal_id or kind in nal.LEADING or kind in nal.SUB_LAYER_NON_REFERENCE):
            self.prev_tid0 = poc

    def excludes(self, references: ReferenceSet, missing: list[int]) -> bool:
        """Whether a picture cannot be of this sequence: its IDR picture was lost, or half the count's range was."""
        poc = references.poc
        if poc in self.recent:
            return True
        if not missing:
            return False
        if sum(other > poc for other in self.recent) > self.sps.max_num_reorder_pics:
            return True
        # A count that starts again from 0 can look like a leap to the next multiple of its range.
        origin = poc - poc % self.max_lsb
        return len(missing) == len(references.entries) and max(self.recent) + 1 < origin <= min(missing)
