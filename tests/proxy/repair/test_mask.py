"""`Frame.inexact` covers what differs from the lossless decode, and little else."""

import io
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from conceal.picture import Syntax
from metrics.page.picture import render
from proxy.codecs.h265.inheritance import H265Inheritance
from proxy.frame import FrameState
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.repair.mask import kernels, tracer
from proxy.trial.clip import Clip
from proxy.trial.scenarios import Coding
from proxy.trial.transmission import Transmission
from scripts.mask_coverage import STREAMS, measure, tally
from tests.support.frames import noise_frame
from tests.support.h264 import field_stream
from tests.support.packets import PERIOD, merged, rtp_stream
from tests.support.pipeline import clip, repair, timestamp_of
from tests.support.tools import ENVIRONMENT
from tests.support.video import TICKS, decode, moving_texture, planes_of, same

FOOTAGE = Clip("texture", [planes_of(frame) for frame in moving_texture(20, 320, 192)])
SLICED = "bframes=0:keyint=100:slices=9"


def packets_of(datagrams, picture):
    return [each for each in datagrams if timestamp_of(each) == picture * TICKS]


def one_slice_lost(**options):
    pictures, exact = clip(SLICED, 12)
    sent = rtp_stream(pictures, 1200, "h264")
    lost = packets_of(sent, 3)[4]
    return repair([each for each in sent if each is not lost], **options)[0], exact


@pytest.mark.parametrize("name", sorted(STREAMS.keys() - {"camera", "slices", "ts-h264", "h265-no-tmvp"}))
def test_it_covers_99_percent_of_the_wrong_macroblocks(name):
    stream = STREAMS[name]
    if name in ("camera-h265", "h265-refresh"):  # finely coded, or a packet is a whole picture
        stream = replace(stream, coding=Coding(qp=10))
    counts = measure(Transmission.of(FOOTAGE, stream), "periodic=1/17", [0])
    assert counts["covered"] >= 0.99 * counts["wrong"] > 50
    assert counts["painted"] < 0.9 * counts["wrong"] and counts["masked"] < counts["all"]


def test_one_lost_slice_stays_a_band():
    frames, exact = one_slice_lost(mask=True)
    counts = tally(frames, exact)
    assert counts["covered"] == counts["wrong"] > 0 and counts["masked"] < 0.45 * counts["all"]
    assert not any(frame.inexact.any() for frame in frames[:3])
    assert all(frame.inexact[4].any() and not frame.inexact[[0, -1]].any() for frame in frames[3:])


def test_without_the_option_a_damaged_frame_is_wholly_tainted_and_its_samples_are_the_same():
    plain, followed = one_slice_lost()[0], one_slice_lost(mask=True)[0]
    assert [frame.inexact.mean() for frame in plain] == [0] * 3 + [1] * 9
    assert all(same(ours.planes, theirs.planes) for ours, theirs in zip(plain, followed, strict=True))


def test_nothing_of_it_is_loaded_without_the_option():
    code = "import sys, proxy.api, proxy.pipeline.offline; assert not [m for m in sys.modules if 'repair.mask' in m]"
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True)


def test_a_held_frame_is_exact_and_a_scaled_one_has_a_scaled_mask():
    assert not any(frame.inexact.any() for frame in one_slice_lost(mask=True, on_damage="hold")[0])
    last = one_slice_lost(mask=True, size="352x288")[0][-1]
    assert last.inexact.shape == (18, 22) and last.inexact[8:10].any() and not last.inexact[0].any()


def test_an_intra_refresh_sweeps_it_away():
    pictures, exact = clip("bframes=0:intra-refresh=1:keyint=10:ref=1", 34)
    sent = rtp_stream(pictures, 1200, "h264")
    frames, _ = repair([each for each in sent if timestamp_of(each) != 8 * TICKS], mask=True)
    counts, shares = tally(frames, exact), [frame.inexact.mean() for frame in frames]
    assert counts["covered"] >= 0.99 * counts["wrong"] > 0
    assert shares[8] == 1 and 0 < shares[16] < 0.7 and shares[-1] == 0


