"""A channel is given its clock, so these tests wait for none of its time limits."""

import threading
from queue import SimpleQueue

import pytest

from metrics.output import OutputStats
from metrics.stream import StreamStats
from metrics.summary import idle_outputs
from proxy.outputs.channel import PLAYER_MAX_LAG_SECONDS, Channel
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.meter import Meter
from proxy.outputs.sinks.base import Sink, Unreachable
from tests.support.frames import noise_frame

PACKAGES = [ContentPackage(noise_frame(index)) for index in range(5)]


class Player(Sink):
    """Reads only while `reading` is set, and keeps the time."""

    def __init__(self, live=True):
        self.now, self.loaded, self.reading = 0.0, SimpleQueue(), threading.Event()
        self.stats, self.ends = OutputStats(), []
        self.channel = Channel(self, Meter(self.stats, "player"), live, self.ends.append, lambda: self.now)

    def load(self, package):
        self.loaded.put(package)
        return 1

    def pump(self, limit_seconds):
        return self.reading.wait(limit_seconds)

    def close(self):
        pass


@pytest.fixture
def stalled():
    player = Player()
    player.channel.put(PACKAGES[0])
    assert player.loaded.get(timeout=30) is PACKAGES[0]
    return player


def test_frames_that_have_waited_too_long_are_dropped(stalled):
    for package in PACKAGES[1:4]:
        stalled.now += 0.6 * PLAYER_MAX_LAG_SECONDS
        stalled.channel.put(package)
    stalled.reading.set()
    stalled.channel.finish()
    stalled.channel.join()
    assert [stalled.loaded.get_nowait() for _ in range(2)] == PACKAGES[2:4]
    assert +stalled.stats.frames_dropped == {"slow": 1}


def test_draining_takes_no_more_and_ends_at_its_deadline(stalled):
    stalled.channel.put(PACKAGES[1])
    stalled.channel.finish()
    stalled.channel.put(PACKAGES[2])
    assert not stalled.channel.ended
    stalled.now += 2.1 * PLAYER_MAX_LAG_SECONDS
    stalled.channel.join()
    assert stalled.channel.ended and stalled.ends == [None]
    assert +stalled.stats.frames_dropped == {"closed": 2}


def test_an_output_is_named_for_as_long_as_it_cannot_be_reached():
    def refuse(package):
        raise Unreachable("Connection refused")

    stream, server = StreamStats(), Player(live=False)
    server.reading.set()
    channel = Channel(server, Meter(stream.output, "rtsp://127.0.0.1:8554/gate"), False, server.ends.append)
    named = []
    for load in (refuse, refuse, server.load, refuse):
        server.load = load
        channel.put(PACKAGES[0])
        named += [idle_outputs(stream)]
    assert named[0] == named[1] == named[3] == ["rtsp://127.0.0.1:8554/gate cannot be reached"] and named[2] == []
    channel.join()
    assert stream.output.players.total() == 0


@pytest.mark.parametrize("error, is_bug", [(ZeroDivisionError(), True), (OSError(5, "I/O error"), False)])
def test_a_failure_ends_the_channel_once_and_only_a_bug_has_a_traceback(error, is_bug, caplog):
    def load(package):
        raise error

    player = Player(live=False)
    player.load = load
    for package in PACKAGES:
        player.channel.put(package)
    (failure,) = player.ends
    assert str(failure).startswith("cannot write player")
    assert ("Traceback" in caplog.text) == is_bug
