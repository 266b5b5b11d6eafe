"""A copy of a DPB, taken after any picture, seeds a decoder that goes on exactly as the original does."""

import os
import random
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from conceal.registry import create
from metrics.repair import RepairStats
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264 import history as h264_history
from proxy.codecs.h265 import history as h265_history
from proxy.codecs.h265.reader import slices as h265_slices
from proxy.codecs.h265.reader import stored_motion
from proxy.codecs.h265.references.rps import RpsEntry
from proxy.codecs.registry import decoder_class, history_class, parser_class
from proxy.repair.allowance import Allowance
from proxy.repair.assemble import Arrived
from proxy.repair.doubt import Doubt
from proxy.repair.dpb import Dpb
from proxy.repair.mend import Mender
from proxy.repair.painter import Painter
from tests.support import h264, h265, h265_synthetic, mpeg2
from tests.support.h264_synthetic import synthetic
from tests.support.packets import PERIOD, merged, rtp_stream
from tests.support.pipeline import clip, repair, timestamp_of
from tests.support.video import TICKS, same

SEEDS = range(int(os.environ.get("MENDCAST_SEEDS", 2)))


class Lane:
    """A source's prediction loop, from closed pictures to frames."""

    def __init__(self, codec, units, method="copy", skipped=()):
        self.parser, self.painter = parser_class(codec)(), Painter(create(method), RepairStats(), 1, None)
        self.dpb = Dpb(self.painter, history_class(codec)())
        doubt = Doubt(self.parser.clock, strict=False)
        self.mender = Mender(decoder_class(codec)(), self.dpb, self.painter, doubt, Allowance(), trusts_gaps=True)
        self.units, self.position, self.open, self.suspect = tuple(units), 0, None, False
        self.frames, self.skipped = [], skipped  # the places in `units` at which a picture ends undecoded

    def __iter__(self):
        """Stops after each picture."""
        while self.position < len(self.units):
            unit, self.position = self.units[self.position], self.position + 1
            self.suspect |= bool(unit.gap) or unit.cut
            with suppress(BitstreamError):
                for picture in self.parser.accept(unit):
                    if self.open is not None and picture is not self.open:
                        self.open.closed = True
                        if self.position not in self.skipped:
                            self.frames.append(self.mender.mend(Arrived(self.open, 0.0, self.suspect)))
                    self.open = picture
            if self.frames:
                self.suspect = bool(unit.gap) or unit.cut
                frames, self.frames = self.frames, []
                yield frames

    def copy(self):
        return deepcopy(self, {id(self.units): self.units})

    def seeded(self):
        list(self.mender.seeding())
        return self


def looks(steps):
    """Each frame's state and samples, once all are final."""
    return [frame and (frame.state, frame.planes) for step in steps for frame in step]


def verdicts(frames, expected):
    """For each frame: '.' as expected, 'd' in doubt, '?' other samples though not clean, 'X' a false claim."""
    marks = ""
    for pair in filter(any, zip(frames, expected, strict=True)):
        (state, planes), (true_state, true_planes) = (each or (None, None) for each in pair)
        if planes and true_planes and same(planes, true_planes):
            marks += "." if state == true_state else "d"
        elif true_planes:
            marks += "X" if state == "clean" else "d" if true_state == "clean" else "?"
    return marks


def seeded_everywhere(codec, units, every=3, ahead=8, texture=None, skipped=()):
    """The verdicts on the frames that follow each copy, which is seeded when its original has run to the end."""
    lane, copies, steps = Lane(codec, units, skipped=skipped), {}, []
    for step in lane:
        if texture is not None and not steps:
            step[0].planes[0][:] = texture
        steps.append(step)
        if len(steps) % every == 0:
            copies[len(steps)] = lane.copy()
    results = {}
    for start, copy in copies.items():
        expected = steps[start : start + ahead]
        taken = [step for _, step in zip(expected, copy.seeded(), strict=False)]
        results[start] = verdicts(looks(taken), looks(expected))
    assert len("".join(results.values())) > 2 * len(copies) > 0
    return results


def assert_exact(codec, units, allowed=".", **options):
    results = seeded_everywhere(codec, units, **options)
    assert {start: marks for start, marks in results.items() if marks.strip(allowed)} == {}


