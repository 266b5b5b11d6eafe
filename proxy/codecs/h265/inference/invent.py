"""Pictures invented to keep the DPB whole.

Each RPS lists all that the DPB must hold, so a lost reference shows in the next picture to arrive. Only the listed
ones are invented: however long an outage, that is 16 at most.
"""

from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.rps import MAX_DELTA_POC, MAX_REFERENCES
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.references.rps import Rps, RpsEntry
from proxy.codecs.h265.references.sequence import CodedVideoSequence
from proxy.codecs.h265.stand_in.header import invented_header

MAX_POC_AFTER_LOST_IDR = 4  # a first missing reference this early is taken to follow a lost IDR picture


def invent_missing(sequence: CodedVideoSequence, parameters: ActiveSets, wanted: Rps) -> list[H265Picture]:
    counter, missing = sequence.counter, sorted(set(sequence.missing(wanted)))
    if missing and not counter.recent and wanted.poc and 0 < missing[0] <= MAX_POC_AFTER_LOST_IDR:
        missing.insert(0, 0)
    return [
        _invent(sequence, parameters, poc, wanted)
        for poc in missing
        if poc not in counter.recent and counter.is_near(poc, counter.prev_tid0)
    ]


def _invent(sequence: CodedVideoSequence, parameters: ActiveSets, poc: int, wanted: Rps) -> H265Picture:
    """It may use whatever is held, as the lost picture most likely did, and drops nothing that is `wanted`."""
    counter, kept = sequence.counter, {entry.poc for entry in wanted.entries}
    kind = nal.TRAIL_R if poc > counter.prev_tid0 and counter.is_near(poc, wanted.poc) else nal.TRAIL_N
    if not counter.recent:
        kind = nal.BLA_W_LP  # an IDR picture, in effect, but with any POC
    held = [other for other, picture in sequence.dpb.items() if picture is not None]
    held = [other for other in held if other in sequence.long_term or abs(other - poc) < MAX_DELTA_POC]
    held.sort(key=lambda other: (other not in kept, abs(other - poc)))
    entries = tuple(RpsEntry(other, True, other in sequence.long_term) for other in held[:MAX_REFERENCES])
    header = invented_header(parameters, kind, Rps(poc, entries))
    rps = Rps.resolve(header, poc, counter.max_lsb, sequence.dpb)
    return sequence.store(nal.NalHeader(kind), parameters, header, rps, invented=True)
