"""The loop when it is live: early release, and the time budget. The clock is the test's own."""

import gc
import weakref
from dataclasses import replace
from types import SimpleNamespace

import pytest

from conceal.auto.method import Auto
from conceal.method import Effort
from metrics.repair import RepairStats
from proxy.codecs.h264.parser import H264Parser
from proxy.codecs.h264.picture import H264Picture
from proxy.config.settings import StreamSettings
from proxy.frame import FrameState
from proxy.repair.loop import RepairLoop
from proxy.units import Start, Unit
from tests.support.pipeline import clip
from tests.support.video import packets_lost, same, split_units


def live(codec="h264", threads=1, **options):
    run = SimpleNamespace(frames=[], stats=RepairStats(), now=0.0)
    run.loop = RepairLoop(StreamSettings(**options), run.stats, run.frames.append, None, lambda: run.now, threads)
    run.loop.push([Start(codec)])
    return run


def units(picture, marker="last"):
    timestamp, data = picture
    parts = split_units(data)
    return [
        Unit(part, timestamp, marked=marker == "every" or (marker == "last" and index == len(parts) - 1))
        for index, part in enumerate(parts)
    ]


@pytest.mark.parametrize("marker", ["last", "every", "never"])
@pytest.mark.parametrize(("codec", "params"), [("h264", "slices=4"), ("h264", "slices=1"), ("h265", "slices=1")])
def test_a_picture_leaves_with_its_last_slice_however_it_is_marked(codec, params, marker):
    pictures, clean = clip(f"bframes=0:{params}", codec=codec)
    run = live(codec)
    for index, picture in enumerate(pictures):
        for unit in units(picture, marker):
            assert len(run.frames) == index
            run.loop.push([unit])
    assert all(same(frame.planes, planes) for frame, planes in zip(run.frames, clean, strict=True))


