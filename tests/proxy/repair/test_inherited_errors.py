"""Drift through the whole pipeline: corrected in the loop, steered in H.265, and at best effort from later frames."""

import numpy as np
import pytest

from conceal.auto.method import Auto
from proxy.frame import FrameState
from proxy.repair import look_ahead
from proxy.repair.dpb import Dpb
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, repair, timestamp_of, without
from tests.support.video import decode, encode, moving_texture, psnr, same


def damaged(codec, params, count=30, lost=(4, 5)):
    pictures, truth = clip(params, count, codec)
    return without(rtp_stream(pictures, codec=codec), *(pictures[index][0] for index in lost)), truth


def quality(frames, truth):
    return np.mean([min(psnr(frame.planes[0], planes[0]), 50) for frame, planes in zip(frames, truth, strict=True)])


def clean_frames_are_exact(frames, truth):
    clean = [same(frame.planes, truth[i]) for i, frame in enumerate(frames) if frame.state is FrameState.CLEAN]
    return len(clean) > 6 and all(clean)


@pytest.mark.parametrize(
    ("codec", "params"),
    [
        ("h264", "bframes=0:keyint=20"),
        ("h264", "bframes=2:b-adapt=0:keyint=20"),
        ("h264", "bframes=0:ref=1:intra-refresh=1:keyint=12"),
        ("h265", "bframes=0:keyint=20:open-gop=0"),
    ],
)
def test_best_effort_is_better_and_calls_no_other_frame_clean(codec, params):
    datagrams, truth = damaged(codec, params)
    usual, best = (repair(datagrams, effort=effort)[0] for effort in ("full", "best"))
    assert quality(best, truth) > quality(usual, truth) + 0.05
    assert [(frame.state, frame.timestamp) for frame in best] == [(frame.state, frame.timestamp) for frame in usual]
    assert clean_frames_are_exact(best, truth)


def test_no_more_frames_wait_than_the_limit_and_all_leave(monkeypatch):
    runs, look_back = [], Auto.look_back
    monkeypatch.setattr(Auto, "look_back", lambda *given: runs.append(len(given[1])) or look_back(*given))
    monkeypatch.setattr(look_ahead, "MAX_BYTES", 8 * 176 * 144 * 3 // 2)
    datagrams, truth = damaged("h264", "bframes=0")
    frames, _ = repair(datagrams, effort="best")
    assert max(runs) == 8 and sum(runs) < 2 * len(truth)
    assert [frame.source_timestamp for frame in frames] == [index * 3000 for index in range(len(truth))]


def test_nothing_is_changed_while_a_refresh_is_under_way(monkeypatch):
    """However wrong the doubt may be, the frames after the refresh are called clean."""

    def spoil(method, picture, neighbours, effort, may_change):
        picture.planes[0][:] ^= may_change

    monkeypatch.setattr(Auto, "counter_drift", spoil)
    datagrams, truth = damaged("h264", "bframes=0:ref=1:intra-refresh=1:keyint=12")
    frames, _ = repair(datagrams)
    assert frames[-1].state is FrameState.CLEAN and clean_frames_are_exact(frames, truth)


@pytest.mark.parametrize("params", ["bframes=0:ref=1", "bframes=2:b-adapt=0"])
def test_a_wrong_guess_does_not_smear_a_still_background_through_tmvp(monkeypatch, params):
    def corner_moves(method, picture, neighbours):
        blocks = picture.syntax.lost.repeat(4, 0).repeat(4, 1)
        picture.syntax.vectors_qpel[0, :20, :20][blocks[:20, :20]] = 24, -12
        picture.syntax.distances[0][blocks] = picture.time - neighbours[0].time

    monkeypatch.setattr(Auto, "estimate", corner_moves)
    pictures = encode(moving_texture(14, 352, 288, step=(0, 0)), f"{params}:max-merge=2:ctu=32", "libx265")
    datagrams = rtp_stream(pictures, codec="h265")
    received = without(datagrams, sorted({timestamp_of(datagram) for datagram in datagrams})[6])
    truth, steered = decode(pictures, "hevc"), repair(received)[0]
    monkeypatch.setattr(Dpb, "steer", lambda *_: False)
    assert quality(steered, truth) > quality(repair(received)[0], truth) + 1
