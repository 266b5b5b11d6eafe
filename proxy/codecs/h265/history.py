"""Seeding an H.265 decoder: what is kept of its references, and how each gets its motion back.

Temporal vector prediction (TMVP) reads one vector pair for each 16x16 block, which a stand-in can say. Where the reader
does not know a stream's tools, or its coding blocks are too large to say that much, the co-located pictures are
decoded again instead, back to an intra picture.
"""

from collections.abc import Collection, Generator, Iterator
from typing import NamedTuple

import numpy as np

from proxy.codecs.decoder import Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.store import ActiveSets
from proxy.codecs.h265.picture import H265Picture
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.h265.stand_in.feeder import Feeder
from proxy.codecs.h265.stand_in.slice_data import LOG2_UNIT_SIZE
from proxy.codecs.h265.steering import Guess, guess_after, steer
from proxy.codecs.history import History, Rebuilt
from proxy.codecs.picture import CodedSlice

MAX_DECODED_AGAIN = 64  # pictures, for the motion of one


class _Fed(NamedTuple):
    serial: int
    parameters: ActiveSets
    references: Rps
    intra: bool
    slices: tuple[CodedSlice, ...] = ()  # if its motion is to come from decoding them again,
    chain: "tuple[_Fed, ...]" = ()  # after these pictures, each of which is co-located with the next


class _Held(NamedTuple):
    fed: _Fed
    segments: PictureSegments
    guess: Guess | None  # None where its motion owes nothing to a guess

    @property
    def has_true_motion(self) -> bool:
        return self.fed.intra or bool(self.fed.slices) or self.segments.stored is not None


class H265History(History[H265Picture]):
    def __init__(self) -> None:
        self._epoch = -1
        self._held: dict[int, _Held] = {}  # by POC, in coding order
        self._prev_tid0: _Fed | None = None  # the picture that the next POC is derived from

    def record(self, picture: H265Picture, slices: tuple[CodedSlice, ...]) -> None:
        segments, kind = picture.slices, picture.nal_header.nal_unit_type
        self._held = {poc: each for poc, each in self._held.items() if each.fed.serial in picture.retained}
        if picture.epoch != self._epoch:
            self._epoch, self._prev_tid0 = picture.epoch, None
        fed = _Fed(picture.serial, segments.parameters, segments.references, segments.intra)
        if not (picture.nal_header.temporal_id or kind in nal.LEADING or kind in nal.SUB_LAYER_NON_REFERENCE):
            self._prev_tid0 = fed
        if picture.is_reference:
            source = self._collocated(picture)
            if segments.parameters.sps.temporal_mvp_enabled_flag and not fed.intra:
                fed = _with_motion(fed, segments, slices, source)
            # Just after an intra picture a guess has no motion to go by, and is no yardstick for the next picture's.
            guess = None if source and source.fed.intra else guess_after(segments, source.guess if source else None)
            self._held[picture.poc] = _Held(fed, segments, guess)

    def collocated(self, picture: H265Picture) -> set[int]:
        held = self._collocated(picture)
        return {held.fed.serial} if held else set()

    def keep_up(self, share: float) -> None:
        for held in self._held.values():
            if (stored := held.segments.stored) and stored.is_longer_than(share):
                for _ in zip(range(2), stored.read(), strict=False):  # one more than may come meanwhile
                    pass
                return

    def steer(self, picture: H265Picture) -> bool:
        held = self._collocated(picture)
        return bool(held and held.guess and steer(picture.slices, held.segments, held.guess))

    def replay(self, decoder: Decoder[H265Picture], with_motion: Collection[int]) -> Iterator[Rebuilt]:
        held, last_tid0 = {each.fed.serial: each for each in self._held.values()}, self._prev_tid0
        asked = [held[serial].fed for serial in with_motion if serial in held]
        moving = {each.serial: each for fed in asked for each in (*fed.chain, fed)}
        plain = {fed.serial: fed for fed in [last_tid0, *(each.fed for each in held.values())] if fed}
        feeder = Feeder(decoder, self._epoch, {fed.references.poc for fed in (plain | moving).values()})
        for serial, fed in sorted((plain | moving).items()):
            counts = last_tid0 is None or serial <= last_tid0.serial
            yield from (Rebuilt() for _ in feeder.approach(fed.references.poc, fed.parameters))
            if serial not in moving:
                planes = feeder.blank(fed.parameters, fed.references, counts)
            elif fed.slices:
                planes = feeder.again(fed.parameters, fed.references, counts, fed.slices)
            else:
                motion = None if fed.intra else (yield from _motion_of(held[serial].segments))
                planes = feeder.moving(fed.parameters, fed.references, counts, motion)
            doubted = serial in with_motion and not held[serial].has_true_motion
            yield Rebuilt(serial, planes, feeder.sure and not doubted)

    def _collocated(self, picture: H265Picture) -> _Held | None:
        segments = picture.slices
        pocs = (segments.references.collocated(each.header) for each in segments.segments)
        poc = next((poc for poc in pocs if poc is not None), None)
        return None if poc is None or picture.epoch != self._epoch else self._held.get(poc)


def _with_motion(fed: _Fed, segments: PictureSegments, slices: tuple[CodedSlice, ...], source: _Held | None) -> _Fed:
    """Keep what it takes to have an inter picture's true motion again, if that of its co-located `source` is kept."""
    if source and not source.has_true_motion:
        return fed
    if fed.parameters.readable and fed.parameters.sps.log2_min_cb_size <= LOG2_UNIT_SIZE:
        stored = source.segments.stored if source else None
        if not (source and source.fed.slices) and not (stored and stored.is_longer_than(1)):
            segments.store_motion(stored)
        return fed
    chain = (*source.fed.chain, source.fed) if source else ()
    if len(chain) >= MAX_DECODED_AGAIN or (source and source.segments.stored):
        return fed
    return fed._replace(slices=slices, chain=chain)


def _motion_of(segments: PictureSegments) -> Generator[Rebuilt, None, np.ndarray]:
    """Where the true motion is not kept, concealment's reading of it is still better than none."""
    if segments.stored is None:
        return segments.read().motion
    yield from (Rebuilt() for _ in segments.stored.read())
    assert segments.stored.field is not None
    return segments.stored.field