@pytest.mark.parametrize(
    "params",
    [
        "bframes=0:ref=4:keyint=100",
        "bframes=0:cabac=0:intra-refresh=1:keyint=8:slices=2",
        "bframes=2:b-adapt=0:b-pyramid=none:direct=temporal:keyint=10:open-gop=1",
        "bframes=3:b-adapt=0:b-pyramid=normal:direct=temporal:ref=4",
        "bframes=5:b-adapt=0:b-pyramid=strict:direct=spatial:cabac=0:keyint=13",
        "bframes=3:b-adapt=0:tff=1:direct=temporal:slices=2",
    ],
)
def test_h264(params):
    assert_exact("h264", h264.deliver(h264.stream(params, 26)))


def test_h264_with_a_bug_that_libavcodec_copies_from_the_encoder_it_is_told_of():
    pictures = h264.stream("bframes=0:qp=0:keyint=3:8x8dct=1:cabac=0", 8, "yuv444p")
    version = pictures[0][1].index(b"x264 - core ") + 12
    old = [(0, pictures[0][1][:version] + b"142" + pictures[0][1][version + 3 :]), *pictures[1:]]
    assert_exact("h264", h264.deliver(old), every=2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "options", [{}, {"fields": 1}, {"fields": 0.5}, {"gaps": True}, {"poc_type": 1}, {"poc_type": 2}], ids=str
)
def test_h264_with_any_marking(options, seed):
    allowed = ".?" if "gaps" in options else "."  # a frame that only fills a gap has no samples to predict from
    assert_exact("h264", synthetic(seed, **options), allowed, every=7)


@pytest.mark.parametrize("options", [{}, {"fields": 1}, {"poc_type": 1}], ids=str)
def test_h264_long_term_frames_outlive_the_headers_that_are_kept(monkeypatch, options):
    monkeypatch.setattr(h264_history, "MAX_HEADERS", 26 if "fields" in options else 13)
    assert_exact("h264", synthetic(0, **options), every=9)


@pytest.mark.parametrize(
    "params",
    [
        "bframes=0:ref=3:keyint=100",
        "bframes=0:temporal-mvp=0:intra-refresh=1:keyint=8",
        "bframes=3:b-adapt=0:keyint=10:open-gop=1",
        "bframes=7:b-adapt=0:temporal-layers=3:log2-max-poc-lsb=4",
        f"bframes=2:b-adapt=0:{h265.SLICED}",
        "bframes=2:b-adapt=0:min-cu-size=32:rect=1",
    ],
)
def test_h265(params):
    assert_exact("h265", h265.flat(h265.units_of(h265.coded(params, 26))))


