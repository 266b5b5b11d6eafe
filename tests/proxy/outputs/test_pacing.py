"""The pacer is given the time, so these tests take none."""

import os
from dataclasses import replace

import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.frame import FrameState
from proxy.outputs.group import OutputGroup
from proxy.outputs.pacing import SILENT, Pacer
from tests.support.frames import noise_frame, wait_until

PERIOD = 1 / 30
INDEX = np.arange(900)
FRAME = noise_frame()


def leave(ready, damaged=(), **fields):
    """When frames leave that are ready at these times."""
    pacer, times = Pacer(), []
    for index, now in enumerate(ready):
        state = FrameState.CONCEALED if index in damaged else FrameState.INHERITED
        times.append(pacer.due(replace(FRAME, timestamp=index * PERIOD, arrival=now, state=state, **fields), now))
    return np.array(times)


def in_clumps(size):
    return (INDEX // size + 1) * size * PERIOD


def jitter(seconds):
    return np.random.default_rng(0).uniform(0, seconds, len(INDEX))


def test_b_pictures_leave_evenly_and_no_later_than_they_must():
    ready = np.maximum.accumulate(in_clumps(4) + jitter(0.004))
    times = leave(ready, reordered=True)
    assert np.diff(times[30:]) == pytest.approx(PERIOD, abs=0.003)
    assert 0 <= min((times - ready)[30:]) < 0.005


def test_a_sender_that_always_bursts_is_evened_out():
    assert np.diff(leave(in_clumps(3))[60:]) == pytest.approx(PERIOD)


def test_low_delay_frames_are_never_held_despite_jitter_loss_and_a_stall():
    ready = INDEX * PERIOD + jitter(0.01)
    damaged = set(np.flatnonzero(np.random.default_rng(1).random(len(INDEX)) < 0.4))
    ready[list(damaged)] += PERIOD  # their loss shows only when the next picture begins
    ready[300:330] = ready[330]
    ready = np.maximum.accumulate(ready)
    assert np.array_equal(leave(ready, damaged), ready)


def test_holding_stops_when_the_bursts_do():
    ready = np.maximum.accumulate(np.where(INDEX < 300, in_clumps(3), INDEX * PERIOD))
    assert np.array_equal(leave(ready)[400:], ready[400:])


def test_the_delay_of_one_stall_is_worked_off_gently():
    ready = in_clumps(3)
    ready[300:309] = ready[309]
    times = leave(ready, reordered=True)
    assert min(np.diff(times[30:])) > 0.9 * PERIOD
    assert (times - ready)[600:] == pytest.approx((times - ready)[:300][-3:].tolist() * 100)


@pytest.mark.parametrize("speed", [0.5, 0.999, 1.001, 10])
def test_a_sender_at_another_speed_builds_no_backlog(speed):
    ready = INDEX * PERIOD / speed
    held = leave(ready, reordered=True) - ready
    assert 0 <= held.min() and held.max() <= (SILENT.max_hold_seconds + 1e-9 if speed > 2 else 0.005)


def with_sound(arrival, lost_packets=()):
    """How long each frame is held, when its sound comes in packets of six frames, three frames after the last."""
    packet = INDEX // 6
    releaser = np.minimum(6 * (packet + np.isin(packet, lost_packets)) + 8, INDEX[-1])
    pacer, ready = Pacer(), arrival[releaser]
    due = [pacer.due(replace(FRAME, timestamp=i * PERIOD), ready[i], (releaser[i] - i) * PERIOD) for i in INDEX]
    return np.array(due)


@pytest.mark.parametrize("speed", [0.01, 0.5, 0.8, 0.9])
@pytest.mark.parametrize("makes_up", [True, False])
def test_ten_seconds_after_a_slow_spell_an_output_with_sound_is_on_time(speed, makes_up):
    on_time = INDEX * PERIOD
    arrival = on_time + np.clip((on_time - 5) * (1 / speed - 1), 0, 5 * (1 - speed))
    if makes_up:
        arrival = np.minimum(arrival, np.maximum(on_time, 10))
    late = with_sound(arrival) - arrival
    assert late[600:] == pytest.approx(late[100], abs=0.005)


def test_after_one_lost_audio_packet_the_next_causes_no_jerk():
    times = with_sound(INDEX * PERIOD, lost_packets=(10, 120))
    assert np.diff(times[70:]) == pytest.approx(PERIOD, abs=0.003) and max(np.diff(times[:70])) > 0.2


def test_a_held_frame_waits_for_the_player_and_not_for_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(Pacer, "due", lambda self, frame, now, sound_wait: now + 1000)
    os.mkfifo(fifo := tmp_path / "fifo")
    stats = OutputStats()
    with open(os.open(fifo, os.O_RDWR), "rb"):
        group = OutputGroup([str(fifo), str(tmp_path / "file")], stats, live=True)
        group.send(FRAME)
        wait_until(lambda: stats.frames_written[str(tmp_path / "file")])
        assert stats.queue_frames[str(fifo)] == 1
        group.close()
    assert stats.frames_written[str(fifo)] == 1
