"""Live, what only later pictures need is done in the pause after a frame has left, and that frame stays as it was."""

from types import SimpleNamespace

import numpy as np
import pytest

from conceal.auto.method import Auto
from conceal.method import Effort
from proxy.frame import FrameState
from proxy.units import Checkpoint, Replay
from tests.proxy.repair.test_live_loop import damaged, live, units
from tests.support.pipeline import clip
from tests.support.video import same

LATE_S = 0.02  # too late to paint first, but within the pause


def take(run, events):
    for event in events:
        run.loop.take(event)


def error(frame, planes):
    return np.mean(np.square(frame.planes[0].astype(float) - planes[0]))


@pytest.fixture
def pictures():
    return clip("bframes=0:slices=4:ref=1")[0]


@pytest.fixture
def drift(monkeypatch):
    """Work against drift that brightens the picture, and notes its efforts."""
    efforts = []

    def brighten(self, picture, neighbours, effort, may_change):
        efforts.append(effort)
        if effort > Effort.MINIMAL:
            picture.planes[0][:] = 250

    monkeypatch.setattr(Auto, "counter_drift", brighten)
    monkeypatch.setattr(Auto, "follows_drift", lambda *_: True)
    return efforts


def test_a_late_picture_leaves_with_its_stand_ins_and_is_painted_for_the_next(pictures):
    clean, run = clip("bframes=0:slices=4:ref=1")[1], live()
    for picture in pictures[:4]:
        run.loop.push(units(picture))
    run.now = LATE_S
    take(run, damaged(pictures[4]))
    shown = run.frames[4]
    assert shown.state is FrameState.CONCEALED and not run.stats.macroblocks_concealed.total()
    hole = shown.concealed[:, 0].repeat(16)
    frozen = SimpleNamespace(planes=[np.where(hole[:, None], clean[3][0], clean[4][0])])
    assert error(shown, clean[4]) < error(frozen, clean[4]) / 2

    before = [plane.copy() for plane in shown.planes]
    run.loop.pause()
    assert run.stats.macroblocks_concealed.total() == shown.concealed.sum()
    assert same(shown.planes, before) and not same(run.loop._source.dpb.latest.planes, before)


@pytest.mark.parametrize(("method", "index"), [("bma", 4), ("auto", 12)])
def test_stand_ins_without_estimated_motion_are_never_shown(method, index):
    pictures, run = clip("bframes=0:slices=4:keyint=12")[0], live(method=method)
    for picture in pictures[:index]:
        run.loop.push(units(picture))
    run.now = LATE_S
    take(run, damaged(pictures[index]))
    assert run.stats.macroblocks_concealed.total() == run.frames[index].concealed.sum() > 0


@pytest.mark.parametrize(("pause_at", "is_fine"), [(LATE_S, True), (0.045, False)])
def test_the_painting_is_fine_only_if_the_pause_is_long_enough(monkeypatch, pictures, pause_at, is_fine):
    fine, refine, run = [], Auto.refine, live()
    monkeypatch.setattr(Auto, "refine", lambda *given: fine.append(1) or refine(*given))
    run.loop.push(units(pictures[0]))
    run.now = pause_at
    run.loop.push(damaged(pictures[1]))
    assert bool(fine) == is_fine and run.stats.macroblocks_concealed.total() == run.frames[1].concealed.sum()


def test_drift_is_corrected_in_the_reference_after_the_frame_has_left(pictures, drift):
    run = live()
    run.loop.push(units(pictures[0]))
    run.loop.push(damaged(pictures[1]))
    take(run, units(pictures[2]))
    assert len(run.frames) == 3 and set(drift) == {Effort.MINIMAL}
    run.loop.pause()
    run.loop.pause()
    assert drift.count(Effort.FULL) == 1
    take(run, units(pictures[3]))
    assert run.frames[2].planes[0].mean() < 200 < run.frames[3].planes[0].mean()


def test_drift_is_left_alone_without_a_pause_or_in_a_short_one(pictures, drift):
    run = live()
    take(run, [*units(pictures[0]), *damaged(pictures[1]), *units(pictures[2]), *units(pictures[3])])
    run.now = 0.045
    run.loop.pause()
    assert drift == [Effort.MINIMAL] * 3


@pytest.mark.parametrize(("has_healed", "gaps", "gives_way"), [(False, 1, False), (True, 1, True), (True, 9, False)])
def test_drift_gives_way_to_healing_while_packets_come_late(pictures, drift, has_healed, gaps, gives_way):
    run = live()
    run.loop.push([*units(pictures[0]), Checkpoint(1), *damaged(pictures[1])])
    if has_healed:
        run.loop.push([Replay(1, units(pictures[1]), False, 0.0)])
    run.loop.push([*map(Checkpoint, range(2, 2 + gaps)), *damaged(pictures[2])])
    run.loop.push(units(pictures[3]))
    assert (Effort.FULL in drift) != gives_way
