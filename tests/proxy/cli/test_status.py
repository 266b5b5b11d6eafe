import asyncio
import contextlib
import logging
import os
import pty
from itertools import chain, repeat
from unittest.mock import Mock

import pytest

from metrics.health import Health, State
from metrics.stream import StreamStats
from metrics.summary import Totals
from proxy.cli import status
from proxy.cli.status import RateLimit, Sample, StatusLine, describe
from tests.support.listening import until


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(status, "_REFRESH_SECONDS", 0.005)


@contextlib.asynccontextmanager
async def shown(line):
    task = asyncio.create_task(line.run())
    yield
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)


def busy_stream(name="default"):
    stream = StreamStats(name, health=Health(State.IMPAIRED, ""))
    stream.network.packets_expected = 1000
    stream.network.bytes_received = 1_000_000
    stream.network.packets_lost.update(network=20, simulated=10)
    stream.repair.frames.update(clean=50, concealed=10)
    stream.output.latency_seconds.observe(0.004)
    return stream


def over_two_seconds(streams):
    return describe(streams, Sample(0, Totals()), Sample(2, Totals.of(*streams)))


def test_the_line_gives_rate_loss_repairs_and_latency():
    assert (
        over_two_seconds([busy_stream()]) == "impaired  30.0 fps  4.00 Mbit/s  loss 3.0%  repaired 10  latency 4.0 ms"
    )


def test_trouble_takes_the_place_of_one_streams_figures_and_the_bad_ones_of_many_are_named():
    silent = StreamStats("gate", health=Health(State.SILENT, "nothing arrives; check the sender"))
    assert over_two_seconds([silent]) == "silent: nothing arrives; check the sender"
    line = over_two_seconds([busy_stream(), silent, StreamStats("dock")])
    assert line.startswith("1/3 streams up (gate silent, dock starting)  30.0 fps")


def test_shed_and_held_frames_are_counted_and_an_output_without_a_player_is_named():
    stream = StreamStats(health=Health(State.OVERLOADED, "add cores"))
    stream.repair.pictures_dropped.update(shed=1800, overload=5, no_key_frame=7)
    stream.repair.frames["held"] = stream.repair.pictures_damaged = 60
    stream.output.players.update({"tcp://127.0.0.1:9000": 0, "tcp://127.0.0.1:9001": 1, "http": 0})
    assert over_two_seconds([stream]) == (
        "overloaded  30.0 fps  0.00 Mbit/s  loss 0.0%  repaired 0  held 60  dropped 1805  add cores"
        "  no player is connected to tcp://127.0.0.1:9000"
    )


async def test_rates_begin_afresh_when_a_reload_changes_the_streams(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    streams, lines = [busy_stream("a"), busy_stream("b"), busy_stream("c")], []
    line = StatusLine(streams, Mock())
    line._draw = lines.append
    async with shown(line):
        await until(lambda: lines)
        streams.pop()
        await until(lambda: lines[-1].startswith("2/2"))
    assert not any("-" in each for each in lines)


async def test_on_a_terminal_log_lines_erase_the_status_and_nothing_wraps(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    master, slave = pty.openpty()
    os.set_blocking(master, False)
    screen = bytearray()

    def has(text):
        with contextlib.suppress(BlockingIOError):
            screen.extend(os.read(master, 65536))
        return text in screen

    with open(master, "rb"), open(slave, "w") as terminal:
        handler = logging.StreamHandler(terminal)
        monkeypatch.setattr(logging.getLogger(), "handlers", [handler])
        async with shown(StatusLine([stream := busy_stream()], terminal)):
            await until(lambda: has(b"repaired 10\x1b[K\r"))
            logging.warning("a warning")
            await until(lambda: has(b"\r\x1b[Ka warning\r\n"))
            stream.health = Health(State.SILENT, "\n" + "x" * 200)
            await until(lambda: has(b"\rsilent:  " + b"x" * 70 + b"\x1b[K\r"))
        await until(lambda: has(b"\r\x1b[K\r"))
        assert handler.formatter is None


async def test_without_a_terminal_each_change_of_trouble_is_logged_once(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    stream, troubles = StreamStats(), chain(["nothing arrives"] * 3, repeat(None))  # one for each refresh
    monkeypatch.setattr(StreamStats, "trouble", property(lambda _: next(troubles)))
    with open(tmp_path / "log", "w") as file:
        async with shown(StatusLine([stream], file)):
            await until(lambda: len(caplog.messages) > 1)
    assert caplog.messages == ["nothing arrives", "video is flowing"]
    assert (tmp_path / "log").read_text() == ""


def test_a_flood_of_one_message_is_thinned_and_does_not_hide_another():
    now = 0.0
    limit = RateLimit(lambda: now)

    def passed(line):
        record = logging.LogRecord("proxy", logging.WARNING, "a.py", line, "%d%% bad", (5,), None)
        return limit.filter(record) and record.getMessage()

    assert [passed(1) for _ in range(100)] == ["5% bad"] * 20 + [False] * 80
    assert passed(2) == "5% bad"
    now = 11.0
    assert [passed(1), passed(1)] == ["5% bad (and 80 more like it)", False]
