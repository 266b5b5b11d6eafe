import os
import pty
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from metrics.output import OutputStats
from proxy.frame import VideoFormat
from proxy.outputs import channel
from proxy.outputs.group import OutputGroup
from tests.support.frames import noise_frame, raw_bytes, read_planes, write_all
from tests.support.tools import ENVIRONMENT
from tests.support.video import same

LARGE = VideoFormat(1280, 720)  # more than a pipe holds


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


@pytest.fixture
def stalled(fifo):
    """The FIFO's reading end, which nobody reads."""
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        os.set_blocking(reader.fileno(), True)
        yield reader


@pytest.mark.parametrize("live", [False, True])
def test_frames_larger_than_the_pipe_arrive_whole_and_in_order(fifo, live, monkeypatch):
    monkeypatch.setattr(channel, "PLAYER_MAX_LAG_SECONDS", 30)
    frames = [noise_frame(index, LARGE) for index in range(8)]
    with ThreadPoolExecutor() as pool:
        received = pool.submit(fifo.read_bytes)
        write_all([f"yuv:{fifo}"], frames, live)
    assert received.result() == raw_bytes(frames)


def test_a_ready_player_is_written_to_before_send_returns(fifo, stalled):
    stats = OutputStats()
    group = OutputGroup([str(fifo)], stats, live=True)
    for index in range(5):
        group.send(noise_frame(index))
        assert stats.frames_written.total() == index + 1
    group.close()


def test_a_stalled_player_leaves_a_second_untouched_and_memory_flat(fifo, stalled, tmp_path, monkeypatch):
    monkeypatch.setattr(channel, "QUEUE_BYTES", 4 * 1280 * 720 * 3 // 2)
    os.mkfifo(other := tmp_path / "other")
    stats, alive, count = OutputStats(), weakref.WeakSet(), 40
    group = OutputGroup([str(fifo), f"yuv:{other}"], stats, live=True)
    with open(os.open(other, os.O_RDWR), "rb") as second:
        for index in range(count):
            alive.add(frame := noise_frame(index, LARGE))
            group.send(frame)
            expected = raw_bytes([frame])
            assert second.read(len(expected)) == expected
            assert len(alive) <= 6
        stalled.close()
        group.close()
    assert stats.frames_written == {str(fifo): 0, f"yuv:{other}": count}
    assert stats.frames_dropped["slow"] >= count - 5
    assert stats.frames_dropped.total() == count


def test_a_player_that_resumes_gets_whole_frames_and_the_newest(fifo, stalled, monkeypatch):
    monkeypatch.setattr(channel, "PLAYER_MAX_LAG_SECONDS", 30)
    monkeypatch.setattr(channel, "QUEUE_BYTES", 2 * 1280 * 720 * 3 // 2)
    frames = [noise_frame(index, LARGE) for index in range(10)]
    group = OutputGroup([str(fifo)], OutputStats(), live=True)
    for frame in frames:
        group.send(frame)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(stalled.read)
        group.close()
    for index, planes in zip([0, 8, 9], read_planes(received.result()), strict=True):
        assert same(frames[index].planes, planes)


@pytest.mark.parametrize("more_frames", [False, True])
def test_a_player_that_leaves_ends_the_group_without_an_error(fifo, stalled, more_frames, monkeypatch):
    monkeypatch.setattr(channel, "_IDLE_SECONDS", 30 if more_frames else 0.001)
    ended = threading.Event()
    group = OutputGroup([str(fifo)], OutputStats(), live=True, on_end=ended.set)
    group.send(noise_frame(0))
    stalled.close()
    if more_frames:
        group.send(noise_frame(1))
    assert ended.wait(30) and group.ended
    group.close()


def test_a_fifo_that_nobody_opens_holds_nothing_up(fifo, monkeypatch):
    monkeypatch.setattr(channel, "PLAYER_MAX_LAG_SECONDS", 0)
    assert write_all([fifo], map(noise_frame, range(3)), live=True).frames_dropped.total() == 3


def python(script, **options):
    command = [sys.executable, "-c", f"from tests.support.frames import *\n{script}"]
    return subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, **options)


def test_standard_output_ends_quietly_when_its_reader_leaves():
    script = """
import os, sys
group = OutputGroup(["-"], OutputStats(), live=False)
while not group.ended:
    group.send(noise_frame())
group.close()
assert os.get_blocking(1)
assert not {"aiohttp", "prometheus_client", "numba", "asyncio"} & set(sys.modules)
"""
    with python(script, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"YUV4MPEG2 W64 H48 F30:1 Ip")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_video_is_not_written_to_a_terminal():
    master, terminal = pty.openpty()
    with python("write_all(['-'], [noise_frame()])", stdout=terminal) as process:
        assert b"standard output is a terminal" in process.stderr.read()
    os.close(master)
    os.close(terminal)
