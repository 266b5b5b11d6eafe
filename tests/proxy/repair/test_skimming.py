"""A large damaged picture is parsed only around its gaps. That finds the same holes, and the rest can follow."""

import numpy as np
import pytest

from conceal.auto.method import Auto
from proxy.codecs.h264.parser import H264Parser
from proxy.frame import FrameState
from proxy.units import NO_GAP, Unit
from tests.proxy.repair.test_live_loop import live, units
from tests.support.pipeline import clip
from tests.support.video import packets_lost, split_units

SIZE, SLICES = (64, 512), 16  # two rows of macroblocks each


def pictures_of(params="bframes=0"):
    return clip(f"{params}:slices={SLICES}", 6, size=SIZE)[0]


def parsed(pictures, index, lost, gaps_show=True):
    """That picture without these slices, and those before it, which it may take motion from."""
    parser, found = H264Parser(), {}
    parser.gaps_show = gaps_show
    for number, (timestamp, data) in enumerate(pictures[: index + 1]):
        parts, gap = split_units(data), NO_GAP
        for place, part in enumerate(parts, SLICES - len(parts)):
            if number == index and place in lost:
                gap += packets_lost(1)
            else:
                found |= dict.fromkeys(parser.accept(Unit(part, timestamp, gap=gap)))
                gap = NO_GAP
    return list(found)


def known_rows(syntax):
    return int((syntax.distances.any(axis=0) | (syntax.intra_modes >= 0)).any(axis=1).sum()) // 4


@pytest.mark.parametrize("lost", [{0}, {7}, {7, 8}, {2, 12}, {15}])
@pytest.mark.parametrize(("params", "index"), [("bframes=0", 0), ("bframes=0:cabac=0", 2), ("bframes=2:b-adapt=0", 2)])
def test_it_finds_the_holes_and_the_rest_completes_the_maps(params, index, lost):
    skimmed, whole = (parsed(pictures_of(params), index, lost) for _ in range(2))
    syntax, expected = skimmed[-1].skim(), whole[-1].read()
    assert expected.lost.any() and np.array_equal(syntax.lost, expected.lost)
    assert known_rows(syntax) < known_rows(expected)
    assert skimmed[-1].complete() == whole[-1].complete()
    assert skimmed[-1].read() is syntax
    assert all(np.array_equal(vars(syntax)[name], value) for name, value in vars(expected).items())


def test_where_gaps_do_not_show_everything_is_read():
    assert known_rows(parsed(pictures_of(), 2, {7}, gaps_show=False)[-1].skim()) == 2 * (SLICES - 1)


@pytest.mark.parametrize("has_hole", [True, False])
def test_a_slice_that_vanished_far_from_the_gap_is_concealed_too(monkeypatch, has_hole):
    monkeypatch.setattr(Auto, "skims", lambda *_: True)
    pictures, run = pictures_of(), live()
    for picture in pictures[:3]:
        run.loop.push(units(picture))
    sent, run.now = units(pictures[3]), 0.02  # late enough to be shown with its stand-ins, if it had them all
    sent[2].gap = packets_lost(1)
    run.loop.push([unit for place, unit in enumerate(sent) if place != 10 and not (has_hole and place == 1)])
    assert run.frames[3].state is FrameState.CONCEALED
    assert np.flatnonzero(run.frames[3].concealed.all(axis=1)).tolist() == [2, 3] * has_hole + [20, 21]
    assert run.frames[3].planes[1][160:176].all()  # nothing is left blank
