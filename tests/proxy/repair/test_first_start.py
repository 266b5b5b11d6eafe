"""While the kernels are compiled, video flows with libavcodec's concealment, and nothing inexact is called clean."""

import sys
from types import SimpleNamespace

import pytest
from numba.core.dispatcher import Dispatcher

from metrics.stream import StreamStats
from proxy.codecs.registry import parser_class
from proxy.config.settings import StreamSettings
from proxy.frame import FrameState
from proxy.pipeline.intake import Intake
from proxy.repair.loop import RepairLoop
from tests.support.packets import rtp_stream, ts_stream, without
from tests.support.pipeline import clip
from tests.support.video import same

STREAMS = [
    ("h264", "bframes=0:keyint=12:slices=3"),
    ("h264", "bframes=2:keyint=12"),
    ("h265", "keyint=12"),
    ("mpeg2", ""),
]


def run(datagrams, ready_at, monkeypatch, **options):
    """Before `ready_at`, a call of any kernel fails."""
    state, settings = SimpleNamespace(now=0.0, frames=[], early=0, stats=StreamStats()), StreamSettings(**options)
    intake = Intake(settings, state.stats.network, live=True)
    loop = RepairLoop(
        settings,
        state.stats.repair,
        state.frames.append,
        None,
        lambda: state.now,
        has_kernels=lambda _: state.now >= ready_at,
    )
    with monkeypatch.context() as patch:
        for module in [each for name, each in sys.modules.items() if name.startswith(("proxy.", "conceal."))]:
            for name in [name for name, value in vars(module).items() if isinstance(value, Dispatcher)]:
                patch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} is not compiled yet"))
        for datagram in datagrams:
            if (state.now < ready_at) != (datagram.time < ready_at):
                patch.undo()
                state.early = len(state.frames)
                state.trouble = loop.trouble
            state.now = datagram.time
            intake.push([datagram])
            loop.push(intake.poll(datagram.time))
    loop.push(intake.flush())
    loop.finish()
    assert state.stats.repair.repairs_degraded["error"] == 0
    return state


def sent_as(codec, params):
    pictures, clean = clip(params, 60, codec)
    parser_class(codec)  # so that its kernels are there to be patched
    return (
        ts_stream(pictures, codec, 376, in_rtp=True) if codec == "mpeg2" else rtp_stream(pictures, 200, codec)
    ), clean


@pytest.mark.parametrize(("codec", "params"), STREAMS)
def test_without_loss_it_is_exact_across_the_hand_over(codec, params, monkeypatch):
    sent, clean = sent_as(codec, params)
    state = run(sent, 1.0, monkeypatch)
    assert state.early > 20
    assert all(same(frame.planes, planes) for frame, planes in zip(state.frames, clean, strict=True))
    assert state.frames[-1].state is FrameState.CLEAN
    assert codec == "h265" or all(frame.state is FrameState.CLEAN for frame in state.frames)


@pytest.mark.parametrize("on_damage", ["conceal", "hold"])
@pytest.mark.parametrize(("codec", "params"), STREAMS)
def test_under_loss_only_exact_frames_are_clean_and_concealment_takes_over(codec, params, on_damage, monkeypatch):
    sent, clean = sent_as(codec, params)
    state = run(without(sent, *range(len(sent) // 4, len(sent) * 7 // 10, 17)), 1.0, monkeypatch, on_damage=on_damage)
    assert len(state.frames) == len(clean) or (codec, on_damage) == ("h265", "hold")
    for frame, planes in zip(state.frames[::-1], clean[::-1], strict=False):
        assert frame.state is not FrameState.CLEAN or same(frame.planes, planes)
    painted = state.stats.repair.macroblocks_concealed
    assert 0 < painted["ffmpeg"] < painted.total() and state.frames[-1].state is FrameState.CLEAN


def test_under_hold_the_wait_for_the_kernels_is_not_blamed_on_loss(monkeypatch):
    sent, _ = sent_as("h265", "keyint=12")
    assert "until the kernels are compiled" in run(sent, 1.0, monkeypatch, on_damage="hold").trouble


def test_under_hold_a_slice_that_is_cut_without_a_gap_is_not_shown(monkeypatch):
    pictures, clean = clip("bframes=0:keyint=12", 60)
    spoilt = [
        (stamp, data[: len(data) * 2 // 3] if index == 5 else data) for index, (stamp, data) in enumerate(pictures)
    ]
    frames = run(rtp_stream(spoilt), 1.0, monkeypatch, on_damage="hold").frames
    assert [frame.state is FrameState.HELD for frame in frames[:14]] == [False] * 5 + [True] * 7 + [False] * 2
