"""Puts references into a fresh decoder, in coding order, each with its own POC.

A picture's RPS keeps those fed before it that its true RPS did. libavcodec makes up any other that it is said to use.
"""

from collections.abc import Collection, Iterator

import numpy as np

from proxy.codecs.decoder import Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.rps import MAX_DELTA_POC
from proxy.codecs.h265.headers.segment import Segment
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.references.rps import Rps, RpsEntry
from proxy.codecs.h265.stand_in.fill import first_block, saying
from proxy.codecs.h265.stand_in.header import invented_header
from proxy.codecs.picture import CodedSlice, Planes

MAX_STEPS = 512  # pictures fed only to carry POC from a long-term reference to the present


class Feeder:
    """A picture that `counts` is one that later POCs are derived from (prevTid0Pic)."""

    def __init__(self, decoder: Decoder[H265Picture], epoch: int, pocs: Collection[int]) -> None:
        """`pocs` are those of all the pictures to come."""
        self.sure = True  # the decoder has derived each POC as it should
        self._decoder = decoder
        self._epoch = epoch
        self._pocs = pocs
        self._kept: list[int] = []
        self._prev_tid0: int | None = None
        self._steps = 0

    def approach(self, poc: int, parameters: ActiveSets) -> Iterator[None]:
        """A header has only the low bits of its POC, so blank pictures lead to one that is far away (8.3.1)."""
        half = 1 << parameters.sps.log2_max_poc_lsb - 1
        while self._prev_tid0 is not None and not -half < poc - self._prev_tid0 <= half:
            sign = 1 if poc > self._prev_tid0 else -1
            near = range(self._prev_tid0 + sign * (half - 1), self._prev_tid0, -sign)
            self._steps, between = self._steps + 1, next((other for other in near if other not in self._pocs), None)
            if between is None or self._steps > MAX_STEPS:
                self.sure = False
                return
            self.blank(parameters, Rps(between, tuple(RpsEntry(other, False) for other in self._kept)), counts=True)
            self._kept.remove(between)
            yield

    def blank(self, parameters: ActiveSets, references: Rps, counts: bool) -> Planes | None:
        """One coding tree block: the rest of its samples, and its motion, are whatever the memory held."""
        picture = self._begin(parameters, references, counts, inter=False)
        return self._decode(picture, first_block(picture.slices, picture.nal_header, picture.header))

    def moving(self, parameters: ActiveSets, references: Rps, counts: bool, motion: np.ndarray | None) -> Planes | None:
        """A whole picture with this motion, or intra."""
        picture = self._begin(parameters, references, counts, inter=motion is not None)
        return self._decode(picture, saying(motion, picture.slices, picture.nal_header, picture.header))

    def again(
        self, parameters: ActiveSets, references: Rps, counts: bool, slices: tuple[CodedSlice, ...]
    ) -> Planes | None:
        """From its own slices."""
        picture = self._begin(parameters, references, counts, inter=False)
        retyped = (each._replace(data=picture.nal_header.to_bytes() + each.data[nal.HEADER_BYTES :]) for each in slices)
        return self._decoder.decode(picture, tuple(retyped)).planes

    def _begin(self, parameters: ActiveSets, references: Rps, counts: bool, inter: bool) -> H265Picture:
        poc, kind = references.poc, nal.TRAIL_R if counts else nal.TRAIL_N
        entries = [
            entry if inter and entry.used else RpsEntry(entry.poc, False, poc - entry.poc >= MAX_DELTA_POC)
            for entry in references.entries
            if entry.poc in self._kept or (inter and entry.used)
        ]
        self._kept = [entry.poc for entry in entries if entry.poc in self._kept] + [poc]
        if counts:
            self._prev_tid0 = poc
        header = invented_header(parameters, kind, Rps(poc, tuple(entries)))
        resolved = Rps.resolve(header, poc, 1 << parameters.sps.log2_max_poc_lsb, [entry.poc for entry in entries])
        return H265Picture(
            sequence=parameters.sequence,
            epoch=self._epoch,
            poc=poc,
            intra=not inter,
            is_reference=True,
            nal_header=NalHeader(kind),
            header=header,
            slices=PictureSegments(parameters, resolved),
        )

    def _decode(self, picture: H265Picture, segments: list[Segment]) -> Planes | None:
        slices = tuple(CodedSlice(each.address, each.to_unit()) for each in segments)
        return self._decoder.decode(picture, slices).planes
