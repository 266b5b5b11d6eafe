"""The picture order count (POC, 8.3.1)."""

from collections import deque

from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.sps import Sps
from proxy.snapshot import Flat

REMEMBERED = 48  # more than any DPB and its reordering span


class PocCounter(Flat):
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
