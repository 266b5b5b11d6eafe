"""Seeding an H.265 decoder.

A reference comes back as a stand-in of one coding tree block, with its own POC. One whose motion is wanted for
temporal vector prediction (TMVP) comes back as a whole stand-in that says the motion of each 16x16 block.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from proxy.codecs.decoder import Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.rps import MAX_DELTA_POC, MAX_REFERENCES
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.reader.stored_motion import StoredMotion
from proxy.codecs.h265.references.rps import Rps, RpsEntry
from proxy.codecs.h265.stand_in.fill import first_block, saying
from proxy.codecs.h265.stand_in.header import invented_header
from proxy.codecs.history import History, Rebuilt
from proxy.codecs.picture import CodedSlice, Planes

MAX_STEPS = 512  # pictures fed only to carry POC from a long-term reference to the present


class _Held(NamedTuple):
    serial: int
    parameters: ActiveSets
    references: Rps
    motion: StoredMotion | None  # None where the stream has no TMVP


class H265History(History[H265Picture]):
    def __init__(self) -> None:
        self._epoch = -1
        self._held: dict[int, _Held] = {}  # by POC, in coding order
        self._prev_tid0: _Held | None = None  # the picture that the next POC is derived from

    def record(self, picture: H265Picture, slices: tuple[CodedSlice, ...], damaged: bool) -> None:
        segments, kind = picture.slices, picture.nal_header.nal_unit_type
        self._held = {poc: each for poc, each in self._held.items() if each.serial in picture.retained}
        if picture.epoch != self._epoch:
            self._epoch, self._prev_tid0 = picture.epoch, None
        motion = None
        if picture.is_reference and segments.parameters.sps.temporal_mvp_enabled_flag:
            poc = _collocated_poc(segments)
            motion = StoredMotion(segments, self._held[poc].motion if poc in self._held else None, damaged)
        held = _Held(picture.serial, segments.parameters, segments.references, motion)
        if picture.is_reference:
            self._held[picture.poc] = held
        if not (picture.nal_header.temporal_id or kind in nal.LEADING or kind in nal.SUB_LAYER_NON_REFERENCE):
            self._prev_tid0 = held

    def collocated(self, picture: H265Picture) -> set[int]:
        poc = _collocated_poc(picture.slices)
        return {self._held[poc].serial} if poc in self._held and picture.epoch == self._epoch else set()

    def replay(self, decoder: Decoder[H265Picture], with_motion: Collection[int]) -> Iterator[Rebuilt]:
        last_tid0 = self._prev_tid0
        pictures = {each.serial: each for each in [*self._held.values(), *filter(None, [last_tid0])]}
        feeder = _Feeder(decoder, self._epoch, self._held.keys())
        for serial, held in sorted(pictures.items()):
            motion = held.motion if serial in with_motion else None
            if motion is not None:
                yield from (Rebuilt() for _ in motion.read())
            yield feeder.feed(held, motion, counts=last_tid0 is None or serial <= last_tid0.serial)


class _Feeder:
    def __init__(self, decoder: Decoder[H265Picture], epoch: int, wanted: Collection[int]) -> None:
        self._decoder = decoder
        self._epoch = epoch
        self._wanted = wanted
        self._fed: list[int] = []  # those that are wanted
        self._prev_tid0: int | None = None
        self._steps = 0
        self._sure = True

    def feed(self, held: _Held, motion: StoredMotion | None, counts: bool) -> Rebuilt:
        """If it `counts`, later POCs are derived from its own."""
        poc = held.references.poc
        self._approach(poc, held.parameters)
        used = [entry for entry in held.references.entries if entry.used] if motion and not motion.intra else []
        picture = self._picture(held.parameters, poc, used, counts)
        planes = self._decode(picture, motion)
        if poc in self._wanted:
            self._fed.append(poc)
        return Rebuilt(held.serial, planes, self._sure and (motion is None or motion.sure))

    def _approach(self, poc: int, parameters: ActiveSets) -> None:
        """A header has only the low bits of its POC."""
        reach = (1 << parameters.sps.log2_max_poc_lsb - 1) - 1
        while self._prev_tid0 is not None and abs(poc - self._prev_tid0) > reach + (poc > self._prev_tid0):
            sign = 1 if poc > self._prev_tid0 else -1
            free = (
                other for step in range(reach, 0, -1) if (other := self._prev_tid0 + sign * step) not in self._wanted
            )
            self._steps, between = self._steps + 1, next(free, None)
            if between is None or self._steps > MAX_STEPS:
                self._sure = False
                return
            self._decode(self._picture(parameters, between, [], counts=True), None)

    def _decode(self, picture: H265Picture, motion: StoredMotion | None) -> Planes | None:
        headers = picture.slices, picture.nal_header, picture.header
        segments = saying(motion.field, *headers) if motion else first_block(*headers)
        slices = tuple(CodedSlice(each.address, each.to_unit()) for each in segments)
        return self._decoder.decode(picture, slices).planes

    def _picture(self, parameters: ActiveSets, poc: int, used: list[RpsEntry], counts: bool) -> H265Picture:
        """It keeps all that has been fed. libavcodec makes up whatever else it is said to use."""
        named, has_long_term = {entry.poc for entry in used}, parameters.sps.long_term_ref_pics_present_flag
        kept = [
            RpsEntry(other, False, has_long_term and poc - other >= MAX_DELTA_POC)
            for other in self._fed
            if other not in named
        ]
        self._sure &= len(used + kept) <= MAX_REFERENCES
        kind = nal.TRAIL_R if counts else nal.TRAIL_N
        header = invented_header(parameters, kind, Rps(poc, tuple(used + kept)[:MAX_REFERENCES]))
        references = Rps.resolve(header, poc, 1 << parameters.sps.log2_max_poc_lsb, [*named, *self._fed])
        if counts:
            self._prev_tid0 = poc
        return H265Picture(
            sequence=parameters.sequence,
            epoch=self._epoch,
            poc=poc,
            intra=not used,
            is_reference=True,
            nal_header=NalHeader(kind),
            header=header,
            slices=PictureSegments(parameters, references),
        )


def _collocated_poc(segments: PictureSegments) -> int | None:
    pocs = (segments.references.collocated(each.header) for each in segments.segments)
    return next((poc for poc in pocs if poc is not None), None)
