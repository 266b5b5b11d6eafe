"""H.264 streams with what x264 cannot make: long-term references, every MMCO, gaps in frame_num, POC of type 1.

Every choice is random. A predicted picture takes each half from a reference of its own, by its place in the initial
list, and a B picture is skipped throughout, which is direct prediction. So wrong marking, POC or motion shows.
"""

import random
from dataclasses import replace

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.bits import BitWriter, escape
from proxy.codecs.h264.headers.parameter_sets import parse_pps, parse_sps
from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import B, I, Mmco, MmcoType, Modification, P, SliceHeader
from proxy.codecs.h264.references.lists import LONG_TERM_IDC
from proxy.codecs.h264.references.marking import BOTH, current_pic_num
from proxy.codecs.h264.references.state import ReferenceState
from proxy.codecs.h264.stand_in.header import write_header
from proxy.codecs.h264.stand_in.writer import StandInWriter
from proxy.units import Unit

WIDTH, HEIGHT = 48, 64
MAX_FRAMES, MAX_FRAME_NUM = 4, 16


def _unit(kind, *fields):
    """An integer is ue(v), and a string is bits."""
    bits = BitWriter()
    for field in fields:
        bits.u(len(field), int(field, 2)) if isinstance(field, str) else bits.ue(field)
    bits.trailing_bits()
    return bytes([0x60 | kind]) + escape(bits.to_bytes())


