"""A source's first frames wait until some picture has read whole.

Under the parameter sets of another stream, as from an SDP that is out of date, none does. Such frames are nonsense,
and the first frame to be shown fixes the output's size.
"""

from collections import deque
from typing import NamedTuple

from proxy.codecs.picture import CodedPicture
from proxy.codecs.sequence import Sequence
from proxy.repair.decoded import DecodedFrame
from proxy.repair.random_access import MAX_PICTURES_SKIPPED
from proxy.snapshot import Flat

_MAX_KEPT = 32


class Mended(NamedTuple):
    coded: CodedPicture
    frame: DecodedFrame | None


class Quarantine(Flat):
    def __init__(self) -> None:
        self._kept: deque[Mended] = deque(maxlen=_MAX_KEPT)
        self._doubted: Sequence | None = None
        self._pictures = 0

    def passes(self, mended: Mended, misread: bool, proved: bool) -> list[Mended]:
        """Those that may go on now. A picture is `misread` if it has damage that no gap explains."""
        coded = mended.coded
        if self._doubted is not coded.sequence:
            self._kept.clear()
            self._doubted = None
        repeated = bool(self._doubted and coded.is_key and coded.provenance and coded.provenance.in_band)
        self._kept.append(mended)
        self._pictures += 1
        if proved or repeated or self._pictures > MAX_PICTURES_SKIPPED or not (misread or self._doubted):
            return self.release()
        self._doubted = coded.sequence
        return []

    def release(self) -> list[Mended]:
        kept, self._doubted = list(self._kept), None
        self._kept.clear()
        return kept
