import asyncio
import contextlib
import logging
import os
import pty
from itertools import chain, repeat

import pytest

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
    stream = StreamStats(name)
    stream.network.packets_expected = 1000
    stream.network.bytes_received = 1_000_000
    stream.network.packets_lost.update(network=20, simulated=10)
    stream.repair.frames.update(clean=50, concealed=10)
    stream.repair.pictures_damaged = 10
    stream.output.latency_seconds.observe(0.004)
    return stream


def over_two_seconds(streams):
    return describe(streams, Sample(0, Totals()), Sample(2, Totals.of(*streams)))


def test_the_line_gives_rate_loss_repairs_and_latency():
    assert over_two_seconds([busy_stream()]) == "30.0 fps  4.00 Mbit/s  loss 3.0%  repaired 10  latency 4.0 ms"


def test_trouble_takes_the_place_of_one_streams_figures_and_follows_those_of_many():
    silent = StreamStats("gate", trouble="nothing arrives; check the sender")
    assert over_two_seconds([silent]) == silent.trouble
    line = over_two_seconds([busy_stream(), silent])
    assert line.startswith("1/2 streams up  30.0 fps") and line.endswith(f"gate: {silent.trouble}")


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
            stream.trouble = "\n" + "x" * 200
            await until(lambda: has(b"\r " + b"x" * 78 + b"\x1b[K\r"))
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
