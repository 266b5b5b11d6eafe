"""The motion that the decoder keeps of a reference, exactly, but worked out only if it is asked for.

It depends on the co-located picture's, and so on back to an intra picture. Until it is read, it is therefore a chain
of coded pictures, which costs nothing but their bytes.
"""

from collections.abc import Iterator

import numpy as np

from proxy.codecs.h265.reader.segments import NO_MOTION, SegmentReader
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.snapshot import Shared

# A chain that outgrows either is dropped, and the motion is in doubt until the next intra picture.
MAX_CHAIN_PICTURES = 1024
MAX_CHAIN_BYTES = 32 << 20


class StoredMotion(Shared):
    def __init__(self, segments: PictureSegments, collocated: "StoredMotion | None", damaged: bool) -> None:
        parameters = segments.parameters
        self.intra = segments.intra
        self.field = NO_MOTION  # once it has been read; see reader.temporal
        sayable = parameters.readable and parameters.sps.log2_min_cb_size <= 4
        self.sure: bool = self.intra or (sayable and (collocated is None or collocated.sure))
        self._parameters, self._references = parameters, segments.references
        self._segments = segments.segments if self.sure and not self.intra else []
        self._collocated = collocated if self._segments else None
        self._stand_ins = (segments.read().syntax.lost, segments.read().motion) if damaged else None
        self._size_bytes = sum(len(each.rbsp) for each in self._segments)

    def read(self) -> Iterator[None]:
        """Fill `field`, a picture of the chain at a time."""
        for link in reversed(self._unread()):
            if link.field is NO_MOTION:
                link._read()
                yield

    def _unread(self) -> list["StoredMotion"]:
        chain, link = [], self
        while link is not None and link.field is NO_MOTION:
            chain.append(link)
            link = link._collocated
        return chain

    def _read(self) -> None:
        sps = self._parameters.sps
        field = np.zeros((-(-sps.height // 16), -(-sps.width // 16), 2), np.int64)
        if self._segments:
            collocated = NO_MOTION if self._collocated is None else self._collocated.field
            SegmentReader(self._parameters, self._references, collocated, field).read(self._segments)
        if self._stand_ins is not None:
            lost, said = self._stand_ins
            field[lost] = said[lost]
        self.field, self._segments, self._collocated, self._stand_ins = field, [], None, None
