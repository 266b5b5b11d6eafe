"""Painting is put off while a revision may replace it. That saves work, and changes nothing."""

import pytest

from conceal.auto.method import Auto
from proxy.repair.mend import Mender
from tests.support.packets import ts_stream
from tests.support.pipeline import clip, repair
from tests.support.video import same


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("codec", "params"),
    [("h264", "bframes=3:b-adapt=0:slices=4"), ("h264", "bframes=2:b-adapt=0:direct=temporal"), ("mpeg2", "")],
)
def test_painting_once_gives_the_frames_and_counts_of_painting_twice(monkeypatch, codec, params, seed):
    calls, conceal, mend = [], Auto.conceal, Mender.mend
    monkeypatch.setattr(Auto, "conceal", lambda *given: calls.append(1) or conceal(*given))
    datagrams = ts_stream(clip(params, 36, codec, (352, 288))[0], codec, size=188)
    once, stats_once = repair(datagrams, loss="5%", seed=seed)
    painted_once = len(calls)

    def at_once(mender, arrived):
        if frame := mend(mender, arrived):
            frame.paint()
        return frame

    monkeypatch.setattr(Mender, "mend", at_once)
    twice, stats_twice = repair(datagrams, loss="5%", seed=seed)
    assert len(calls) - painted_once > painted_once
    assert all(same(one.planes, other.planes) for one, other in zip(once, twice, strict=True))
    assert stats_once.repair.macroblocks_concealed.total() == stats_twice.repair.macroblocks_concealed.total()
