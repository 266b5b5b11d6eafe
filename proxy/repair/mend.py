"""One picture's way through the prediction loop: read what arrived, complete it, decode it, store it in the DPB."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from conceal.picture import MACROBLOCK, Picture, Syntax
from proxy.codecs.decoder import Decoder
from proxy.codecs.picture import CodedPicture, CodedSlice, Planes
from proxy.codecs.sequence import Sequence, Structure
from proxy.frame import FieldOrder
from proxy.repair.allowance import Allowance
from proxy.repair.assemble import Arrived
from proxy.repair.decoded import DecodedFrame, Unpainted, blank_picture
from proxy.repair.doubt import Doubt
from proxy.repair.dpb import Dpb, Part
from proxy.repair.painter import Painter
from proxy.snapshot import Flat

# After damage that no gap announced, as when a counter wraps or a relay repacks, this many pictures are read.
PICTURES_TO_VERIFY = 300
_KEY_READ_INTERVAL = 8  # pictures; or a stream of nothing but key pictures would be read whole
_READS_TO_A_REPAIR = 16  # in cost
_READ_AHEAD_FRAMES = 60  # after a repair that needed its neighbours' motion, another is likely for so long


class Mender(Flat):
    def __init__(
        self, decoder: Decoder[Any], dpb: Dpb, painter: Painter, doubt: Doubt, allowance: Allowance, trusts_gaps: bool
    ) -> None:
        """Unless it `trusts_gaps` to announce all damage, every picture is read."""
        self._decoder = decoder
        self._dpb = dpb
        self._painter = painter
        self._doubt = doubt
        self._allowance = allowance
        self._trusts_gaps = trusts_gaps
        self._proved: Sequence | None = None  # the parameters under which a picture last read whole
        self._since_key_read = 0
        self._advanced: int | None = None  # the `serial` of the picture that the decoder has begun
        self._pictures_to_verify = 0
        self._frames_to_read_ahead = 0

    def seeding(self) -> Iterator[None]:
        """Go on with a decoder of its own, once all of these steps are done."""
        self._decoder, self._advanced = self._decoder.fresh(self._painter.native), None
        return self._dpb.seeding(self._decoder)

    def advance(self, arrived: Arrived) -> None:
        """Decode what has come of a picture, unless something may have to be done before it is decoded."""
        must_read = arrived.suspect or self._must_verify(arrived.coded)
        if self._dpb.is_final and not (must_read or self._painter.overloaded(arrived.arrival)):
            self._advanced = arrived.coded.serial
            self._decoder.advance(arrived.coded)

    def can_skip(self, coded: CodedPicture) -> bool:
        return not coded.is_reference and coded.structure is Structure.FRAME and coded.serial != self._advanced

    def can_afford(self, coded: CodedPicture) -> bool:
        """Whether what has been received pays for repairing it. A whole one, with its references, is free."""
        allowance = self._allowance
        if coded.second_field:
            return self._dpb.first_field is not None  # the decoder must have both fields or neither
        if coded.invented:
            return allowance.grant(1) == 1
        if allowance.covers_a_picture:
            return True
        if not (allowance.covers(0) and self._dpb.holds_references(coded) and self._painter.has_kernels):
            return False
        lost = coded.read().lost
        if allowance.covers(int(lost.sum())):
            return True
        allowance.spend(lost.size // _READS_TO_A_REPAIR)
        return False

    def skip(self, arrived: Arrived) -> None:
        if self._doubt.judge(arrived, arrived.suspect).breaks:
            self._dpb.distrust_references()

    def tidy(self) -> None:
        self._decoder.tidy()

    def read_ahead(self) -> None:
        """On a lossy link, read the latest frame now, so that a repair of the next does not have to."""
        latest = self._dpb.latest
        if self._frames_to_read_ahead and latest and not latest.pictures[-1].intra:
            _ = latest.pictures[-1].syntax

    def mend(self, arrived: Arrived) -> DecodedFrame | None:
        """The finished frame; None after a first field, or if the decoder gave nothing."""
        part = Part(arrived.coded, _describe(arrived.coded), arrived.arrival)
        find_damage = self._examine if self._painter.has_kernels else self._presume
        find_damage(part, arrived.suspect)
        self._pictures_to_verify = max(0, self._pictures_to_verify - 1)
        self._since_key_read += 1
        self._painter.steer(partial(self._steer, part.coded), part.arrival)
        if self._dpb.lacks_motion(part.coded):
            self._seed()
        self._dpb.prepare(part)
        completes = part.picture.damaged and not self._painter.native
        part.slices = self._complete(part) if completes else part.coded.received()
        planes = self._decode(part)
        if part.picture.damaged and not part.coded.invented:
            self._allowance.spend(int(part.picture.syntax.lost.sum()))
        breaks, doubted = self._doubt.judge(arrived, part.picture.damaged)
        part.doubted |= doubted
        if breaks:
            self._dpb.distrust_references()
        frame = self._dpb.store(part, planes)
        if frame is not None:
            draws_on_others = isinstance(frame.samples, Unpainted) and self._painter.revises(part.picture)
            left = max(0, self._frames_to_read_ahead - 1)
            self._frames_to_read_ahead = _READ_AHEAD_FRAMES if draws_on_others else left
        return frame

    def _examine(self, part: Part, suspect: bool) -> None:
        """Read as much as it takes to find the damage. A picture in which skimming finds none is read whole."""
        if suspect and self._may_skim(part.coded):
            with self._painter.timed("read"):
                part.picture.syntax, part.picture.skimmed = part.coded.skim(), True
            part.picture.damaged = bool(part.picture.syntax.lost.any())
        if not part.picture.damaged and (suspect or self._must_verify(part.coded)):
            self._read(part)
            if part.picture.damaged and not suspect:
                self._pictures_to_verify = PICTURES_TO_VERIFY

    def _presume(self, part: Part, suspect: bool) -> None:
        """Without the kernels nothing can be read. What should have been is in doubt, unless the decoder vouches."""
        part.picture.damaged, part.picture.source = suspect, partial(_unread, part.coded)
        vouches = self._decoder.notices_cuts and part.parity is None
        part.doubted = not vouches and (suspect or self._must_verify(part.coded))
        self._proved = part.coded.sequence

    def _seed(self) -> None:
        for _ in self.seeding():
            pass

    def _steer(self, coded: CodedPicture) -> bool:
        if steered := self._dpb.steer(coded):
            self._seed()
        return steered

    def _may_skim(self, coded: CodedPicture) -> bool:
        macroblocks = coded.sequence.coded_width * coded.sequence.coded_height // MACROBLOCK**2
        return self._painter.skims(macroblocks, coded.intra) and not self._must_verify(coded)

    def _must_verify(self, coded: CodedPicture) -> bool:
        """Whether it must be read though no gap has touched it."""
        if self._pictures_to_verify > 0 or not self._trusts_gaps:
            return True
        # A sender that cuts pictures short cuts the largest first.
        may_be_cut = coded.is_key and not self._decoder.notices_cuts and self._since_key_read >= _KEY_READ_INTERVAL
        return may_be_cut or coded.film_grain or not self.has_proved(coded.sequence)

    def has_proved(self, sequence: Sequence) -> bool:
        """Whether a picture has read whole under these parameters, as none does under another stream's."""
        return self._proved is not None and self._proved.shape == sequence.shape

    def _read(self, part: Part) -> None:
        with self._painter.timed("read"):
            part.picture.read_rest()
            part.picture.damaged = bool(part.picture.syntax.lost.any())
        if not part.picture.damaged:
            self._proved = part.coded.sequence
        if part.coded.is_key:
            self._since_key_read = 0

    def _complete(self, part: Part) -> tuple[CodedSlice, ...]:
        coded, others = part.coded, self._dpb.neighbours(part)
        with self._painter.timed("complete"):
            hurries = coded.stand_ins_predict and self._painter.would_delay(part.picture, part.arrival)
            has_time = not (self._painter.is_live or part.picture.skimmed)
            if hurries or coded.lends_motion or (has_time and _has_slice_below_hole(part.picture)):
                part.is_sketched = self._painter.estimate(part.picture, others) and hurries
            return coded.complete(self._paint_ahead(part, others) if coded.intra and not coded.ends_frame else None)

    def _paint_ahead(self, part: Part, others: list[Picture]) -> Planes:
        """Samples for a first field, which the decoder does not show until the second has predicted from it."""
        picture = part.picture
        picture.planes = self._decoder.preview(part.coded) or ()
        if not picture.planes:
            picture = blank_picture(part.coded.sequence, picture.time, part.parity)
        self._painter.conceal(picture, others, part.arrival, counted=False)
        return picture.planes

    def _decode(self, part: Part) -> Planes | None:
        if part.coded.invented and self._painter.native:
            return None
        with self._painter.timed("decode"):
            planes, failed, has_blanks = self._decoder.decode(part.coded, part.slices)
        part.doubted |= failed
        if failed or has_blanks:
            part.is_sketched = False  # it may have holes without stand-ins
            self._read_after_all(part)
        return planes

    def _read_after_all(self, part: Part) -> None:
        first = self._dpb.first_field if part.coded.second_field else None
        for each in (first, part):
            if each is not None and each.picture.damaged:
                each.picture.read_rest()
            elif each is not None:
                self._read(each)
                if each.picture.damaged or each.doubted:
                    self._pictures_to_verify = PICTURES_TO_VERIFY
        if first is not None and first.picture.damaged:
            self._dpb.distrust_first_field()


def _has_slice_below_hole(picture: Picture) -> bool:
    """Its edge is deblocked against the stand-ins, which is a little better if they have the right motion."""
    lost = picture.syntax.lost.ravel()
    return bool((lost[:-1] > lost[1:]).any())


def _unread(coded: CodedPicture) -> Syntax:
    """Without the kernels nothing is known of where damage lies, so it is everywhere."""
    height = coded.sequence.coded_height >> (coded.structure is not Structure.FRAME)
    return Syntax.blank(coded.sequence.coded_width, height, lost=True)


def _describe(coded: CodedPicture) -> Picture:
    return Picture(
        (),
        coded.time,
        coded.read,
        intra=coded.intra,
        damaged=False,
        bit_depth=coded.sequence.bit_depth,
        interlaced=coded.structure is Structure.FRAME and coded.field_order is not FieldOrder.PROGRESSIVE,
        intra_spreads=coded.intra_spreads,
        bottom_field=coded.structure is Structure.BOTTOM_FIELD,
    )
