"""A stream's state, on a clock of the test's own."""

import socket
from math import inf

import pytest

from metrics.health import State
from metrics.stream import StreamStats
from proxy.live.health import HealthWatch
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, repair


class Watched:
    def __init__(self, source="rtp://0.0.0.0:5004", listens=True):
        self.stats, self.compiled, self.now = StreamStats(), True, 100.0
        self._watch = HealthWatch(self.stats, source, listens, lambda: self.compiled)
        self._heard_at = self._shown_at = -inf

    def after(self, seconds, frames=None, lost=0, healed=0, shed=0, kernel=0, wait=0, input_trouble=None):
        """Each tenth of a second brings 100 packets and three frames; with `frames` False none, with None nothing."""
        network, repaired = self.stats.network, self.stats.repair
        for _ in range(round(10 * seconds)):
            self.now += 0.1
            if frames is not None:
                self._heard_at = self.now
                network.packets_expected += 100
                network.packets_lost.update(network=lost, kernel=kernel)
                network.packets_healed += healed
                repaired.pictures_dropped["shed"] += shed
                repaired.stage_seconds["queue"].observe(wait)
            if frames:
                self._shown_at = self.now
                repaired.frames[frames] += 3
                repaired.frozen_seconds += 0.1 * (frames == "held")
            self.stats.trouble = None if self.now - self._shown_at < 2 else "the trouble"
            self._watch.update(self.now, self._heard_at, self._shown_at, input_trouble)
        return self.stats.health


def test_a_stream_from_its_first_start_until_its_sender_stops():
    stream, address = Watched(), f"send to rtp://{socket.gethostname()}:5004"
    stream.compiled = False
    for health in stream.stats.health, stream.after(30):
        assert health.state is State.STARTING and address in health.reason
    stream.compiled = True
    assert stream.after(1) == (State.WAITING, f"nothing has arrived yet; {address}")
    assert stream.after(1, frames=False).state is State.WAITING
    assert stream.after(2, frames=False) == (State.UNDECODABLE, "the trouble")
    assert stream.after(0.1, "clean") == (State.CLEAN, "")
    assert stream.after(3) == (State.SILENT, "the trouble")


def test_video_that_flows_during_the_first_compilation_is_up_and_says_who_conceals():
    stream = Watched()
    stream.compiled = False
    state, reason = stream.after(1, "clean")
    assert state is State.CLEAN and "libavcodec conceals" in reason


def test_a_camera_that_refuses_is_named_and_nobody_is_told_to_send_to_it():
    stream = Watched("rtsp://camera/1", listens=False)
    assert "send to" not in stream.after(1).reason
    assert stream.after(1, input_trouble="wrong password") == (State.WAITING, "wrong password")


@pytest.mark.parametrize(
    "frames, faults, state",
    [
        ("clean", {"lost": 40, "healed": 40}, State.CLEAN),
        ("concealed", {"lost": 3}, State.IMPAIRED),
        ("concealed", {"lost": 20, "healed": 19}, State.IMPAIRED),
        ("concealed", {"lost": 40}, State.DAMAGED),
        ("held", {"lost": 1}, State.FROZEN),
        ("held", {"lost": 40}, State.FROZEN),
        ("inherited", {"shed": 9}, State.OVERLOADED),
        ("concealed", {"kernel": 30}, State.OVERLOADED),
        ("clean", {"wait": 0.05}, State.CLEAN),
        ("clean", {"wait": 0.9}, State.OVERLOADED),
        (False, {"shed": 3}, State.OVERLOADED),
    ],
)
def test_the_state_follows_the_last_seconds(frames, faults, state):
    stream = Watched()
    stream.after(600, "clean")
    health = stream.after(3, frames, **faults)
    assert health.state is state and bool(health.reason) != state.is_up
    assert stream.after(5, "clean").state is State.CLEAN


def test_a_stream_at_the_limit_does_not_flap():
    stream = Watched()
    assert [stream.after(5, "concealed", lost).state for lost in (9, 11, 9, 5)] == [
        *("impaired", "damaged", "damaged", "impaired")
    ]


@pytest.mark.parametrize("on_damage, state", [("conceal", State.DAMAGED), ("hold", State.FROZEN)])
def test_the_counts_of_a_real_run_with_heavy_loss_give_that_state(on_damage, state):
    _, counted = repair(rtp_stream(clip(count=60)[0]), loss="40%,after=100ms", on_damage=on_damage)
    stats = StreamStats()
    watch = HealthWatch(stats, "", True, lambda: True)
    watch.update(0, 0, 0, None)
    stats.network, stats.repair = counted.network, counted.repair
    watch.update(2, 2, 2, None)
    assert stats.health.state is state