def test_field_pictures_are_followed():
    pictures = field_stream()
    sent = rtp_stream(pictures, 60, "h264")
    exact, counts = decode(pictures, "h264"), Counter()
    for lost in sent[len(sent) // 4 : len(sent) // 2 : 5]:
        counts += tally(repair([each for each in sent if each is not lost], mask=True)[0], exact)
    assert counts["covered"] >= 0.99 * counts["wrong"] > 0


def test_vectors_that_derive_from_lost_ones_are_found(monkeypatch):
    sent = Transmission.of(FOOTAGE, STREAMS["camera-h265"])
    received = sent.through(Link(parse_model("periodic=1/17")))
    with_them = sum(frame.inexact.sum() for frame in repair(received, mask=True)[0])
    monkeypatch.setattr(H265Inheritance, "suppositions", ())
    assert with_them > sum(frame.inexact.sum() for frame in repair(received, mask=True)[0])


@pytest.mark.parametrize("params", [SLICED, "bframes=2:b-adapt=0:keyint=100:slices=9"])
def test_healing_takes_its_own_damage_out_of_the_mask_and_leaves_the_rest(params):
    pictures, exact = clip(params, 26)
    sent = rtp_stream(pictures, 1200, "h264")
    lost, late = packets_of(sent, 9)[1], packets_of(sent, 12)[7]
    came = [each._replace(time=each.time + 4.5 * PERIOD * (each is late)) for each in sent if each is not lost]
    frames, stats = repair(merged(came), mask=True, reorder_ms=3, heal_ms=500)
    counts = tally(frames, exact)
    assert stats.network.packets_healed == 1 and counts["covered"] == counts["wrong"] > 0
    assert frames[12].inexact[7].any() and frames[-1].state is FrameState.INHERITED
    assert frames[-1].inexact[:3].any() and not frames[-1].inexact[6:].any()


@pytest.mark.parametrize("long_term", [False, True])
def test_beside_long_term_references_those_before_a_lost_picture_count_as_lost(long_term):
    def part(serial, invented=False):
        coded = SimpleNamespace(serial=serial, invented=invented)
        return SimpleNamespace(coded=coded, exact=not invented, trace=None)

    syntax = Syntax.blank(16, 16)
    syntax.distances[0] = 4
    coded = SimpleNamespace(poc=4, dependencies=[(0, 1), (2, 2)], lists=([SimpleNamespace(long_term=long_term)], []))
    later = SimpleNamespace(coded=coded, parity=None, picture=SimpleNamespace(syntax=syntax, interlaced=False))
    assert (tracer.Tracer("h264")._predicted(later, {1: part(1), 2: part(2, invented=True)}) == long_term).all()


def test_taint_moves_with_the_vectors_and_mixes_as_samples_do():
    reference, taint = np.zeros((4, 4), np.float32), np.ones((4, 4), np.float32)
    reference[1, 2] = 1
    vectors, distances = np.zeros((2, 4, 4, 2), np.int16), np.zeros((2, 4, 4), np.int16)
    vectors[0], distances[0] = (4, -16), 2
    distances[1, 2, 2], distances[0, 3, 3] = -2, 6  # one is bi-predicted, and one names an unknown picture
    kernels.trust_reference(taint, reference, 2, vectors, distances)
    kernels.trust_reference(taint, tracer._SOUND, -2, vectors, distances)
    assert taint.tolist() == [[0] * 4, [0] * 4, [0, 0.25, 0.375, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(("slices", "expected"), [([[0], [0]], [0, 1, 0, 0]), ([[0], [1]], [0] * 4)])
def test_intra_prediction_hands_taint_on_within_a_slice(slices, expected):
    taint, modes = np.zeros((8, 4), np.float32), np.full((8, 4), -1, np.int8)
    taint[3, 1], modes[4:] = 1, 0
    kernels.predict_intra(taint, modes, np.array(slices, np.int32), False, 0.0)
    assert taint[7].tolist() == expected


def test_the_page_outlines_it_in_blue():
    grey = noise_frame()
    grey = replace(grey, planes=tuple(np.full_like(plane, 128) for plane in grey.planes))
    traced = np.zeros_like(grey.concealed)
    traced[0, 0] = True
    image = Image.open(io.BytesIO(render(replace(grey, traced=traced), marked=True))).convert("RGB")
    (red, _, blue), far = image.getpixel((0, 8)), image.getpixel((40, 30))
    assert blue > red + 100 and max(far) - min(far) < 5