def test_a_provisional_unit_is_used_only_if_it_is_whole_and_only_once():
    pictures, clean = clip()
    run = live()
    for index, picture in enumerate(pictures):
        *headers, last = units(picture, "never")
        run.loop.push([*headers, Unit(last.data[: len(last.data) // 2], last.timestamp, provisional=True)])
        assert len(run.frames) == index
        run.loop.push([Unit(last.data, last.timestamp, provisional=True)])
        assert len(run.frames) == index + 1
        run.loop.push([last])
    run.loop.finish()
    assert all(same(frame.planes, planes) for frame, planes in zip(run.frames, clean, strict=True))
    assert run.stats.units_rejected.total() == 0


def test_silence_inside_a_picture_is_not_loss():
    pictures, clean = clip("bframes=0:slices=4")
    run = live()
    for picture in pictures[:4]:
        for unit in units(picture):
            run.loop.push([unit])
            run.loop.idle()
    assert all(same(frame.planes, planes) for frame, planes in zip(run.frames, clean[:4], strict=True))


def damaged(picture):
    sent = units(picture)
    sent[-2].gap = packets_lost(1)
    del sent[-3]
    return sent


@pytest.mark.parametrize(("lag_s", "effort", "degraded"), [(0.0, Effort.FULL, 0), (0.06, Effort.MINIMAL, 1)])
def test_a_late_picture_gets_cheaper_concealment(monkeypatch, lag_s, effort, degraded):
    efforts, conceal = [], Auto.conceal
    monkeypatch.setattr(Auto, "conceal", lambda *given: efforts.append(given[3]) or conceal(*given))
    pictures, _ = clip("bframes=0:slices=4")
    run = live()
    run.loop.push(units(pictures[0]))
    run.now = lag_s
    run.loop.push(damaged(pictures[1]))
    assert efforts == [effort]
    assert run.stats.repairs_degraded["time"] == degraded


def test_a_repair_that_was_slow_is_not_tried_again_at_once(monkeypatch):
    efforts, timer = [], SimpleNamespace(seconds=0.0)
    monkeypatch.setattr("proxy.repair.painter.perf_counter", lambda: timer.seconds)

    def slow(self, picture, neighbours, effort):
        efforts.append(effort)
        timer.seconds += 0.05 * (effort is Effort.FULL)
        return {"slow": 1}

    monkeypatch.setattr(Auto, "conceal", slow)
    monkeypatch.setattr(Auto, "estimate", lambda *_: False)  # or it would be shown unpainted
    pictures, _ = clip("bframes=0:slices=4")
    run = live(budget_ms=5)
    run.loop.push([*units(pictures[0]), *damaged(pictures[1]), *damaged(pictures[2])])
    assert efforts == [Effort.FULL, Effort.REDUCED]


def test_far_behind_only_pictures_that_are_no_reference_are_skipped():
    pictures, clean = clip("bframes=1:b-adapt=0", 23)
    run = live()
    run.now = 1.0
    run.loop.push([unit for picture in pictures for unit in units(picture)])
    run.loop.finish()
    assert run.stats.pictures_dropped["overload"] == 11
    assert len(run.frames) == len(clean)
    assert all(same(frame.planes, planes) for frame, planes in zip(run.frames[::2], clean[::2], strict=True))


def test_an_error_inside_a_repair_costs_that_picture_not_the_stream(monkeypatch):
    monkeypatch.setattr(Auto, "conceal", lambda *_: 1 / 0)
    pictures, clean = clip("bframes=0:slices=4:keyint=12")
    run = live()
    for index, picture in enumerate(pictures):
        run.loop.push(damaged(picture) if index == 3 else units(picture))
    assert run.stats.repairs_degraded["error"] == 1
    assert run.frames[3].state is FrameState.CONCEALED
    rows = run.frames[3].concealed[:, 0].repeat(16)
    assert (run.frames[3].planes[0][rows] == clean[2][0][rows]).all()
    assert same(run.frames[-1].planes, clean[-1])


def test_it_says_when_it_waits_for_a_key_frame():
    pictures, _ = clip("bframes=0:keyint=12")
    run = live()
    run.loop.push([unit for picture in pictures[3:12] for unit in units(picture)])
    assert "key frame" in run.loop.trouble and run.loop.wants_key_frame
    run.loop.push(units(pictures[12]))
    assert run.loop.trouble is None and not run.loop.wants_key_frame


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_a_source_that_ends_frees_its_frames_without_the_collector(codec):
    pictures, _ = clip("bframes=0:slices=4", codec=codec)
    run = live(codec, method="copy")
    gc.disable()
    try:
        for index, picture in enumerate(pictures):
            run.loop.push(damaged(picture) if index == 20 else units(picture, "never"))
        memory = [weakref.ref(frame.planes[0].base) for frame in run.frames]
        run.loop.push([Start(codec), *(unit for picture in pictures[:4] for unit in units(picture, "never"))])
        run.frames.clear()
        assert memory and not any(reference() is not None for reference in memory)
    finally:
        gc.enable()


def test_a_lone_first_picture_is_shown_when_the_sender_falls_silent(monkeypatch):
    accept = H264Parser.accept

    def without_a_declared_depth(self, unit):
        pictures = accept(self, unit)
        for picture in pictures:
            picture.sequence = replace(picture.sequence, reorder_depth=None)
        return pictures

    monkeypatch.setattr(H264Parser, "accept", without_a_declared_depth)
    run = live()
    run.loop.push(units(clip()[0][0]))
    assert not run.frames
    run.loop.idle()
    assert len(run.frames) == 1


def test_a_reference_that_waits_to_be_shown_is_painted_in_the_pause_after_it():
    pictures, _ = clip("bframes=1:b-adapt=0:slices=4")
    run = live()
    for unit in units(pictures[0]) + damaged(pictures[1]):
        run.loop.take(unit)
    assert not run.stats.macroblocks_concealed.total()
    run.loop.pause()
    assert run.stats.macroblocks_concealed.total()


@pytest.mark.parametrize(("lag_s", "efforts"), [(0.0, [Effort.FULL]), (0.02, [])])
def test_hindsight_is_left_out_when_time_is_short(monkeypatch, lag_s, efforts):
    used = []
    monkeypatch.setattr(Auto, "revise", lambda *given: used.append(given[4]) or {})
    pictures, _ = clip("bframes=0:slices=4")
    run = live()
    run.loop.push([*units(pictures[0]), *damaged(pictures[1])])
    run.now = lag_s
    run.loop.push(units(pictures[2]))
    assert used == efforts
    assert run.stats.repairs_degraded["time"] == (not efforts)


@pytest.mark.parametrize(("threads", "lossy"), [(2, True), (2, False), (1, True)])
def test_spare_cores_read_pictures_ahead_only_after_a_loss(monkeypatch, threads, lossy):
    pictures, _ = clip("bframes=0:slices=4")
    monkeypatch.setattr(Auto, "follows_drift", lambda *_: False)  # which reads them in any case
    run, reads, read = live(threads=threads), [], H264Picture.read
    for index, picture in enumerate(pictures[:4]):
        run.loop.push(damaged(picture) if lossy and index == 1 else units(picture))
    monkeypatch.setattr(H264Picture, "read", lambda picture: reads.append(len(run.frames)) or read(picture))
    run.loop.push(units(pictures[4]))
    assert reads == [5] * (lossy and threads > 1)
