"""The motion that the decoder keeps of a reference, exactly, but worked out only if it is asked for.

It depends on the co-located picture's, and so on back to an intra picture. Until it is read, it is therefore a chain
of coded pictures, which costs nothing but their bytes. Whatever is read for concealment from the true co-located motion
is true as well, and is taken over. Reading is a cache: it changes nothing that a copy of the state could notice.
"""

from collections.abc import Iterator

import numpy as np

from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.reader.segments import NO_MOTION, SegmentReader
from proxy.codecs.h265.references.rps import Rps
from proxy.snapshot import Shared

# An unread chain ends at either limit, and from there to the next intra picture the motion is not known.
MAX_UNREAD_PICTURES = 1024
MAX_UNREAD_BYTES = 16 << 20


class StoredMotion(Shared):
    def __init__(
        self, parameters: ActiveSets, references: Rps, segments: list[Segment], collocated: "StoredMotion | None"
    ) -> None:
        """`collocated` is None for an intra picture, as for none."""
        self.field: np.ndarray | None = None  # once it has been read; see reader.temporal
        self._parameters, self._references, self._segments = parameters, references, segments
        self._collocated = collocated
        self._stand_ins: tuple[np.ndarray, np.ndarray] | None = None  # where they are, and what they say
        self._size_bytes = sum([len(each.rbsp) for each in segments])
        self._load: float = self._own_load + (collocated._load if collocated else 0)  # of the chain, at most

    @property
    def _own_load(self) -> float:
        return max(1 / MAX_UNREAD_PICTURES, self._size_bytes / MAX_UNREAD_BYTES)

    def is_longer_than(self, share: float) -> bool:
        """Whether the unread chain has passed this share of its limits. It is walked only if it may have."""
        if self._load > share:
            self._load = sum(link._own_load for link in self._unread())
        return self._load > share

    def offer(self, motion: np.ndarray, collocated: np.ndarray, lost: np.ndarray) -> None:
        """Take the `motion` that was read from this `collocated` motion. Its `lost` blocks have had their stand-ins."""
        if self.field is not None:
            return
        if collocated is self._collocated_field:
            self._know(motion)
        elif lost.any():
            self._stand_ins = lost, motion

    def read(self) -> Iterator[None]:
        """Fill `field`, a picture of the chain at a time, the oldest first."""
        for link in reversed(self._unread()):
            if link.field is None:
                link._read()
                yield

    @property
    def _collocated_field(self) -> np.ndarray | None:
        return self._collocated.field if self._collocated else NO_MOTION

    def _unread(self) -> list["StoredMotion"]:
        chain: list[StoredMotion] = []
        link: StoredMotion | None = self
        while link is not None and link.field is None:
            chain.append(link)
            link = link._collocated
        return chain

    def _read(self) -> None:
        sps, collocated = self._parameters.sps, self._collocated_field
        assert collocated is not None
        field = np.zeros((-(-sps.height // 16), -(-sps.width // 16), 2), np.int64)
        SegmentReader(self._parameters, self._references, collocated, field).read(self._segments)
        if self._stand_ins is not None:
            lost, said = self._stand_ins
            field[lost] = said[lost]
        self._know(field)

    def _know(self, field: np.ndarray) -> None:
        self.field, self._segments, self._collocated, self._stand_ins, self._load = field, [], None, None, 0.0