def _parameter_sets(poc_type, gaps):
    poc = {0: (2,), 1: ("1", 2, 1, 3, 7, 11, 19), 2: ()}[poc_type]  # type 1: a cycle of 4, 6 and 10
    size = (WIDTH // 16 - 1, HEIGHT // 32 - 1)
    sps = _unit(7, f"{77:08b}{0:08b}{30:08b}", 0, 0, poc_type, *poc, MAX_FRAMES, f"{gaps:d}", *size, "00100")
    pps = _unit(8, 0, 0, "00", 0, 0, 0, "010", 0, 0, 0, "100")  # CAVLC, and weights that follow from POC
    return parse_pps(pps, parse_sps(sps))


class _Encoder:
    def __init__(self, seed, poc_type, fields, gaps):
        self.rng, self.fields, self.gaps = random.Random(seed), fields, gaps
        self.noise = np.random.default_rng(seed)
        self.pps, self.state = _parameter_sets(poc_type, gaps), ReferenceState()
        self.poc = 0

    def frames(self, count):
        yield [Unit(self.pps.sps.data), Unit(self.pps.data), *self.frame(I, 0, idr=True)]
        for _ in range(count // 2):
            self.poc += 8
            anchor = self.frame(I if self.rng.random() < 0.1 else P, self.poc)
            yield anchor
            if self.state.poc_state.frame_num == 0 and self.state.current.header.has_mmco5:
                self.poc = 0
            elif self.gaps and self.rng.random() < 0.5:
                continue
            elif self.pps.sps.pic_order_cnt_type == 0:
                yield self.frame(B, self.poc - 4, reference=self.rng.random() < 0.5)
                yield self.frame(B, self.poc - 2, reference=False)
            elif len(self.state.frames) > 1:
                yield self.frame(B, 0, reference=False)

    def frame(self, kind, poc, reference=True, idr=False):
        skips = self.gaps and kind == P and self.state.current.is_reference  # or libavcodec would miss the gap
        skips = skips and self._short_term() and self.rng.random() < 0.5
        frame_num = 0 if idr else (self.state.prev_ref_frame_num + 1 + bool(skips)) % MAX_FRAME_NUM
        header = SliceHeader(self.pps, int(reference), idr, 0, kind, frame_num, pic_order_cnt_lsb=poc % 64)
        header.direct_spatial_mv_pred_flag = self.rng.random() < 0.3
        header.field_pic_flag = self.rng.random() < self.fields
        if reference and not idr and not skips:
            header.mmcos = self._mmcos(header)
        units = self._picture(header)
        if header.field_pic_flag:
            own = tuple(each for each in header.mmcos or () if each.operation == MmcoType.CURRENT_TO_LONG)
            lsb = (poc + 1) % 64
            units += self._picture(
                replace(header, idr=False, bottom_field_flag=True, pic_order_cnt_lsb=lsb, mmcos=own or None)
            )
        return units

    def _short_term(self):
        return [frame for frame in self.state.frames if not frame.long_term]

    def _mmcos(self, header):
        """They leave room for the picture, and no short-term frame so old that frame_num could come round to it."""
        rng, short = self.rng, self._short_term()
        ages = [(header.frame_num - frame.frame_num) % MAX_FRAME_NUM for frame in short]
        if rng.random() < 0.5 and max(ages, default=0) < 10:
            return None
        if rng.random() < 0.03 and header.slice_type == P and not header.field_pic_flag:
            return (Mmco(MmcoType.UNMARK_ALL),)
        taken = {frame.long_term_frame_idx for frame in self.state.frames} - {None}
        mmcos, count = [Mmco(MmcoType.LIMIT_LONG, long_term=2)], len(self.state.frames)
        if taken and rng.random() < 0.1:
            mmcos += [Mmco(MmcoType.UNMARK_LONG, long_term=each) for each in _numbers(min(taken), header)]
            taken, count = taken - {min(taken)}, count - 1
        free = sorted({0, 1} - taken)
        for frame, age in rng.sample(list(zip(short, ages, strict=True)), len(short)):
            differences = [current_pic_num(header) - each for each in _numbers(header.frame_num - age, header)]
            if count >= MAX_FRAMES or age >= 10:
                mmcos += [Mmco(MmcoType.UNMARK_SHORT, each) for each in differences]
                count -= 1
            elif free and frame.pictures and rng.random() < 0.2:
                mmcos += [Mmco(MmcoType.SHORT_TO_LONG, each, free[-1]) for each in differences]
                free.pop()
        if free and rng.random() < 0.2:
            mmcos.append(Mmco(MmcoType.CURRENT_TO_LONG, long_term=free[0]))
        return tuple(mmcos)

    def _picture(self, header):
        picture, half = self.state.begin(header, SeiHints()), header.size_in_mbs // 2
        usable = [frame for frame in self.state.frames_before if frame.pictures and frame.fields == BOTH]
        if header.slice_type == I or not usable or (header.slice_type == B and len(self.state.frames_before) < 2):
            rows = HEIGHT >> header.field_pic_flag
            samples = tuple(self.noise.integers(1, 256, (rows >> each, WIDTH >> each), np.uint8) for each in (0, 1, 1))
            writer = StandInWriter(Syntax.blank(WIDTH, rows), 0, samples)
            return [Unit(writer.write(header, ((), ()), 0, header.size_in_mbs))]
        if header.slice_type == B:
            count = sum(frame.fields == BOTH for frame in self.state.frames_before) << header.field_pic_flag
            header = replace(header, num_ref_idx_active=(count, 1))
            if self.state.lists_of(header)[1][0].pictures:
                bits = write_header(header)
                bits.ue(header.size_in_mbs)  # mb_skip_run
                bits.trailing_bits()
                return [Unit(escape(bits.to_bytes()))]
        return [self._predicted(header, picture, self.rng.choice(usable), first, half) for first in (0, half)]

    def _predicted(self, header, picture, frame, first, count):
        if frame.long_term:
            name = Modification(LONG_TERM_IDC, _numbers(frame.long_term_frame_idx, header)[-1])
        else:
            name = Modification(0, ((header.frame_num - frame.frame_num) % MAX_FRAME_NUM << header.field_pic_flag) - 1)
        header = replace(header, slice_type=P, num_ref_idx_active=(1, 0), modifications=((name,), ()))
        lists, poc = self.state.lists_of(header), min(picture.field_pocs)
        syntax = Syntax.blank(WIDTH, HEIGHT >> header.field_pic_flag)
        syntax.vectors_qpel[0] = self.noise.integers(-6, 7, syntax.vectors_qpel.shape[1:])
        syntax.distances[0] = poc - lists[0][0].poc
        return Unit(StandInWriter(syntax, poc, None).write(header, lists, first, first + count))


def _numbers(number, header):
    """What a frame is called in this picture: both of its fields, that of the picture's parity last."""
    return [2 * number, 2 * number + 1] if header.field_pic_flag else [number]


def synthetic(seed, poc_type=0, fields=0.0, gaps=False, count=60):
    """Units. `fields` is the share of the frames that are coded as fields."""
    return [unit for frame in _Encoder(seed, poc_type, fields, gaps).frames(count) for unit in frame]