@pytest.mark.parametrize("seed", SEEDS)
def test_h265_with_long_term_and_hidden_pictures(seed):
    rng, noise = random.Random(seed), np.random.default_rng(seed)
    synthesiser = h265_synthetic.Synthesiser(pps_unit=h265_synthetic.pps(tiles=(4, 3)))
    units, old = synthesiser.first(), 0
    for poc in range(1, 50):
        old = poc - 2 if poc > 2 and rng.random() < 0.05 else old
        entries = [RpsEntry(other, True) for other in (poc - 1, poc - 2) if other > old] + [RpsEntry(old, True, True)]
        vectors = noise.integers(-2, 3, (h265_synthetic.HEIGHT // 4, h265_synthetic.WIDTH // 4, 2))
        choices = {"shown": rng.random() < 0.8, "collocated": rng.randrange(len(entries))}
        units += synthesiser.picture(poc, entries, poc - rng.choice(entries).poc, vectors, **choices)
    assert_exact("h265", units, every=5, texture=h265_synthetic.TEXTURE)


@pytest.mark.parametrize("options", [{}, {"bf": "0"}, {"flags": "+ilme+ildct"}, {"codec": "mpeg1video"}], ids=str)
def test_mpeg2(options):
    assert_exact("mpeg2", mpeg2.deliver(mpeg2.stream(**options)))


def test_mpeg2_fields():
    assert_exact("mpeg2", mpeg2.deliver(mpeg2.field_stream()), every=1)


def damaged(codec, seed):
    rng = random.Random(seed)
    whole, parts = {*rng.sample(range(2, 22), 2)}, {(rng.randrange(2, 22), rng.randrange(1, 3)) for _ in range(3)}
    if codec == "h264":
        pictures = h264.stream("bframes=3:b-adapt=0:direct=temporal:slices=3:keyint=100", 26)
        return h264.deliver(pictures, whole | parts)
    if codec == "h265":
        pictures = h265.units_of(h265.coded(f"bframes=2:b-adapt=0:{h265.SLICED}", 26))
        return h265.without(pictures, lambda *place: place[0] in whole or place in parts)
    return mpeg2.deliver(mpeg2.stream(26), lambda *place: place[0] in whole or place in parts)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
def test_damaged_and_invented_references_come_back_as_they_were(codec, seed):
    assert_exact(codec, damaged(codec, seed), every=2)


@pytest.mark.parametrize(
    ("codec", "units"),
    [
        ("h264", lambda: damaged("h264", 0)),
        ("h265", lambda: damaged("h265", 0)),
        ("h264", lambda: h264.deliver(h264.field_stream(), lost={(4, 1), (7, 0)})),
    ],
)
def test_a_copy_that_runs_ahead_does_not_disturb_its_original(codec, units):
    lane, steps = Lane(codec, units(), "auto"), []
    for step in lane:
        steps.append(step)
        for _ in zip(range(2), lane.copy().seeded(), strict=False):
            pass
        for frame in lane.dpb.frames:
            assert all(np.shares_memory(picture.planes[0], frame.memory[0]) for picture in frame.pictures)
    assert not verdicts(looks(steps), looks(list(Lane(codec, units(), "auto")))).strip(".")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["h264", "fields", "h265", "mpeg2"])
def test_after_pictures_that_were_never_decoded_nothing_is_falsely_clean(kind, seed):
    units = h264.deliver(h264.field_stream(12)) if kind == "fields" else damaged(kind, seed)
    skipped = random.Random(seed).sample(range(len(units) // 5, len(units)), len(units) // 8)
    results = seeded_everywhere(kind.replace("fields", "h264"), units, skipped=skipped)
    assert "X" not in "".join(results.values())


def long_gop():
    return h265.flat(h265.units_of(h265.coded("bframes=0:ref=3:keyint=100", 26)))


def test_h265_motion_is_true_where_concealment_has_read_it_from_a_cut_chain(monkeypatch):
    monkeypatch.setattr(h265_slices, "MAX_CHAIN_PICTURES", 2)
    units = long_gop()
    units[18] = replace(units[18], gap=h265.packets_lost(1))
    assert_exact("h265", units, every=6)


@pytest.mark.parametrize(
    ("module", "limit", "codec", "units"),
    [
        (stored_motion, "MAX_UNREAD_PICTURES", "h265", long_gop),
        (h265_history, "MAX_DECODED_AGAIN", "h265", lambda: h265.flat(h265.units_of(h265.coded("min-cu-size=32", 26)))),
        (h264_history, "MAX_HEADERS", "h264", lambda: synthetic(1)),
        (h264_history, "MAX_CHAIN", "h264", lambda: synthetic(0)),
    ],
)
def test_past_a_limit_of_the_history_frames_are_in_doubt_and_never_falsely_clean(
    monkeypatch, module, limit, codec, units
):
    monkeypatch.setattr(module, limit, 0 if limit == "MAX_CHAIN" else 1)
    marks = "".join(seeded_everywhere(codec, units(), every=4).values())
    assert "d" in marks and "X" not in marks


@pytest.mark.parametrize(("options", "last"), [({"heal_ms": 500}, "clean"), ({}, "inherited")])
def test_h265_motion_is_read_in_the_pauses_only_where_late_packets_are_expected(monkeypatch, options, last):
    monkeypatch.setattr(stored_motion, "MAX_UNREAD_PICTURES", 8)
    monkeypatch.setattr(h265_slices, "MAX_CHAIN_PICTURES", 2)
    pictures, clean = clip("bframes=0:keyint=100", 30, "h265")
    sent = rtp_stream(pictures, 60, "h265")
    late = [each for each in sent if timestamp_of(each) == 24 * TICKS][1]
    datagrams = merged([each._replace(time=each.time + 1.5 * PERIOD * (each is late)) for each in sent])
    frames, stats = repair(datagrams, reorder_ms=3, **options)
    assert (frames[-1].state, stats.network.packets_healed) == (last, 1)
    assert all(same(frame.planes, true) for frame, true in zip(frames, clean, strict=True) if frame.state == "clean")
