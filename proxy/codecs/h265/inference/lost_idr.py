"""Telling that a coded video sequence has begun unseen: its IDR picture was lost, or half of the POC range was."""

from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.h265.references.sequence import CodedVideoSequence
from proxy.units import Gap

MIN_UNCOUNTED = 1.5  # pictures that timestamps must be ahead of POC by, to be more than jitter


def timestamps_show_restart(poc: int, poc_by_clock: float | None, gap: Gap) -> bool:
    """Whether a gap took more pictures than POC shows. A sender that pauses is ahead too, but loses no packets."""
    return poc_by_clock is not None and MIN_UNCOUNTED < poc_by_clock - poc <= gap.most + 0.5


def rps_shows_restart(sequence: CodedVideoSequence, rps: Rps) -> bool:
    counter, missing = sequence.counter, sequence.missing(rps)
    if rps.poc in counter.recent:
        return True
    if not missing:
        return False
    if sum(other > rps.poc for other in counter.recent) > counter.sps.max_num_reorder_pics:
        return True
    # A POC that starts again from 0 can look like a leap to the next multiple of its range.
    origin = rps.poc - rps.poc % counter.max_lsb
    return len(missing) == len(rps.entries) and max(counter.recent) + 1 < origin <= min(missing)
